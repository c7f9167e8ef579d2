"""A frequency and phase shift whose phase follows from the sample's position alone."""

from fractions import Fraction

import numpy as np

_STRIDE = 1024


class Oscillator:
    def __init__(self, cycles_per_sample: float, phase_deg: float = 0.0) -> None:
        self._frequency, self._phase = Fraction(cycles_per_sample), phase_deg / 360
        self._fine = np.exp(2j * np.pi * cycles_per_sample * np.arange(_STRIDE)).astype(np.complex64)
        self.reset()

    def reset(self, position: int = 0) -> None:
        self.position = position

    def process(self, chunk: np.ndarray) -> np.ndarray:
        stride, skip = divmod(self.position, _STRIDE)
        self.position += len(chunk)
        start = float(self._frequency * stride * _STRIDE % 1) + self._phase
        turns = start + float(self._frequency * _STRIDE % 1) * np.arange((skip + len(chunk)) // _STRIDE + 1)
        carrier = np.outer(np.exp(2j * np.pi * turns).astype(np.complex64), self._fine).ravel()
        return chunk * carrier[skip : skip + len(chunk)]

    def flush(self) -> np.ndarray:
        self.reset()
        return np.empty(0, np.complex64)
