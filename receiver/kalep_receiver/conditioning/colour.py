"""Coloured noise. A short prediction filter makes it white, and from then on counts as part of the channel."""

import numpy as np
from scipy import fft

from kalep_receiver.conditioning.sampling import Sampler
from kalep_receiver.sums import toeplitz

_BINS = 32
_LEAST_GAIN_DB = 0.5
_LEAST_PIECES = 6


def noise_spectra(residual: np.ndarray) -> np.ndarray:
    """The power spectra of overlapping pieces of noise, which has a row for each phase."""
    series = residual.T.ravel()
    if len(series) < _BINS:
        return np.zeros((0, _BINS))
    pieces = np.lib.stride_tricks.sliding_window_view(series, _BINS)[:: _BINS // 2]
    return np.abs(fft.fft(pieces * np.hanning(_BINS + 2)[1:-1].astype(np.float32))) ** 2


def better_whitener(spectra: np.ndarray, sampler: Sampler, whitener: np.ndarray) -> np.ndarray | None:
    """The filter to use instead of `whitener`, if the noise behind that is clearly not white."""
    if len(spectra) < _LEAST_PIECES:
        return None
    passed = np.abs(fft.fft(sampler.filter, 2 * _BINS)[::2]) ** 2
    in_band = passed > 0.7
    density = spectra.mean(axis=0) / passed.clip(0.7) + 1e-30
    gain_db = 10 * np.log10(density[in_band].mean()) - 10 * np.log10(density[in_band]).mean()
    if gain_db < _LEAST_GAIN_DB + 10 / len(spectra):  # chance gives about 2.5 / len(spectra)
        return None
    density /= np.abs(fft.fft(whitener, _BINS)) ** 2
    bins = np.arange(_BINS)
    density = np.interp(bins, bins[in_band], density[in_band], period=_BINS)
    correlation = fft.ifft(density + 1e-3 * density.max())[: 3 * sampler.phases + 3]
    taps = np.r_[1, -np.linalg.solve(toeplitz(correlation[:-1]), correlation[1:])]
    return (taps / np.linalg.norm(taps)).astype(np.complex64)
