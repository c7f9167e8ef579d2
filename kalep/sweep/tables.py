"""Rows as CSV or JSON Lines text. The readers give each row with its line number."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from kalep.sweep.rows import Row


class TableFormat(NamedTuple):
    read: Callable[[str], Iterator[tuple[int, Row]]]
    write: Callable[[Sequence[Row]], str]


def _read_csv(text: str) -> Iterator[tuple[int, Row]]:
    """Also as a spreadsheet saves it: with other separators, a sep= line, padded cells and empty rows."""
    # The header shows the separator even where a sep= line has outlived a change of it.
    text = re.sub(r'\A(\s*+)"?sep=.?"?[,;\t| ]*+(?=\n)', r"\1", text, flags=re.IGNORECASE)
    separator = max(",;\t|", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    lines = (cells for cells in reader if "".join(cells).strip())
    try:
        header = [name.strip().lower() for name in next(lines, [])]
        if not {"version", "settings"} <= set(header):
            raise ValueError("this is not a result of kalep sweep: its first row does not name a sweep's columns")
        if repeated := [name for name in header if name and header.count(name) > 1]:
            raise ValueError(f"column {repeated[0]!r:.40} appears twice")
        for cells in lines:
            names = header + [""] * (len(cells) - len(header))
            yield reader.line_num, {name: cell for name, cell in zip(names, cells, strict=False) if cell.strip()}
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None


def _write_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _read_json_lines(text: str) -> Iterator[tuple[int, Row]]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            try:
                row = json.loads(line)
            except (ValueError, RecursionError):
                row = None
            if not isinstance(row, dict):
                raise ValueError(f"line {number}: this is not a result of kalep sweep, which has a JSON object a line")
            yield number, row


def _write_json_lines(rows: Sequence[Row]) -> str:
    return "".join(json.dumps(row) + "\n" for row in rows)


FORMATS = {".csv": TableFormat(_read_csv, _write_csv), ".jsonl": TableFormat(_read_json_lines, _write_json_lines)}
