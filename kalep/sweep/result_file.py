"""The `--output` file, from which a sweep resumes."""

import threading
import time
from pathlib import Path

from kalep.sweep import files, tables
from kalep.sweep.plan import Plan
from kalep.sweep.points import Counts, Point
from kalep.sweep.rows import parse_row, row_of
from kalep_io.text import decode_text

_MAX_BYTES = 64 << 20
_SAVE_EVERY_S = 0.5


class ResultFile:
    """Opening reads the file, or refuses it. Points that this run does not ask for are kept."""

    def __init__(self, path: Path, plan: Plan) -> None:
        files.check_target(path, tables.FORMATS, "--output")
        self._path, self._plan, self._format = path, plan, tables.FORMATS[path.suffix.lower()]
        self._seen = self._stamp()
        try:
            self.counts = self._read() if self._seen else {}
        except ValueError as error:
            raise ValueError(f"cannot resume {path}: {error}; it is left as it is, so give another --output") from None
        self._rows = {point: row_of(plan, point, counts) for point, counts in self.counts.items()}
        self._lock = threading.Lock()  # after a signal, the last save comes from another thread
        self._is_saved, self._next_save_at = True, 0.0

    def record(self, point: Point, counts: Counts) -> None:
        with self._lock:
            self._rows[point], self._is_saved = row_of(self._plan, point, counts), False
        if time.monotonic() >= self._next_save_at:
            self.save()

    def save(self) -> None:
        with self._lock:
            if self._is_saved:
                return
            if self._stamp() not in (self._seen, None):
                raise ValueError(f"another program changed {self._path} during the sweep; it is left as it is")
            files.replace(self._path, self._format.write([self._rows[point] for point in sorted(self._rows)]).encode())
            self._seen = self._stamp()
            self._is_saved = True
            self._next_save_at = time.monotonic() + _SAVE_EVERY_S

    def _stamp(self) -> tuple[int, int] | None:
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return None
        return status.st_mtime_ns, status.st_size

    def _read(self) -> dict[Point, Counts]:
        if self._path.stat().st_size > _MAX_BYTES:
            raise ValueError("this is too large to be a result of kalep sweep")
        text = decode_text(self._path.read_bytes())
        found: dict[Point, Counts] = {}
        for line, row in self._format.read(text) if text.strip() else ():
            try:
                point, counts = parse_row(self._plan, row)
                if found.setdefault(point, counts) != counts:
                    raise ValueError(f"{point.algorithm} at {point.snr_db:g} dB appears twice")
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
        return found
