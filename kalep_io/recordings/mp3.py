"""libsndfile stops at an MP3 file's length, which it only guesses if no Xing frame states it. So it is shown one."""

import io
import os
import re
import struct
from typing import Any

from kalep_io.recordings.source import Source

_SEARCH_BYTES = 1 << 16
_ID3_HEADER_BYTES = 10
_LAYER_3_HEADER = re.compile(rb"(?=\xff[\xe2\xe3\xf2\xf3\xfa\xfb])")
_MPEG_1 = 3
_RATE_DIVISORS = {_MPEG_1: 1, 2: 2, 0: 4}  # by version
_RATES_HZ = 44100, 48000, 32000
_MPEG_1_KBPS = 0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0
_MPEG_2_KBPS = 0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0
_HAS_FRAME_COUNT, _ENDLESS_FRAMES = 1, 2**31 - 1


def with_endless_length(source: Source, file: io.FileIO) -> io.RawIOBase | None:
    """The file's frames behind a Xing frame that promises more than any file has. None if it states its own length."""
    with source.looking_ahead():
        if (tag := source.peek(_ID3_HEADER_BYTES)).startswith(b"ID3"):
            source.skip(_ID3_HEADER_BYTES + sum(byte << 7 * place for place, byte in enumerate(tag[:5:-1])))
        origin, start = file.tell(), source.read(_SEARCH_BYTES)
    first = _first_frame(start)
    if first is None or re.search(rb"(Xing|Info)\0\0\0", start[first : first + 64]):
        return None
    return _Prefixed(_xing_frame(start[first : first + 4]), file, origin + first)


def _first_frame(data: bytes) -> int | None:
    """A saved stream may start anywhere, so a header counts only if two more follow where they should."""
    for match in _LAYER_3_HEADER.finditer(data):
        position = match.start()
        for _ in range(3):
            if not (size := _frame_bytes(data[position : position + 4])):
                break
            position += size
        else:
            return match.start()
    return None


def _frame_bytes(header: bytes) -> int:
    """Zero if this is no header of layer III."""
    if len(header) < 4 or not _LAYER_3_HEADER.match(header) or (rate_index := header[2] >> 2 & 3) == 3:
        return 0
    version, is_padded = header[1] >> 3 & 3, header[2] >> 1 & 1
    kbps, samples = (_MPEG_1_KBPS, 1152) if version == _MPEG_1 else (_MPEG_2_KBPS, 576)
    size = samples * 125 * kbps[header[2] >> 4] * _RATE_DIVISORS[version] // _RATES_HZ[rate_index]
    return size and size + is_padded


def _xing_frame(model: bytes) -> bytes:
    header = bytes([model[0], model[1] | 1, 0x90 | model[2] & 0x0C, model[3]])  # no CRC, and a bit rate with room
    is_mono, is_mpeg_1 = header[3] >> 6 == 3, header[1] >> 3 & 3 == _MPEG_1
    side_information = bytes((17 if is_mono else 32) if is_mpeg_1 else (9 if is_mono else 17))
    tag = struct.pack(">4sII", b"Xing", _HAS_FRAME_COUNT, _ENDLESS_FRAMES)
    return (header + side_information + tag).ljust(_frame_bytes(header), b"\0")


class _Prefixed(io.RawIOBase):
    """`prefix`, and then the file from `origin` on."""

    def __init__(self, prefix: bytes, file: io.FileIO, origin: int) -> None:
        self._prefix, self._file, self._shift, self._position = prefix, file, origin - len(prefix), 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        size = os.fstat(self._file.fileno()).st_size - self._shift
        self._position = max(offset + (0, self._position, size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._prefix[self._position :][: len(buffer)]
        self._file.seek(max(self._position, len(self._prefix)) + self._shift)
        data += self._file.read(len(buffer) - len(data))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
