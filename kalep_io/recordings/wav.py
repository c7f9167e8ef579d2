"""WAV: stereo is I and Q, and mono is real. RF64 is the same with 64-bit sizes, for files past 4 GiB."""

import logging
import struct

from kalep_io.recordings.coding import Coding
from kalep_io.recordings.layout import Layout
from kalep_io.recordings.source import Source
from kalep_io.recordings.wav_data import TO_THE_END, ends_after, join_data, unwrapped_size
from kalep_io.recordings.writer import Writer

logger = logging.getLogger(__name__)

_PCM, _FLOAT, _EXTENSIBLE = 0x0001, 0x0003, 0xFFFE
_KINDS = {(_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i", (_FLOAT, 4): "f", (_FLOAT, 8): "f"}
_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_MAX_32_BITS = 0xFFFF_FFFF  # as a size: unknown, or given in the ds64 chunk
_SMALLEST_PLACEHOLDER = 0x7FFF_0000  # Programs that write to a pipe declare 2 GiB or more, and carry on past it.
_LARGEST_PLACEHOLDER = 0x8000_0000  # but for those just under 4 GiB
_MAX_CHUNKS = 1000


def open_samples(source: Source) -> tuple[Source, Layout]:
    """Read the header, and return the bytes of the samples and their layout."""
    start = source.read_header(12)
    if start[:4] not in _BYTE_ORDERS or start[8:] != b"WAVE":
        raise ValueError("not a WAV file; if it holds raw samples, give their --format")
    order = _BYTE_ORDERS[start[:4]]
    chunks: dict[bytes, bytes] = {}
    position = len(start)
    for _ in range(_MAX_CHUNKS):
        name, size = struct.unpack(f"{order}4sI", source.read_header(8))
        position += 8
        if name == b"data":
            break
        chunks[name] = source.read_header(min(size, 40))
        source.skip(size + size % 2 - len(chunks[name]))
        position += size + size % 2
    else:
        raise ValueError(f"the WAV file has no data among its first {_MAX_CHUNKS} chunks")

    coding, rate_hz = _parse_format(chunks.get(b"fmt ", b""), order)
    (riff_size,) = struct.unpack_from(f"{order}I", start, 4)
    has_64_bit_sizes = size == _MAX_32_BITS and len(chunks.get(b"ds64", b"")) >= 16
    if has_64_bit_sizes:
        riff_size, size = struct.unpack_from("<QQ", chunks[b"ds64"])
    never_filled_in = size == 0 and not position < riff_size + 8 < _MAX_32_BITS
    if never_filled_in or size >= TO_THE_END or _is_placeholder(source, order, size):
        size = TO_THE_END
    elif not has_64_bit_sizes:
        size = unwrapped_size(source, size)
    return join_data(source, order, size), Layout(coding, sample_rate_hz=float(rate_hz) or None)


def _is_placeholder(source: Source, order: str, size: int) -> bool:
    """Whether the size was written before the length was known, into a pipe that may since have been saved."""
    if source.remaining is None:
        return size >= _SMALLEST_PLACEHOLDER
    is_usual = _SMALLEST_PLACEHOLDER <= size <= _LARGEST_PLACEHOLDER or 0xFFFF_0000 <= size <= _MAX_32_BITS
    return is_usual and not ends_after(source, order, size)


def _parse_format(chunk: bytes, order: str) -> tuple[Coding, int]:
    if len(chunk) < 16:
        raise ValueError("the WAV file has no whole 'fmt ' chunk before its data")
    tag, channels, rate_hz, _, item_size, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if tag == _EXTENSIBLE and len(chunk) >= 28:
        (tag,) = struct.unpack_from(f"{order}I", chunk, 24)
    if channels not in (1, 2):
        raise ValueError(f"the WAV file has {channels} channels; it must be mono (real) or stereo (I and Q)")
    width = (bits + 7) // 8
    if (tag, width) not in _KINDS:
        raise ValueError(f"WAV coding {tag:#06x} with {bits} bits cannot be read; convert the file to PCM or float")
    if item_size != channels * width:
        raise ValueError(f"the WAV header contradicts itself: {channels} x {bits} bits in {item_size} bytes")
    return Coding(_KINDS[tag, width], width, is_complex=channels == 2, byte_order=order), rate_hz


class WavWriter(Writer):
    """Writes 32-bit float, which cannot clip."""

    def __init__(self, path: str, sample_rate_hz: float | None) -> None:
        if sample_rate_hz is None or not 1 <= sample_rate_hz <= _MAX_32_BITS:
            raise ValueError(f"a WAV file needs a sample rate from 1 to {_MAX_32_BITS} Hz; give --sample-rate")
        super().__init__(path)
        self._rate_hz = round(sample_rate_hz)
        if self._rate_hz != sample_rate_hz:
            logger.warning("%s: WAV rounds the sample rate %s Hz to %d Hz", self.name, sample_rate_hz, self._rate_hz)

    def _header(self) -> bytes:
        item_size = self._coding.item_size
        channels = 2 if self._coding.is_complex else 1
        byte_rate = min(self._rate_hz * item_size, _MAX_32_BITS)
        format_chunk = _chunk(b"fmt ", "<HHIIHHH", _FLOAT, channels, self._rate_hz, byte_rate, item_size, 32, 0)
        # The JUNK chunk keeps room for the ds64 chunk, so that a growing file can turn into RF64 in place.
        magic, sizes_chunk = b"RIFF", _chunk(b"JUNK", "28x")
        data_size = self._data_bytes
        riff_size = len(b"WAVE" + sizes_chunk + format_chunk) + 8 + data_size
        if riff_size >= _MAX_32_BITS:
            magic, sizes_chunk = b"RF64", _chunk(b"ds64", "<QQQI", riff_size, data_size, data_size // item_size, 0)
        if magic == b"RF64" or not self._can_rewind:
            riff_size = data_size = _MAX_32_BITS
        start = struct.pack("<4sI4s", magic, riff_size, b"WAVE")
        return start + sizes_chunk + format_chunk + struct.pack("<4sI", b"data", data_size)


def _chunk(name: bytes, fields: str, *values: int) -> bytes:
    return struct.pack("<4sI", name, struct.calcsize(fields)) + struct.pack(fields, *values)
