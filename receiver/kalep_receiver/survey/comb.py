"""Data that repeats makes a spectrum of evenly spaced lines. They hold all there is to know of the signal."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from kalep_receiver.survey.spectrum import Band, Narrow
from kalep_receiver.survey.strobes import mixed_down

_ALIKE = 0.85  # the correlation of one period with the next
_LEAST_PERIODS, _FOLDED_PERIODS = 4, 32
_LEAST_LINES = 5  # fewer are tones
_FINE = 8  # lags a sample


class Comb(NamedTuple):
    """Frequencies are in cycles a sample of the input."""

    lines: np.ndarray  # their amplitudes, from the lowest up
    lowest: float
    spacing: float
    span: range  # the input samples that show it

    @property
    def edges(self) -> tuple[int, int]:
        """The lines between which 99% of the power lies."""
        shares = np.cumsum(np.abs(self.lines) ** 2)
        low, high = np.searchsorted(shares / shares[-1], [0.005, 0.995])
        return int(low), int(high)

    @property
    def band(self) -> Band:
        return Band(*(self.lowest + edge * self.spacing for edge in self.edges))


def find_comb(narrow: Narrow) -> Comb | None:
    if not (repeat := _repeat(narrow.samples)):
        return None
    period, offset = repeat
    count = round(period * min(len(narrow.samples) // period, _FOLDED_PERIODS))
    first = (len(narrow.samples) - count) // 2
    part = mixed_down(narrow.samples[first : first + count], offset) * np.hanning(count)
    numbers, size = np.arange(-int(period / 2), int(period / 2) + 1), fft.next_fast_len(16 * count)
    # With its middle at time 0, the part's transform has the same phase all over a line's peak.
    spectrum = fft.fft(np.roll(np.pad(part, (0, size - count)), -(count // 2)))
    lines = spectrum[np.round(numbers / period * size).astype(int)]
    power = np.abs(lines) ** 2
    if np.count_nonzero(power > 0.02 * power.max()) < _LEAST_LINES:
        return None
    lowest = narrow.centre + (offset + numbers[0] / period) * narrow.scale
    span = range(narrow.first, narrow.first + round(len(narrow.samples) / narrow.scale))
    comb = Comb(lines, float(lowest), narrow.scale / period, span)
    low, high = comb.edges
    start, stop = max(low - (high - low), 0), high + (high - low) + 1
    return comb._replace(lines=lines[start:stop], lowest=comb.lowest + start * comb.spacing)


def _repeat(samples: np.ndarray) -> tuple[float, float] | None:
    """The period in samples, and the frequency of a line. A carrier turns each period against the last."""
    count, size = len(samples), fft.next_fast_len(2 * len(samples))
    power, padded = np.abs(fft.fft(samples, size)) ** 2, np.zeros(_FINE * size, np.complex64)
    padded[np.arange(size) - size // 2] = fft.fftshift(power)
    lags = np.arange(_FINE * count // _LEAST_PERIODS)
    correlation = fft.ifft(padded)[: len(lags)] / (1 - lags / (_FINE * count))
    likeness = np.abs(correlation) / (np.abs(correlation[0]) + 1e-30)
    likeness[: (likeness < 0.5).argmax() or len(lags)] = 0
    if likeness.max(initial=0) < _ALIKE:
        return None
    start = int((likeness > 0.97 * likeness.max()).argmax())
    lag = start + int(likeness[start : start + start // 4 + 1].argmax())
    period, turn, multiple = float(lag), float(np.angle(correlation[lag])), 2
    while multiple <= _FOLDED_PERIODS and multiple * period + _FINE < len(lags):  # later peaks refine both
        start = round(multiple * period) - _FINE // 2
        lag = start + int(likeness[start : start + _FINE + 1].argmax())
        turn += np.angle(correlation[lag] * np.exp(-1j * multiple * turn)) / multiple
        period, multiple = lag / multiple, 2 * multiple
    return period / _FINE, turn / (2 * np.pi) * _FINE / period
