"""How one sample is stored as bytes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Coding:
    """One number a sample, or two (I, then Q). Integers have full scale 1.0, and unsigned ones are offset binary."""

    kind: str  # as in NumPy: "f", "i" or "u"
    width: int  # bytes a number
    is_complex: bool
    byte_order: str = "<"
    zero_level: float | None = None  # the stored integer that means 0, where it is not the usual one

    @classmethod
    def of_numbers(cls, dtype: np.dtype, is_complex: bool) -> "Coding":
        return cls(dtype.kind, dtype.itemsize, is_complex, byte_order=dtype.str[0])

    @property
    def item_size(self) -> int:
        return 2 * self.width if self.is_complex else self.width

    def decode(self, data: bytes | memoryview) -> np.ndarray:
        """Turn whole samples into a new float32 or complex64 array."""
        stored = self._widen_24_bits(data) if self.width == 3 else np.frombuffer(data, self._dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            numbers = stored.astype(np.float32)
        if self.kind != "f":
            numbers -= self._zero
            numbers /= self._full_scale
        return numbers.view(np.complex64) if self.is_complex else numbers

    def encode(self, samples: np.ndarray) -> bytes:
        """Turn samples into bytes, rounding and clipping to fit an integer."""
        numbers = self._interleave(samples)
        if self.kind != "f":
            levels = np.rint(np.nan_to_num(numbers.clip(-1, 1)) * self._full_scale + self._zero)
            numbers = levels.clip(np.iinfo(self._dtype).min, np.iinfo(self._dtype).max)
        return numbers.astype(self._dtype, copy=False).tobytes()

    def clips(self, samples: np.ndarray) -> bool:
        return self.kind != "f" and bool((np.abs(self._interleave(samples)) > 1).any())

    @property
    def _dtype(self) -> np.dtype:
        return np.dtype(f"{self.byte_order}{self.kind}{self.width}")

    @property
    def _full_scale(self) -> int:
        return 1 << (8 * self.width - 1)

    @property
    def _zero(self) -> float:
        if self.zero_level is not None:
            return self.zero_level
        return self._full_scale if self.kind == "u" else 0

    def _interleave(self, samples: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(samples) and not self.is_complex:
            raise ValueError("complex samples do not fit a real format; use cf32")
        return np.ascontiguousarray(samples, np.complex64 if self.is_complex else np.float32).view(np.float32)

    def _widen_24_bits(self, data: bytes | memoryview) -> np.ndarray:
        triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
        words = np.zeros((len(triples), 4), np.uint8)
        words[:, 1:] = triples[:, ::-1] if self.byte_order == ">" else triples
        return words.view("<i4").ravel() >> 8
