"""How a text table holds samples, as its first lines show: separator, decimal mark and columns."""

import csv
import logging
import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

log = logging.getLogger(__name__)

HEAD_LINES = 1000  # these show how a table is laid out

_NAMES = {
    "real": {"i", "re", "real", "inphase"},
    "imag": {"q", "im", "imag", "imaginary", "quadrature"},
    "axis": {"t", "time", "seconds", "index", "idx", "n", "k", "no", "id"},
    "polar": {"phase", "angle", "magnitude", "mag"},
}
_STARTS_WITH_NUMBER = re.compile(
    r"""[\s,;|"'(]*+[-+]?(?:\.?\d[-+\d.eEijIJ ()]*+|nan|inf)(?:[\t,;|"']|$)""", re.IGNORECASE
)
_MOST_COLUMNS = 8  # a lone row with more is a row vector
_FEWEST_STEPS = 16  # that show a column to be an index or a time


class Line(NamedTuple):
    number: int
    text: str

    def error(self, problem: str, cell: str | None = None) -> ValueError:
        return ValueError(f"line {self.number}: {reprlib.repr(self.text if cell is None else cell)} {problem}")


@dataclass(frozen=True)
class Table:
    separator: str | None  # None is white space
    width: int  # up to the last cell that is not empty
    columns: tuple[int, ...]  # that of the samples, or those of I and Q; none if all cells of one row are samples
    is_complex: bool

    def samples_in(self, line: Line) -> list[complex]:
        cells = _cells(line, self.separator)
        if not max(self.columns, default=0) < len(cells) <= self.width:
            raise line.error(f"does not fit the table, which has {self.width} values a line")
        values = [_number(cell, line) for cell in ([cells[column] for column in self.columns] or cells)]
        if (len(self.columns) == 2 or not self.is_complex) and any(value.imag for value in values):
            raise line.error("is complex, among real numbers; write all samples alike")
        return [complex(values[0].real, values[1].real)] if len(self.columns) == 2 else values


def table_of(head: Sequence[Line]) -> tuple[Table, Sequence[Line]]:
    """The table that starts among these lines, and those of them that hold its samples."""
    titles, lines = _split_titles(head)
    separator = _separator_of(lines, titles)
    rows = [_cells(line, separator) for line in lines]
    width = max(map(len, rows[:_FEWEST_STEPS]))
    _check_commas(lines, rows, separator, has_header=any(map(_names_i_and_q, titles)))
    if len(rows) == 1 and width > _MOST_COLUMNS:
        columns: tuple[int, ...] = ()
    else:
        columns = _columns_of(titles, lines, rows, separator, width)
    cells = (cell for row in rows for place, cell in enumerate(row) if place in columns or not columns)
    is_complex = len(columns) == 2 or any(cell.rstrip(") ")[-1:] in tuple("ijIJ") for cell in cells)
    named_width = max((len(_cells(title, separator)) for title in titles if _names_i_and_q(title)), default=0)
    return Table(separator, max(width, named_width), columns, is_complex), lines


def is_comment(line: Line) -> bool:
    """A spreadsheet's error value, such as #DIV/0!, is none."""
    return bool(re.match(r"\s*(%|#(?!\S{1,20}[!?]|N/A))", line.text))


def _split_titles(head: Sequence[Line]) -> tuple[Sequence[Line], Sequence[Line]]:
    """Below a header with I and Q, samples start at the first digit. With none, at a line that starts with a number."""
    below = next((place + 1 for place, line in enumerate(head) if _names_i_and_q(line)), 0)
    is_start = re.compile(r"\d").search if below else _STARTS_WITH_NUMBER.match
    starts = (
        place for place, line in enumerate(head) if place >= below and not is_comment(line) and is_start(line.text)
    )
    if (first := next(starts, None)) is None:
        raise ValueError(f"no samples start within the first {HEAD_LINES} lines; write one a line, as in 0.5,-0.2")
    if first and not is_comment(title := head[first - 1]) and re.search(r"\d[.,]\d", title.text):
        log.warning("%s", title.error("is skipped as a title, with its numbers"))
    return head[:first], [line for line in head[first:] if not is_comment(line)]


def _names_i_and_q(line: Line) -> bool:
    names = re.split(r"[,;|\t]" if re.search(r"[,;|\t]", line.text) else " +", line.text[:1000])
    return not _STARTS_WITH_NUMBER.match(line.text) and {"real", "imag"} <= set(map(_role, names))


def _role(name: str) -> str:
    words = set(re.findall(r"[a-z]+", re.sub(r"in.phase", "inphase", name.lower())))
    return next((role for role, known in _NAMES.items() if words & known and len(words) <= 3), "")


def _separator_of(lines: Sequence[Line], titles: Sequence[Line]) -> str | None:
    unquoted = [re.sub(r'"[^"]*"', "x", line.text) for line in lines]
    for separator in ";\t|":
        if all(separator in text for text in unquoted[:2]):
            return separator
    has_one_name = titles and re.fullmatch(r"[^,\s]+", titles[-1].text.strip())
    if has_one_name and all(re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", text) for text in unquoted):
        return ";"  # one column, with decimal commas
    return "," if any("," in text for text in unquoted) else None


def _cells(line: Line, separator: str | None) -> list[str]:
    text = line.text if separator else re.sub(r" ?([-+]) (?=[\d.])", r"\1", " ".join(line.text.split()))
    try:
        cells = next(csv.reader([text], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        raise line.error("has a stray quote or an overlong cell") from None
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _check_commas(lines: Sequence[Line], rows: list[list[str]], separator: str | None, has_header: bool) -> None:
    may_be_decimals = all(re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line.text) for line in lines)
    if separator == "," and may_be_decimals and not has_header:
        raise lines[0].error("may be two columns or have a decimal comma; add the header I,Q or write decimal points")
    with_comma = [(line, cell) for line, row in zip(lines, rows, strict=True) for cell in row if "," in cell]
    if with_comma and all(re.fullmatch(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*", cell) for _, cell in with_comma):
        line, cell = with_comma[0]
        raise line.error("is ambiguous; write it with a decimal point and no thousands separator", cell)


def _columns_of(
    titles: Sequence[Line], lines: Sequence[Line], rows: list[list[str]], separator: str | None, width: int
) -> tuple[int, ...]:
    header = next(filter(_names_i_and_q, titles), titles[-1] if titles else Line(0, ""))
    roles = [_role(name) for name in _cells(header._replace(text=header.text.lstrip("#% ")), separator)]
    if roles.count("real") == roles.count("imag") == 1 and len(roles) >= width:
        return roles.index("real"), roles.index("imag")
    if len(roles) == width and "polar" in roles and width > 1:
        raise header.error("names a magnitude or a phase; give the samples as I,Q")
    columns = [place for place in range(width) if any(_is_numeric(row[place]) for row in rows if row[place:])]
    if len(roles) >= width and len(roles) > 1:
        columns = [place for place in columns if roles[place] != "axis"]
    if len(columns) > 1 and _steps_evenly(lines, rows, columns[0]):
        columns.pop(0)
    if not columns:
        raise lines[0].error("has no sample; write values such as 0.5, -1e-3 or 0.5-0.2j")
    if len(columns) > 2:
        raise lines[0].error(
            f"has {width} values; write one sample a line, with decimal points, and head its two columns with I and Q"
        )
    return tuple(columns)


def _is_numeric(cell: str) -> bool:
    return bool(_STARTS_WITH_NUMBER.match(cell))


def _steps_evenly(lines: Sequence[Line], rows: list[list[str]], column: int) -> bool:
    values = [_number(row[column], line).real for line, row in zip(lines, rows, strict=True) if row[column:]]
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return len(steps) >= _FEWEST_STEPS and bool(steps.min() > 0 and steps.max() <= 2 * steps.min())


def _number(cell: str, line: Line) -> complex:
    text = cell.strip().replace(",", ".")
    try:
        return float(text)
    except ValueError:
        text = re.sub(r" ?([-+]) ?", r"\1", text).replace("+-", "-")
    try:
        if re.search(r"[ijIJ] ?\)?$", text):  # to a spreadsheet, (0.5) is negative
            return complex(re.sub(r"[iI](?= ?\)?$)", "j", text))
    except ValueError:
        pass
    raise line.error("is not a number; write values such as 0.5, -1e-3 or 0.5-0.2j", cell)
