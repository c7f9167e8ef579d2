"""Bytes that are read once, front to back, so that files, pipes and archive members look alike."""

import io
import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_MAX_READ_BYTES = 2**24


class Source:
    """`remaining` is the number of bytes left, or None for a pipe. `file` is there if it can be read in any order.

    `flaw` is what the user must be told once the bytes have ended, as the rest of a sentence about the recording.
    """

    def __init__(
        self, read: Callable[[int], bytes], close: Callable[[], None], size: int | None, file: io.FileIO | None = None
    ) -> None:
        self.remaining = size
        self.close = close
        self.file = file
        self.flaw: str | None = None
        self._read = read
        self._peeked = b""

    def read(self, limit: int) -> bytes:
        """Return what is there, up to `limit` bytes, waiting only for the first. Empty means the end."""
        data, self._peeked = self._peeked[:limit], self._peeked[limit:]
        data = data or self._read(min(limit, _MAX_READ_BYTES))
        if self.remaining is not None:
            self.remaining = max(0, self.remaining - len(data))
        return data

    def read_header(self, size: int) -> bytes:
        """Return exactly `size` bytes."""
        data = bytearray()
        while len(data) < size:
            if not (more := self.read(size - len(data))):
                raise ValueError("the file is empty or truncated: it ends before its header does")
            data += more
        return bytes(data)

    def peek(self, size: int) -> bytes:
        """Return the next `size` bytes, or all that are left, and keep them to be read."""
        if self.file:
            with self.looking_ahead():
                return self.read(size)
        while len(self._peeked) < size and (more := self._read(size - len(self._peeked))):
            self._peeked += more
        return self._peeked[:size]

    def skip(self, size: int) -> int:
        """Pass over `size` bytes, or all that are left, and return how many that was."""
        if self.file and self.remaining is not None:
            skipped = min(size, self.remaining)
            self.file.seek(skipped, os.SEEK_CUR)
            self.remaining -= skipped
            return skipped
        skipped = 0
        while skipped < size and (data := self.read(size - skipped)):
            skipped += len(data)
        return skipped

    @contextmanager
    def looking_ahead(self) -> Iterator[None]:
        """Return afterwards to the present place in `file`."""
        assert self.file
        position, remaining = self.file.tell(), self.remaining
        try:
            yield
        finally:
            self.file.seek(position)
            self.remaining = remaining

    def describe_unread(self) -> str | None:
        """The flaw of stopping here, if any bytes are left."""
        if not self.peek(1):
            return None
        return f"has {self.remaining or 'more'} bytes after the end that it declares, which were left unread"


def open_source(path: str) -> Source:
    """Open a file, or standard input for "-"."""
    # Unbuffered, because a buffered read of a pipe waits until it has all that was asked for.
    file = io.FileIO(sys.stdin.fileno() if path == "-" else path, closefd=path != "-")
    status = os.fstat(file.fileno())
    if stat.S_ISREG(status.st_mode):
        return Source(file.read, file.close, status.st_size - file.tell(), file)
    return Source(file.read, file.close, None)
