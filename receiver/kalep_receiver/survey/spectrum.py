"""The tones and the occupied bands of a spectrum."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

_TONE_RATIO = 20  # over the bins beside it
_RANGE = 1e-3  # what is weaker than this share of the highest density counts as floor


class Band(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2


def density(samples: np.ndarray, bins: int) -> np.ndarray:
    """Welch's estimate, from -1/2 up."""
    return fft.fftshift(signal.welch(samples, nperseg=bins, detrend=False, return_onesided=False)[1])


def bins_for(count: int, averages: int, most: int) -> int:
    return int(min(2 ** np.floor(np.log2(max(count / averages, 32))), most))


def find_tones(samples: np.ndarray, is_real: bool) -> list[float]:
    """Up to eight, the strongest first."""
    power = density(samples, bins_for(len(samples), 16, 8192))
    around = ndimage.median_filter(power, 17, mode="wrap")
    is_peak = power == ndimage.maximum_filter1d(power, 7, mode="wrap")
    places = np.flatnonzero(is_peak & (power > _TONE_RATIO * around) & (power > _RANGE * power.max()))
    tones = places[np.argsort(-power[places])] / len(power) - 0.5
    return [float(tone) for tone in tones if tone > 0 or not is_real][:8]


def find_bands(samples: np.ndarray, is_real: bool) -> list[Band]:
    """The stretches that stand above the floor, the strongest first. Tones are none."""
    bins = bins_for(len(samples), 64, 8192)
    raw, first = density(samples, bins), bins // 2 * is_real
    power = ndimage.median_filter(raw, 11, mode="wrap")[first:]
    floor = max(np.quantile(power, 0.1), _RANGE * power.max(), 1e-9 * raw.max())
    margin = 1.15 + 3 * np.sqrt(bins / len(samples))
    edges = np.flatnonzero(np.diff(np.r_[0, power > margin * floor, 0])).reshape(-1, 2)
    runs = [run for run in _bridged(edges.tolist()) if run[1] - run[0] >= 6]
    runs.sort(key=lambda run: -power[run[0] : run[1]].sum())
    bands = []
    for start, stop in runs:
        shares = np.cumsum(np.maximum(power[start:stop] - floor, 0))
        low, high = first + start + np.searchsorted(shares / shares[-1], [0.001, 0.999])
        bands.append(Band(float(low - 0.5) / bins - 0.5, float(high + 0.5) / bins - 0.5))
    return bands


def _bridged(runs: list[list[int]]) -> list[list[int]]:
    """A channel's null does not split a signal in two."""
    for place in range(len(runs) - 1, 0, -1):
        (start, stop), (next_start, next_stop) = runs[place - 1 : place + 1]
        if next_start - stop < 0.25 * max(stop - start, next_stop - next_start):
            runs[place - 1 : place + 1] = [[start, next_stop]]
    return runs


def baseband(samples: np.ndarray, centre: float, rate: float, width: float) -> tuple[np.ndarray, float]:
    """The `width` around `centre`, at about `rate` samples for each of the input's; and the exact rate."""
    size = fft.next_fast_len(len(samples))
    count = max(round(size * rate), 1)
    mixed = samples * np.exp(-2j * np.pi * centre * np.arange(len(samples)))
    half = min(int(width * size / 2), (count - 1) // 2, (size - 1) // 2)
    kept, spectrum = np.arange(-half, half + 1), np.zeros(count, complex)
    spectrum[kept] = fft.fft(mixed, size)[kept]
    return fft.ifft(spectrum) * count / size, count / size
