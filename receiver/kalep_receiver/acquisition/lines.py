"""The spectral lines that show a signal's clock and carrier before any symbol is known."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from kalep_receiver.peaks import peak_offset

MAX_CLOCK_OFFSET = 0.006

_BANDS = 4
_CLOCK_PEAK = 7.0  # times the mean of a sum over the bands; noise passes that once in 1e8
_MAX_SWEEP = 48  # bins, over which the carrier may move within a block
_CLEAR, _BEYOND = 0.1, 24  # a line with this share of the power ends the search, if that many bins more add nothing


class Chirp(NamedTuple):
    frequency: float  # at symbol 0, in cycles a symbol
    drift: float  # of that, in a symbol
    strength: float  # the line's power over the mean

    def phasors(self, times: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * times * (self.frequency + self.drift / 2 * times)).astype(np.complex64)


def clock_offset_of(samples: np.ndarray, rolloff: float) -> float | None:
    """By how much a symbol is longer than two samples, if the signal has a clock.

    The two edges of its band carry the same symbols, one symbol rate apart. Echoes turn them differently from place to
    place, so each of a few parts of an edge is compared on its own.
    """
    size = 2 * fft.next_fast_len(len(samples) // 2)
    spectrum = fft.fftshift(fft.fft(samples, size))
    spectrum /= np.sqrt(ndimage.uniform_filter1d(np.abs(spectrum) ** 2, size // 64)) + 1e-20
    width = max(round(0.8 * rolloff * size / 2 / _BANDS), 8)
    reach = round(MAX_CLOCK_OFFSET * size / 2) + 1
    powers, fine = 0.0, 4 * fft.next_fast_len(width + 2 * reach)
    for first in size // 4 + (np.arange(_BANDS) - _BANDS // 2) * width:
        lower = spectrum[first : first + width]
        upper = spectrum[first + size // 2 - reach :][: width + 2 * reach]
        product = fft.ifft(upper, fine // 2) * fft.ifft(lower, fine // 2).conj()
        powers = powers + np.abs(fft.fft(product, 4 * fine)[: 16 * reach]) ** 2 / width * (fine // 2) ** 2
    best = int(np.argmax(powers))
    return (reach - best / 8) / (size / 2) if np.max(powers) > _BANDS * _CLOCK_PEAK else None


def has_band(samples: np.ndarray) -> bool:
    """Whether samples at two a symbol are clearly stronger within the symbol rate's band than beside it."""
    powers, distances = np.abs(fft.fft(samples)) ** 2, np.abs(fft.fftfreq(len(samples)))
    return bool(np.median(powers[distances < 0.15]) > 2 * np.median(powers[(distances > 0.3) & (distances < 0.37)]))


def carrier_chirp(powers: np.ndarray, order: int, max_offset: float) -> Chirp:
    """From rows of the samples or symbols to the power `order`, which takes their data off."""
    count, best = powers.shape[1], _best_chirp(powers, order, max_offset, 0.0)
    if best.strength < _CLEAR * count:  # it may move faster than any sweep, but not within a quarter of the block
        early = _best_chirp(powers[:, : count // 4], order, max_offset, 0.0)
        if early.drift and early.strength > best.strength / 2:
            best = max(best, _best_chirp(powers, order, max_offset, early.drift), key=lambda each: each.strength)
    return best


def _best_chirp(powers: np.ndarray, order: int, max_offset: float, drift: float) -> Chirp:
    """Of those near this drift."""
    count, size = powers.shape[1], fft.next_fast_len(4 * powers.shape[1])
    frequencies, squares = fft.fftfreq(size) / order, (np.arange(count) / count) ** 2
    allowed, best = np.abs(frequencies) <= max_offset + 1 / size, Chirp(0.0, 0.0, 0.0)
    for step in sorted(range(-_MAX_SWEEP * order, _MAX_SWEEP * order + 1, 2), key=abs):
        if best.strength > _CLEAR * count and abs(step) > abs(best.drift - drift) * order * count**2 + _BEYOND:
            break
        sweep = drift * order * count**2 + step
        unswept = powers * np.exp(-1j * np.pi * sweep * squares).astype(np.complex64)
        spectrum = np.sum(np.abs(fft.fft(unswept, size)) ** 2, axis=0)
        peak = int(np.argmax(spectrum * allowed))
        before, top, after = np.log(spectrum.take([peak - 1, peak, peak + 1], mode="wrap") + 1e-30)
        shift = peak_offset(before, top, after)
        strength = float(np.exp(top - shift * (before - after) / 4) / (spectrum.mean() + 1e-30))
        if strength > best.strength + 4 * (sweep != 0 and not best.drift):
            best = Chirp(float(frequencies[peak]) + shift / size / order, sweep / order / count**2, strength)
    return best
