"""kalep's wire format: one msgpack map a message. `docs/wire-format.md` describes it."""

import itertools
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np

from kalep_signal.prbs import PRBS_ORDERS

VERSION = 1
MAX_MESSAGE_BYTES = 8 << 20
MAX_INDEX = 1 << 52

_TYPES: dict[str, np.dtype] = {"f32": np.dtype("<f4"), "cf32": np.dtype("<c8"), "u8": np.dtype("u1")}
_MAX_CONTAINERS = 64
_MAX_LENGTHS = {"max_array_len": 64, "max_map_len": 64, "max_str_len": 1024, "max_ext_len": 1024}
_START = msgpack.packb("version")


@dataclass(frozen=True)
class Chunk:
    """What one wire frame carries: a piece of a stream."""

    stream: str
    index: int  # of the first sample
    samples: np.ndarray
    end: bool = False
    prbs: int | None = None  # the stream carries this standard PRBS from its first sample


class Refused(ValueError):
    """A message that cannot be used. `cause` is one of a few words, for counting."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


def pack(chunk: Chunk) -> bytes:
    name = {"f": "f32", "c": "cf32"}.get(chunk.samples.dtype.kind, "u8")
    data = np.ascontiguousarray(chunk.samples, _TYPES[name]).view(np.uint8).data
    fields = {"version": VERSION, "stream": chunk.stream, "index": chunk.index, "type": name, "data": data}
    return msgpack.packb(fields | {"end": chunk.end, "prbs": chunk.prbs})


def looks_like_chunk(message: bytes | memoryview) -> bool:
    return message[1 : 1 + len(_START)] == _START


def unpack(message: bytes | memoryview) -> Chunk:
    if len(message) > MAX_MESSAGE_BYTES:
        raise Refused("oversized", f"a frame of {len(message)} bytes is past the limit of {MAX_MESSAGE_BYTES}")
    try:
        fields = _parse(message)
    except (ValueError, TypeError, msgpack.UnpackException):
        fields = None
    if not isinstance(fields, dict):
        reason = f"a message of {len(message)} bytes is no kalep frame; for GNU Radio's, give --format cf32 or f32"
        raise Refused("malformed", reason)
    if (version := _field(fields, "version", int)) != VERSION:
        raise Refused("version", f"a frame has wire version {version}, and this kalep reads version {VERSION}")

    index = _field(fields, "index", int)
    name = _field(fields, "type", str)
    data = _field(fields, "data", bytes)
    if not 0 <= index <= MAX_INDEX:
        raise Refused("malformed", f"a frame's index must be from 0 to 2^52, not {index}")
    if name not in _TYPES:
        raise Refused("malformed", f"a frame's type must be one of {', '.join(_TYPES)}, not {name!r:.20}")
    if len(data) % _TYPES[name].itemsize:
        raise Refused("malformed", f"a frame's {len(data)} bytes of data are no whole number of {name} samples")
    samples = np.frombuffer(data, _TYPES[name])
    if not np.isfinite(samples.view(samples.real.dtype)).all():
        raise Refused("non-finite", f"the frame at index {index} holds NaN or infinity")
    prbs = fields.get("prbs")
    prbs = prbs if type(prbs) is int and prbs in PRBS_ORDERS else None
    return Chunk(_field(fields, "stream", str), index, samples, fields.get("end") is True, prbs)


def _parse(message: bytes | memoryview) -> Any:
    """A container takes one byte on the wire and sixty in memory, so their number is limited as well as their size."""
    containers = itertools.count(1)

    def counted(container: Any) -> Any:
        if next(containers) > _MAX_CONTAINERS:
            raise ValueError("too many maps and arrays")
        return container

    return msgpack.unpackb(message, object_hook=counted, list_hook=counted, **_MAX_LENGTHS)


def _field(fields: dict[str, Any], key: str, kind: type) -> Any:
    if type(fields.get(key)) is not kind:
        raise Refused("malformed", f"a frame's {key} is missing or not of type {kind.__name__}")
    return fields[key]
