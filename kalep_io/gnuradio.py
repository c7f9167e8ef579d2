"""The tag header that GNU Radio's ZeroMQ blocks put before the items when `pass_tags` is on.

The header has no length field, so the only way to the items is to walk over every tag's serialized values (PMTs).
"""

import math
import struct
from typing import NamedTuple

MAGIC = b"\xf0\x5f"
MAX_DEPTH = 64
MAX_VALUES = 250_000

_HEADER = struct.Struct("<2sBQQ")  # magic, version, offset of the first item, number of tags
_VERSION = 1

_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 0x02, 0x07, 0x08, 0x09, 0x0A, 0x0C
# true, false, int32, double, complex, nil, uint64, int64
_SCALAR_SIZES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
# u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64
_ELEMENT_SIZES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)

_TIME_KEY, _RATE_KEY = b"\x02\x00\x07rx_time", b"\x02\x00\x07rx_rate"
# What comes before the uint64 of whole seconds: a tuple of two, as from a USRP, or a pair. A double follows it.
_TIME_STARTS = (b"\x0c\x00\x00\x00\x02\x0b", b"\x07\x0b")
_TIME = struct.Struct(">QBd")
_DOUBLE = 0x04
_RATE_TYPES = {_DOUBLE: ">d", 0x03: ">i", 0x0B: ">Q", 0x0D: ">q"}


class Stamp(NamedTuple):
    """What a radio's `rx_time` and `rx_rate` tags say at one item."""

    offset: int
    time: tuple[int, float] | None = None  # whole seconds, and their fraction
    rate_hz: float | None = None


def pack_tagged(offset: int, payload: bytes) -> bytes:
    """Put a header with no tags before `payload`, whose first item has the absolute index `offset`."""
    if not 0 <= offset < 2**64:
        raise ValueError(f"offset must be from 0 to 2**64 - 1, not {offset}")
    return _HEADER.pack(MAGIC, _VERSION, offset, 0) + payload


def unpack_tagged(message: bytes | memoryview) -> tuple[int, memoryview]:
    """Return the absolute index of a message's first item, and a view of the items.

    >>> offset, payload = unpack_tagged(pack_tagged(4096, b"items"))
    >>> offset, bytes(payload)
    (4096, b'items')
    """
    offset, _, payload = unpack_stamped(message)
    return offset, payload


def unpack_stamped(message: bytes | memoryview) -> tuple[int, list[Stamp], memoryview]:
    """Like `unpack_tagged`, with the message's stamps in the order of their items."""
    if not message:
        raise ValueError("an empty message has no GNU Radio tag header")
    view = memoryview(message).cast("B")
    if view[: len(MAGIC)] != MAGIC:
        raise ValueError(f"a {len(view)}-byte message has no GNU Radio tag header: pass_tags is off at the sender")
    cursor = _Cursor(view)
    _, version, offset, tag_count = _HEADER.unpack(cursor.take(_HEADER.size))
    if version != _VERSION:
        raise ValueError(f"the GNU Radio tag header has version {version}; only version {_VERSION} is known")
    stamps: dict[int, Stamp] = {}
    for _ in range(tag_count):
        at = int.from_bytes(cursor.take(8), "little")
        key = cursor.take_value()
        value = cursor.take_value()
        _source = cursor.take_value()
        if key == _TIME_KEY and (time := _time_in(value)):
            stamps[at] = stamps.get(at, Stamp(at))._replace(time=time)
        elif key == _RATE_KEY and (rate_hz := _rate_in(value)):
            stamps[at] = stamps.get(at, Stamp(at))._replace(rate_hz=rate_hz)
    return offset, [stamps[at] for at in sorted(stamps)], view[cursor.position :]


def _time_in(value: memoryview) -> tuple[int, float] | None:
    if value[: -_TIME.size] not in _TIME_STARTS:
        return None
    seconds, kind, fraction = _TIME.unpack(value[-_TIME.size :])
    return (seconds, fraction) if kind == _DOUBLE and math.isfinite(fraction) else None


def _rate_in(value: memoryview) -> float | None:
    if value[0] not in _RATE_TYPES:
        return None
    [rate_hz] = struct.unpack(_RATE_TYPES[value[0]], value[1:])
    return float(rate_hz) if 0 < rate_hz < 2**52 else None


class _Cursor:
    """A position in a message. It copies nothing, so a huge declared length costs nothing."""

    def __init__(self, message: memoryview) -> None:
        self.position = 0
        self._message = message
        self._values_seen = 0

    def take(self, size: int) -> memoryview:
        start, self.position = self.position, self.position + size
        if self.position > len(self._message):
            raise ValueError(
                f"the GNU Radio tag header is truncated: it needs {self.position} bytes or more, "
                f"and the message has {len(self._message)}"
            )
        return self._message[start : self.position]

    def take_value(self) -> memoryview:
        start = self.position
        self.skip_values(1)
        return self._message[start : self.position]

    def skip_values(self, count: int, depth: int = 0) -> None:
        if depth > MAX_DEPTH:
            raise ValueError(f"a GNU Radio tag is nested too deep: more than {MAX_DEPTH} levels")
        while count:
            count -= 1
            kind = self._next_kind()
            if kind in _SCALAR_SIZES:
                self.take(_SCALAR_SIZES[kind])
            elif kind == _SYMBOL:
                self.take(self._integer(2))
            elif kind in (_PAIR, _DICT):
                self.skip_values(1, depth + 1)
                count += 1  # The second half stays at this depth: a long dict is a chain of pairs.
            elif kind in (_VECTOR, _TUPLE):
                self.skip_values(self._integer(4), depth + 1)
            elif kind == _UNIFORM_VECTOR:
                self._skip_uniform_vector()
            else:
                raise ValueError(f"a GNU Radio tag has the unknown PMT type {kind:#04x} at byte {self.position - 1}")

    def _next_kind(self) -> int:
        self._values_seen += 1
        if self._values_seen > MAX_VALUES:
            raise ValueError(f"the GNU Radio tags of one message hold more than {MAX_VALUES} values")
        return self._integer(1)

    def _skip_uniform_vector(self) -> None:
        subtype = self._integer(1)
        count = self._integer(4)
        padding = self._integer(1)
        if subtype >= len(_ELEMENT_SIZES):
            raise ValueError(f"a GNU Radio tag has an unknown PMT type: a uniform vector of subtype {subtype}")
        self.take(padding + count * _ELEMENT_SIZES[subtype])

    def _integer(self, size: int) -> int:
        return int.from_bytes(self.take(size), "big")
