"""A frequency and phase shift whose phase follows from the sample's position alone."""

from fractions import Fraction

import numpy as np

from kalep_signal.chain import Chain, Elementwise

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


def upconverter(cycles_per_sample: float, level: float = 1.0) -> Chain:
    """From x to the real signal 2 Re(x exp(jwt)), which mixing down and filtering turn back into x."""
    return Chain(Oscillator(cycles_per_sample), Elementwise(lambda samples: samples.real * np.float32(2 * level)))
