"""Samples with no header, as files, pipes and GNU Radio's ZeroMQ messages carry them."""

import numpy as np

from kalep_io.recordings.coding import Coding

CODINGS = {
    "cf32": Coding("f", 4, is_complex=True),
    "f32": Coding("f", 4, is_complex=False),
    "s16": Coding("i", 2, is_complex=False),
    "cs16": Coding("i", 2, is_complex=True),
    "cs8": Coding("i", 1, is_complex=True),
    "cu8": Coding("u", 1, is_complex=True, zero_level=127.4),  # as an RTL-SDR has it
}


def item_size(format: str) -> int:
    """Bytes a sample."""
    return _coding(format).item_size


def decode(data: bytes | memoryview, format: str) -> np.ndarray:
    """Return the samples as a new float32 or complex64 array. Integer full scale is 1.0.

    >>> decode(bytes([64, 128]), "cs8").tolist()
    [(0.5-1j)]
    """
    length, size = memoryview(data).nbytes, item_size(format)
    if length % size:
        raise ValueError(f"{length} bytes are not a whole number of {format} samples, which have {size} bytes each")
    return _coding(format).decode(data)


def encode(samples: np.ndarray, format: str) -> bytes:
    """Return the samples as bytes. Real samples get zero Q in a complex format, and integers clip at 1.0."""
    return _coding(format).encode(samples)


def _coding(format: str) -> Coding:
    if format not in CODINGS:
        raise ValueError(f"a raw format must be one of {', '.join(CODINGS)}, not {format!r}")
    return CODINGS[format]
