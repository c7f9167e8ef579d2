"""Channel taps, as people type them and as NumPy, MATLAB and spreadsheets save them.

Text becomes rows of cells, the rows become one cell a tap, and the cells become numbers. Each step refuses what could
be read in two ways, because wrong taps show only as a poor error rate.
"""

import cmath
import csv
import io
import logging
import math
import numbers
import os
import re
import reprlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalep_io.recordings import npy
from kalep_io.text import TYPOGRAPHY, decode_text, read_small_file

logger = logging.getLogger(__name__)

MAX_TAPS = 4096
_MAX_CELLS = 16 * MAX_TAPS

_UNSIGNED = r"(?:\d++(?:\.\d*+)?+|\.\d++)(?:[eE][+-]?\d++)?+"
_IMAGINARY = rf"(?:{_UNSIGNED})?[ijIJ]"
_NUMBER = re.compile(rf"[+-]?{_UNSIGNED}(?: ?[+-] ?{_IMAGINARY})?|[+-]?{_UNSIGNED}[ijIJ]|[+-][ij]")
# A "#" that begins a spreadsheet's error value, such as #DIV/0! or #N/A, begins no comment.
_COMMENT = re.compile(r"^%|(?:^|(?<=\s))#(?!\S{1,20}[!?]|\w/\w|NV\b)")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)[ij]?([+-].*)?|n/?a|null|none|true|false|err:\d+", re.IGNORECASE)
_COLUMN_NAMES = {
    "real": {"real", "re", "i", "inphase"},
    "imag": {"imag", "imaginary", "im", "q", "quadrature"},
    "index": {"index", "idx", "n", "k", "no", "number", "delay", "lag"},
    "tap": {"tap", "taps", "h", "value", "coefficient", "coefficients", "coef", "coeff", "weight"},
}


class _Cell(NamedTuple):
    """A piece of text, and where it stands: "line 3", "item 2", or nowhere on the command line."""

    place: str
    text: str

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.place}{self.place and ': '}{reprlib.repr(self.text)} {problem}")


_Rows = list[list[_Cell]]


def parse_taps(value: str | Sequence[object]) -> tuple[complex, ...] | tuple[float, ...]:
    """Read taps from a list in a string, the path of a text, CSV or .npy file, or a sequence of numbers or strings.

    The taps are floats if none has an imaginary part.

    >>> parse_taps("1,0.5"), parse_taps("[1 0.5 - 0.2i]")
    ((1.0, 0.5), ((1+0j), (0.5-0.2j)))
    """
    if not isinstance(value, str):
        taps = _from_sequence(value)
    elif _is_path(value):
        taps = _from_file(value)
    else:
        taps = _from_lines([_Cell("", line) for line in value.translate(TYPOGRAPHY).splitlines() if line.strip()])
    return tuple(taps) if any(tap.imag for tap in taps) else tuple(tap.real for tap in taps)


def _is_path(value: str) -> bool:
    if not value.strip(" \t\n0123456789.,;+-eijEIJ()[]"):
        return False
    if os.path.exists(os.path.expanduser(value)):
        return True
    has_suffix = re.fullmatch(r".*\.[A-Za-z]{2}\w*", value)
    return bool(has_suffix or (re.fullmatch(r"([^\W\d]|~|\.*/)[^,;\[\n]*", value) and not _MISSING.fullmatch(value)))


def _check_count(count: int) -> None:
    if count == 0:
        raise ValueError("there are no taps; give numbers such as 1,0.5-0.2j")
    if count > MAX_TAPS:
        raise ValueError(f"there are more values than the limit of {MAX_TAPS}")


def _from_sequence(values: object) -> list[complex]:
    if not isinstance(values, Sequence | np.ndarray):
        raise ValueError(f"taps must be a list or a file name, not {reprlib.repr(values)}")
    _check_count(len(values))
    taps = []
    for position, value in enumerate(values, 1):
        if isinstance(value, bool) or not isinstance(value, str | numbers.Number):
            raise ValueError(f"item {position} is a {type(value).__name__}; give a number, or text such as '0.5-0.2j'")
        text = repr(complex(value)) if isinstance(value, np.inexact) else str(value)
        taps.append(_number(_Cell(f"item {position}", " ".join(text.translate(TYPOGRAPHY).split()))))
    return taps


def _from_file(path: str) -> list[complex]:
    try:
        data = read_small_file(os.path.expanduser(path))
        return _from_npy(data) if data.startswith(npy.MAGIC) else _from_text(decode_text(data))
    except FileNotFoundError:
        raise ValueError(f"{path}: no such file, and not a list of numbers such as 1,0.5-0.2j") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _from_npy(data: bytes) -> list[complex]:
    file = io.BytesIO(data)
    shape, _, dtype = npy.read_header(file.read)
    count = math.prod(shape)
    _check_count(count)
    if max(shape, default=1) != count:
        raise ValueError(f"an array of shape {reprlib.repr(shape)} is ambiguous; save a real or complex vector")
    if len(data) - file.tell() < count * dtype.itemsize:
        raise ValueError(f"the file is truncated: its header declares {count} taps")
    return _from_sequence(np.frombuffer(data, dtype, count, file.tell()))


def _from_text(text: str) -> list[complex]:
    if len(re.findall(r"[\n,;\t\]]| +", text)) > _MAX_CELLS:
        raise ValueError(f"the file has too many lines or cells; the limit is {MAX_TAPS} taps")
    headings: list[str] = []
    lines: list[_Cell] = []
    for number, line in enumerate(text.translate(TYPOGRAPHY).split("\n"), 1):
        content, *comment = _COMMENT.split(line.strip(" "), maxsplit=1)
        if not re.search(r"[^\s,;]", content):
            headings += comment if not lines else []  # numpy.savetxt writes its header as a comment.
        elif not lines and _is_heading(content):
            headings.append(content)
            if re.search(r"[ =:][+-]?\d++[ij]?[\s,;\"]*+$", content):  # "Channel 2" is a title, but "about 1" a value.
                logger.warning("line %d: %s is skipped as a title, with its number", number, reprlib.repr(content))
        else:
            lines.append(_Cell(f"line {number}", content))
    return _from_lines(lines, headings)


def _is_heading(line: str) -> bool:
    """Tell a title or a header from a first line of taps with a slip in it, which must not be dropped."""
    names = [name for cell in re.split(r"[,;\t]", line) if (name := cell.strip().strip("\"'"))]
    if not names or names in (["i"], ["j"]) or re.search(r"\[\s*+([-+.\d\[(]|$)", re.sub(r"\w\[\d+]", "", line)):
        return False
    return all(
        re.match(r"[^\W\d]|#$", name)
        and not _MISSING.fullmatch(name)
        and not re.search(r"^.\.?\d*\.\d|[ =:(][+-]?\d++\.\d++[ij]?\)?$", name)
        for name in names
    )


def _from_lines(lines: list[_Cell], headings: Sequence[str] = ()) -> list[complex]:
    is_array = any("[" in line.text or "]" in line.text for line in lines)
    rows = _array_rows(lines) if is_array else _table_rows(lines)
    _check_count(len(rows))
    _check_count(width := max(map(len, rows)))
    for heading in reversed(headings):
        roles = _column_roles(heading, width)
        named = sorted(filter(None, roles))
        if named in (["imag", "real"], ["imag", "index", "real"]):
            return _from_columns(rows, roles)
        if named == ["index", "tap"] and (len(rows) > 1 or width == len(roles)):
            return _from_columns(rows, roles)
        if width == 1 and heading.strip().lower() in _COLUMN_NAMES["index"]:
            raise rows[0][0].error("is in a column of indices; add a column of taps, or name this one tap")
        if width == 1 and heading.strip().lower() in ("imag", "imaginary"):
            raise rows[0][0].error("is in a column of imaginary parts; add the column of real parts")
    if len(rows) == 1:
        if len(rows[0]) == 2 and headings and re.fullmatch(r"[^,;\t\d]++[,;\t][^,;\t\d]++", headings[-1]):
            raise _join(rows[0]).error("stands under an unknown header; name the columns real,imag or remove it")
        return [_number(cell) for cell in rows[0]]
    taps = [_number(cell) for row in rows for cell in row[:1]]
    if wide_row := next((row for row in rows if len(row) > 1), None):
        raise _join(wide_row).error(
            "is ambiguous among several rows; give one row or one column with decimal points, "
            "or head two columns with real,imag or index,tap"
        )
    return taps


def _join(row: list[_Cell]) -> _Cell:
    return _Cell(row[0].place, ",".join(cell.text for cell in row))


def _array_rows(lines: list[_Cell]) -> _Rows:
    """Split a MATLAB, Python or printed NumPy array, whose rows end at a semicolon, a bracket or a line's end."""
    text = "\n".join(line.text for line in lines)
    if text.count("[") != text.count("]"):
        raise lines[-1].error("leaves a bracket unmatched; is the list cut short?")
    text = re.sub(r"\A *+(\w++ *+= *+)?((np\.|numpy\.)?array\()?", "", text)
    text = re.sub(r"](,\s*+(dtype=[\w.]++|shape=\([\d, ]*+\)))*+\)\s*+\Z", _line_ends_only, text)
    text = re.sub(r"np\.(?:float|complex|int)\d+\(([^()\n]*+)\)", r"\1", text)
    rows: _Rows = [[]]
    for line, content in zip(lines, _move_numpy_padding(text).split("\n"), strict=True):
        pieces = re.split(r"[;\]]", content.rstrip().removesuffix(" ...").replace("[", " ").replace("\t", " "))
        for position, piece in enumerate(pieces):
            if position:
                rows.append([])
            piece = piece.strip().removesuffix(",")
            rows[-1] += _split(_Cell(line.place, piece.removeprefix(",") if position else piece), ",")
        is_wrapped_by_numpy = 40 <= len(content) <= 75
        if not (content.rstrip().endswith((",", " ...")) or is_wrapped_by_numpy):
            rows.append([])
    return [row for row in rows if row]


def _line_ends_only(match: re.Match[str]) -> str:
    return "]" + "\n" * match[0].count("\n")


def _move_numpy_padding(text: str) -> str:
    """NumPy aligns complex numbers as `[1.  -0.5j 0.25+0.j ]`. To MATLAB the first of those would be two taps."""
    element = r"(?<!\d)-?\d++\.(\d*+(?:e[+-]\d++)?)( *+)[+-](\d++)\.\d*+(?:e[+-]\d++)?j"
    parts = re.findall(element, text)
    if not parts or re.sub(element, "", text).strip("[], \n"):
        return text
    width = max(len(fraction) for fraction, _, _ in parts) + max(len(whole) for _, _, whole in parts)
    if any(len("".join(part)) != width for part in parts):
        return text
    return re.sub(element, lambda match: match[0].replace(" ", "") + match[2], text)


def _table_rows(lines: list[_Cell]) -> _Rows:
    """Split lines at semicolons, tabs, commas or spaces: the first of these that the table uses."""
    text = "\n".join(line.text for line in lines)
    delimiter = ";" if ";" in text else "\t" if re.search(r"[^,\s] *+\t", text) else ","
    rows = [_split(line, delimiter) for line in lines]
    for row in rows:
        while len(row) > 1 and not row[-1].text:
            row.pop()
    if len(rows) > 1:
        margin = min(next((position for position, cell in enumerate(row) if cell.text), 0) for row in rows)
        rows = [row[margin:] for row in rows]
    _check_decimal_commas([cell for row in rows for cell in row], delimiter)
    return [[_Cell(cell.place, re.sub(r"(?<=\d),(?=\d)", ".", cell.text)) for cell in row] for row in rows]


def _split(line: _Cell, delimiter: str) -> list[_Cell]:
    text = re.sub(r"[ ]+" if delimiter == "\t" else r"[ \t]+", " ", line.text)
    if delimiter != "," or "," in text or '"' in text:
        try:
            cells = next(csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            raise line.error("has a stray quote or an overlong cell") from None
        return [_Cell(line.place, cell.strip()) for cell in cells]
    if re.search(rf"[\d.] [+-]{_IMAGINARY}", text):
        raise line.error("is ambiguous: write 1-2j for one complex tap, or 1,-2j for two taps")
    text = re.sub(rf" ?([+-]) (?={_IMAGINARY})", r"\1", text.strip())
    return [_Cell(line.place, word) for word in text.split(" ") if word]


def _check_decimal_commas(cells: list[_Cell], delimiter: str) -> None:
    with_comma = [cell for cell in cells if "," in cell.text]
    if with_comma and any("." in cell.text for cell in cells):
        raise with_comma[0].error("has a comma where others have a point; write every tap with a decimal point only")
    may_be_thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell.text) for cell in with_comma)
    if with_comma and may_be_thousands and delimiter != ";":
        raise with_comma[0].error("is ambiguous; write it with a decimal point and no thousands separator")


def _column_roles(heading: str, width: int) -> list[str]:
    """What a header says that each column holds: a key of `_COLUMN_NAMES`, or "" where it is unknown."""
    heading = heading.lower().replace("in-phase", "inphase")
    if re.search(r"[,;\t]", heading) or not heading.strip():
        names = re.split(r"[,;\t]", heading.strip(",;\t "))
    else:  # Above a single column, "Tap coefficients" is one name.
        names = heading.split() if width > 1 else [heading]
    roles = [_role(name) for name in names]
    if len(roles) == width - 1 and heading.startswith((",", ";", "\t")):
        return ["index", *roles]  # pandas leaves its index unnamed.
    if names[0].strip('" ') in ("tap", "i") and roles[1:] in (["tap"], ["real", "imag"]):
        return ["index", *roles[1:]]
    return roles


def _role(name: str) -> str:
    words = set(re.findall(r"[a-z]+", name))
    is_numbered = re.search(r"\d", name)  # h0,h1,h2 heads one row of taps.
    roles = [role for role, known in _COLUMN_NAMES.items() if words & known]
    return roles[0] if roles and not is_numbered and len(words) <= 3 else ""


def _from_columns(rows: _Rows, roles: list[str]) -> list[complex]:
    if "tap" in roles and len(rows) == 1:
        raise _join(rows[0]).error("is ambiguous: an index and a tap, or two taps; remove the line above it")
    taps: list[complex] = []
    for row in rows:
        cells = dict(zip(roles, row, strict=False))
        if len(row) > len(roles) or any(role and role not in cells for role in roles):
            raise _join(row).error(f"does not fit the header; give {len(roles)} values a line")
        for role, cell in zip(roles, row, strict=False):
            if not role and _NUMBER.fullmatch(cell.text):
                raise cell.error("is in a column of unknown meaning; keep only index and tap, or real and imag")
        if "index" in cells and _real(cells["index"]) != _real(rows[0][roles.index("index")]) + len(taps):
            raise cells["index"].error("is not the next index; list every tap in order, zeros too")
        taps.append(_number(cells["tap"]) if "tap" in cells else complex(_real(cells["real"]), _real(cells["imag"])))
    return taps


def _real(cell: _Cell) -> float:
    if (value := _number(cell)).imag:
        raise cell.error("is complex, but its column holds real numbers")
    return value.real


def _number(cell: _Cell) -> complex:
    text = cell.text.replace("+-", "-")  # as older NumPy and MATLAB write a negative imaginary part
    if re.fullmatch(r"\(.*[ijIJ] ?\)", text):  # Only complex numbers: to a spreadsheet, (0.5) is negative.
        text = text[1:-1].strip()
    if _NUMBER.fullmatch(text) and cmath.isfinite(value := complex(re.sub("[iI]", "j", text.replace(" ", "")))):
        return value
    if _NUMBER.fullmatch(text) or re.search(r"\b(nan|inf)", text, re.IGNORECASE):
        raise cell.error("is not finite; every value must be a finite number")
    if not text:
        raise cell.error("is an empty cell; write 0 for a value that is zero")
    if text == "...":
        raise cell.error("stands for taps that were not printed; save them with numpy.savetxt")
    raise cell.error("is not a number; write values such as 0.5, -1e-3 or 0.5-0.2j, and begin a remark with #")
