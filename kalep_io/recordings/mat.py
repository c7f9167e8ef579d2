"""MATLAB's .mat files of versions 6 and 7. They hold all of I before all of Q, so they are read whole.

SciPy has a reader, but a damaged file can crash it.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from kalep_io.recordings.coding import Coding
from kalep_io.recordings.errors import one_line
from kalep_io.recordings.layout import Layout
from kalep_io.recordings.source import Source

MAX_BYTES = 1 << 30

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_FLOAT_CLASSES = 6, 7
_INTEGER_CLASSES = {8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4"}
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200
_RATE_NAMES = "fs", "samplerate", "sample_rate", "samp_rate"
_TIME_NAMES = "t", "time"
_PART_NAMES = ("i", "q"), ("re", "im"), ("real", "imag")
_STANDS_OUT = 16  # times the length of any other variable
_DAMAGED = "the .mat file is truncated or damaged"
_TOO_LARGE = f"a .mat file is read whole, up to {MAX_BYTES >> 30} GiB once unpacked; write it with fwrite as cf32"


def open_samples(source: Source) -> tuple[Source, Layout]:
    order = _BYTE_ORDERS.get(source.peek(_HEADER_BYTES)[-4:])
    if order is None:
        raise ValueError(
            "not a .mat file of version 6 or 7; in MATLAB or Octave, write it with: save -v7 FILE.mat NAME"
        )
    source.skip(_HEADER_BYTES)
    variables = dict(filter(None, (_variable(matrix, order) for matrix in _matrices(source, order))))
    samples = _signal_among(variables)
    data = io.BytesIO(samples.tobytes())
    layout = Layout(Coding("f", 4, np.iscomplexobj(samples), "="), sample_rate_hz=_rate_among(variables))
    return Source(data.read, source.close, samples.nbytes), layout


def _matrices(source: Source, order: str) -> Iterator[memoryview]:
    room = MAX_BYTES
    while source.peek(1):
        kind, size = struct.unpack(f"{order}II", source.read_header(8))
        if source.remaining is not None and size > source.remaining:
            raise ValueError(_DAMAGED)
        if size > room:
            raise ValueError(_TOO_LARGE)
        content = memoryview(source.read_header(size))
        if kind == _COMPRESSED:
            kind, content = next(_elements(_inflated(content, room), order), (0, content))
        room -= len(content)
        if kind != _MATRIX:
            raise ValueError(_DAMAGED)
        yield content


def _inflated(data: memoryview, room: int) -> memoryview:
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(data, room + 1)
    except zlib.error:
        raise ValueError(_DAMAGED) from None
    if len(content) > room or not inflater.eof:
        raise ValueError(_TOO_LARGE if len(content) > room else _DAMAGED)
    return memoryview(content)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each one's type and content. Up to four bytes may share eight with their tag."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:
            yield kind & 0xFFFF, data[4:8][: kind >> 16]
            data = data[8:]
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + -size % 8 :]


def _variable(matrix: memoryview, order: str) -> tuple[str, np.ndarray] | None:
    """None for what holds no plain numbers, such as text or a struct."""
    elements = _elements(matrix, order)

    def numbers() -> np.ndarray:
        kind, content = next(elements)
        return np.frombuffer(content, order + _STORED_TYPES[kind])

    try:
        flags = int(numbers()[0])
        if (kind := flags & 0xFF) not in (*_FLOAT_CLASSES, *_INTEGER_CLASSES) or flags & _IS_LOGICAL:
            return None
        shape, name = numbers().tolist(), bytes(next(elements)[1]).decode("latin-1")
        parts = [_scaled(numbers(), kind).reshape(shape, order="F") for _ in range(2 if flags & _IS_COMPLEX else 1)]
    except (StopIteration, LookupError, ValueError, TypeError, OverflowError):
        raise ValueError(_DAMAGED) from None
    return (name, _joined(*parts) if len(parts) == 2 else parts[0]) if name else None


def _scaled(stored: np.ndarray, kind: int) -> np.ndarray:
    """Integers get full scale 1.0, as in other formats. A lone number is no sample, and keeps its value."""
    if kind in _FLOAT_CLASSES or stored.size == 1:
        return stored
    integers = stored.astype(_INTEGER_CLASSES[kind])
    return Coding.of_numbers(integers.dtype, is_complex=False).decode(integers.tobytes())


def _joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    samples = np.empty(real.shape, np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):
        samples.real, samples.imag = real, imaginary
    return samples


def _signal_among(variables: dict[str, np.ndarray]) -> np.ndarray:
    arrays = {name: array.squeeze() for name, array in variables.items() if name.lower() not in _TIME_NAMES}
    longest = max((array.size for array in arrays.values()), default=0)
    if longest < 2:
        raise ValueError(
            "the .mat file has no vector of floats or integers of up to 32 bits, outside structs and cells"
        )
    arrays = {name: array for name, array in arrays.items() if array.size > max(longest / _STANDS_OUT, 1)}
    names = tuple(sorted(arrays, key=lambda name: name.lower() in dict(_PART_NAMES).values()))
    parts = [arrays[name] for name in names]
    if len(parts) == 1 and parts[0].ndim == 2 and 2 in parts[0].shape:
        parts = list(parts[0].T if parts[0].shape[1] == 2 else parts[0])
    elif len(parts) > 1 and tuple(map(str.lower, names)) not in _PART_NAMES:
        raise ValueError(
            f"any of {one_line(', '.join(names))} may be the signal; save one alone: save -v7 FILE.mat NAME"
        )
    if any(part.shape != (parts[0].size,) or (len(parts) == 2 and np.iscomplexobj(part)) for part in parts):
        shapes = " and ".join(f"{name} of shape {arrays[name].shape}" for name in names)
        raise ValueError(f"{one_line(shapes)}: that is not one signal; save a real or complex vector")
    with np.errstate(over="ignore", invalid="ignore"):
        return _joined(*parts) if len(parts) == 2 else parts[0].astype("c8" if np.iscomplexobj(parts[0]) else "f4")


def _rate_among(variables: dict[str, np.ndarray]) -> float | None:
    stated = (
        float(each.real.item()) for name, each in variables.items() if name.lower() in _RATE_NAMES and each.size == 1
    )
    return next((rate_hz for rate_hz in stated if 0 < rate_hz < math.inf), None)
