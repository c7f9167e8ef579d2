"""Bytes that are read once, front to back, so that files, pipes and archive members look alike."""

import os
import stat
import sys
from collections.abc import Callable

_MAX_READ_BYTES = 2**24


class Source:
    """`remaining` is the number of bytes left, or None for a pipe."""

    def __init__(self, read: Callable[[int], bytes], close: Callable[[], None], size: int | None) -> None:
        self.remaining = size
        self.close = close
        self._read = read

    def read(self, limit: int) -> bytes:
        """Return what is there, up to `limit` bytes, waiting only for the first. Empty means the end."""
        data = self._read(min(limit, _MAX_READ_BYTES))
        if self.remaining is not None:
            self.remaining = max(0, self.remaining - len(data))
        return data

    def read_header(self, size: int) -> bytes:
        """Return exactly `size` bytes."""
        data = b""
        while len(data) < size:
            if not (more := self.read(size - len(data))):
                raise ValueError("the file is empty or truncated: it ends before its header does")
            data += more
        return data

    def skip(self, size: int) -> None:
        """Pass over `size` bytes, or all that are left."""
        while size and (data := self.read(size)):
            size -= len(data)


def open_source(path: str) -> Source:
    """Open a file, or standard input for "-"."""
    # Unbuffered, because a buffered read of a pipe waits until it has all that was asked for.
    target = sys.stdin.fileno() if path == "-" else path
    file = open(target, "rb", buffering=0, closefd=path != "-")  # noqa: SIM115
    status = os.fstat(file.fileno())
    return Source(file.read, file.close, status.st_size - file.tell() if stat.S_ISREG(status.st_mode) else None)
