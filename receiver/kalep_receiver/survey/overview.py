"""Level, DC, clipping and a waterfall of a stream of any length, in bounded memory."""

import numpy as np
from scipy import fft

from kalep_receiver.metering.clipping import Clipping

BINS = 512
_MAX_ROWS = 1024
_WINDOW = np.hanning(BINS + 1)[:-1] / np.sqrt(3 * BINS / 8)


class Overview:
    def __init__(self) -> None:
        self.clipping, self.samples, self.peak, self.is_real = Clipping(), 0, 0.0, True
        self._sum, self._energy = 0j, 0.0
        self._rows, self._counts = np.zeros((_MAX_ROWS, BINS)), np.zeros(_MAX_ROWS)
        self._rest: np.ndarray = np.empty(0)
        self._spectra, self._per_row = 0, 1

    @property
    def dc(self) -> complex:
        return self._sum / max(self.samples, 1)

    @property
    def power(self) -> float:
        return self._energy / max(self.samples, 1)

    @property
    def row_samples(self) -> int:
        return self._per_row * BINS

    @property
    def waterfall(self) -> np.ndarray:
        """Power by time and frequency, from -1/2 up. The mean of a row is the power at that time."""
        used = self._counts > 0
        return fft.fftshift(self._rows[used] / self._counts[used, None], axes=1)

    def add(self, samples: np.ndarray) -> None:
        if not len(samples):
            return
        self.clipping.add(samples)
        samples = samples.astype(complex)
        self.samples += len(samples)
        self.is_real &= not samples.imag.any()
        self.peak = max(self.peak, np.abs(samples.real).max(), np.abs(samples.imag).max())
        self._sum += samples.sum()
        self._energy += float(np.sum(np.abs(samples) ** 2))
        joined = np.concatenate([self._rest, samples])
        whole = len(joined) // BINS * BINS
        self._rest = joined[whole:].copy()
        if whole:
            self._add_spectra(np.abs(fft.fft(joined[:whole].reshape(-1, BINS) * _WINDOW)) ** 2)

    def _add_spectra(self, spectra: np.ndarray) -> None:
        while self._spectra + len(spectra) > _MAX_ROWS * self._per_row:
            self._rows, self._counts = _pairs_joined(self._rows), _pairs_joined(self._counts)
            self._per_row *= 2
        rows = (self._spectra + np.arange(len(spectra))) // self._per_row
        np.add.at(self._rows, rows, spectra)
        np.add.at(self._counts, rows, 1)
        self._spectra += len(spectra)


def _pairs_joined(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([rows[::2] + rows[1::2], np.zeros_like(rows[::2])])
