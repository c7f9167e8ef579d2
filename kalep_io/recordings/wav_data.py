"""A WAV file's samples as one run of bytes, though they may lie in many chunks or outgrow the declared size."""

import re
import struct
from collections.abc import Generator

from kalep_io.recordings.source import Source

TO_THE_END = 2**63  # as the size of a run

_WRAP_BYTES = 2**32
_MAX_METADATA_BYTES = 2**24
_FEWEST_STRAY_SAMPLE_BYTES = 2**16  # Fewer may be padding, or a tag.
_NEW_FILE = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"fmt ")  # What follows these may have another coding.
_TRUNCATED = "is truncated: it stops before the end that it declares"


def join_data(source: Source, order: str, size: int) -> Source:
    """The samples of a file that stands at the start of its first data chunk, which has `size` bytes."""
    total_bytes = None
    if source.file:
        with source.looking_ahead():
            total_bytes = sum(source.skip(run) for run in _runs(source, order, size))
    return _JoinedData(source, order, size, total_bytes)


def unwrapped_size(source: Source, size: int) -> int:
    """Some recorders let the 32-bit size wrap past 4 GiB. The length of the file tells how often it did."""
    wraps = ((source.remaining or 0) - size) // _WRAP_BYTES
    if wraps <= 0:
        return size
    with source.looking_ahead():
        source.skip(size)
        has_more_chunks = source.peek(4) in (b"kiwi", b"data")
    return size if has_more_chunks else size + wraps * _WRAP_BYTES


def ends_after(source: Source, order: str, size: int) -> bool:
    """Whether the file ends, or another chunk starts, after `size` bytes. A pipe cannot tell."""
    if not source.file:
        return False
    with source.looking_ahead():
        return source.skip(size) == size and (not source.remaining or _next_chunk(source, order) is not None)


class _JoinedData(Source):
    def __init__(self, source: Source, order: str, size: int, total_bytes: int | None) -> None:
        super().__init__(self._read_runs, source.close, total_bytes)
        self._source = source
        self._runs = _runs(source, order, size)
        self._run_bytes = self._bytes_left = 0

    def _read_runs(self, limit: int) -> bytes:
        parts = []
        while limit and (self._bytes_left or self._enter_run()):
            data = self._source.read(min(limit, self._bytes_left))
            if not data:
                self._runs.close()
                self._bytes_left = 0
                self.flaw = self._source.flaw if self._run_bytes == TO_THE_END else _TRUNCATED
                break
            parts.append(data)
            limit -= len(data)
            self._bytes_left -= len(data)
            if self.remaining is None:  # A pipe gives what has arrived.
                break
        return b"".join(parts)

    def _enter_run(self) -> bool:
        self._run_bytes = self._bytes_left = next(filter(None, self._runs), 0)
        self.flaw = self.flaw or self._source.flaw
        return self._bytes_left > 0


def _runs(source: Source, order: str, size: int) -> Generator[int, None, None]:
    """Yield the size of each run of samples, with `source` at its start. The caller passes over the run."""
    source.flaw = None
    yield size
    while True:
        # A chunk of odd size has a byte of padding, which some programs leave out.
        if size % 2 and _next_chunk(source, order) is None and _is_padding(source, order):
            source.skip(1)
        if (chunk := _next_chunk(source, order)) is None:
            break
        name, size = chunk
        source.skip(8)
        if name == b"data":
            yield size
        elif (skipped := source.skip(size)) < size:
            source.flaw = f"is truncated in a {name.decode()!r} chunk, whose {skipped} bytes were left unread"
    if source.peek(4) in _NEW_FILE or len(source.peek(_FEWEST_STRAY_SAMPLE_BYTES)) < _FEWEST_STRAY_SAMPLE_BYTES:
        source.flaw = source.flaw or source.describe_unread()
    else:
        source.flaw = "goes on after the end that it declares; the rest was read as samples too"
        yield TO_THE_END


def _is_padding(source: Source, order: str) -> bool:
    after = source.peek(9)[1:]
    return not after or _parse_chunk_header(after, order) is not None


def _next_chunk(source: Source, order: str) -> tuple[bytes, int] | None:
    return _parse_chunk_header(source.peek(8), order)


def _parse_chunk_header(header: bytes, order: str) -> tuple[bytes, int] | None:
    """The name and size, or None for bytes that are more likely something else, such as samples."""
    if len(header) < 8:
        return None
    name, size = struct.unpack(f"{order}4sI", header)
    is_metadata = re.fullmatch(rb"\w[\w ]{3}", name) and name not in _NEW_FILE and size <= _MAX_METADATA_BYTES
    return (name, size) if is_metadata or name in (b"data", b"JUNK") else None
