"""The spectrum of the latest input, for a display. It is worked out only when it is asked for."""

from typing import NamedTuple

import numpy as np

_BINS = 256
_KEPT = 64 * _BINS  # samples; so many average the noise to about 0.4 dB


class Levels(NamedTuple):
    """The power in each bin. Frequencies are in cycles a sample, and a complex tone of amplitude 1 has 0 dB."""

    first: float
    step: float
    levels_db: np.ndarray


class InputSpectrum:
    def __init__(self) -> None:
        self._samples: np.ndarray = np.empty(0, np.float32)

    def add(self, samples: np.ndarray) -> None:
        self._samples = np.concatenate([self._samples, samples[-_KEPT:]])[-_KEPT:]

    def levels(self) -> Levels | None:
        """Real samples need only the positive half."""
        if len(self._samples) < _BINS:
            return None
        window = np.blackman(_BINS + 1)[:-1]
        pieces = np.lib.stride_tricks.sliding_window_view(self._samples, _BINS)[:: _BINS // 2]
        powers = np.mean(np.abs(np.fft.fft(pieces * (window / window.sum()))) ** 2, axis=0)
        levels_db = 10 * np.log10(powers + 1e-20)
        if self._samples.imag.any():
            return Levels(-0.5, 1 / _BINS, np.fft.fftshift(levels_db))
        return Levels(0.0, 1 / _BINS, levels_db[: _BINS // 2 + 1])
