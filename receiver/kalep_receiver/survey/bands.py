"""Where in frequency and time some samples may hold signals, however narrow or short."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage, signal

from kalep_receiver.survey.spectrum import Band, bins_for

_MOST_BINS, _MOST_ROWS = 1 << 16, 128
_COARSEST_BINS = 512
_RANGE = 1e-4  # what is weaker than this share of the highest density counts as floor
_DEPTHS_DB = (5, 18)  # below a peak, at which its band is taken
_SAME_BAND = 0.7  # the overlap from which two bands are one


class Spectrogram:
    def __init__(self, samples: np.ndarray) -> None:
        self._count, self._bins = len(samples), bins_for(len(samples), 64, _MOST_BINS)
        self._first = self._bins // 2 * np.isrealobj(samples)
        pieces = samples[: len(samples) // self._bins * self._bins].reshape(-1, self._bins)
        rows, window = np.array_split(pieces, min(len(pieces), _MOST_ROWS)), np.hanning(self._bins).astype(np.float32)
        power = np.array([np.mean(np.abs(fft.fft(row * window)) ** 2, axis=0) for row in rows])
        self._power, self._pieces = fft.fftshift(power, axes=1)[:, self._first :], len(pieces)
        self._edges = self._bins * np.cumsum([0, *map(len, rows)])

    def bands(self) -> list[Band]:
        """The strongest first. One may lie within another, as a signal does within a radio's passband."""
        bands: list[Band] = []
        found = sorted(self._peaks(), key=self.power_in, reverse=True)
        for band in [*self.occupied(), *found]:
            if all(band.overlap(other) < _SAME_BAND for other in bands):
                bands.append(band)
        return bands

    def occupied(self) -> list[Band]:
        """The stretches that stand above the floor, the strongest first. Each holds 99.8% of its power above it."""
        group = max(self._bins // 8192, 1)
        raw = self._grouped(group).mean(axis=0)
        power = ndimage.median_filter(raw, 11, mode="nearest")
        floor = max(np.quantile(power, 0.1), 10 * _RANGE * power.max(), 1e-9 * raw.max())
        margin = 1.15 + 4 / np.sqrt(self._pieces * group)
        edges = np.flatnonzero(np.diff(np.r_[0, power > margin * floor, 0])).reshape(-1, 2)
        bands = []
        for start, stop in _bridged(edges.tolist()):
            shares = np.cumsum(np.maximum(power[start:stop] - floor, 0))
            low, high = start + np.searchsorted(shares / shares[-1], [0.001, 0.999])
            bands += [self._band(low - 0.5, high + 0.5, group)] if stop - start >= 6 else []
        return sorted(bands, key=self.power_in, reverse=True)

    def power_in(self, band: Band) -> float:
        return float(self._levels(band).mean())

    def loudest(self, band: Band, count: int) -> range:
        """Up to so many samples, in which the band is loudest."""
        if count >= self._count:
            return range(self._count)
        rows = max(count * len(self._power) // self._count, 1)
        row = int(np.convolve(self._levels(band), np.hanning(rows + 2)[1:-1], "same").argmax())
        first = np.clip((self._edges[row] + self._edges[row + 1] - count) // 2, 0, self._count - count)
        return range(first, first + count)

    def _levels(self, band: Band) -> np.ndarray:
        low, high = (max(round((edge + 0.5) * self._bins) - self._first, 0) for edge in band)
        return self._power[:, low : high + 1].sum(axis=1)

    def _grouped(self, group: int) -> np.ndarray:
        return self._power.reshape(len(self._power), -1, group).mean(axis=2)

    def _band(self, low: float, high: float, group: int) -> Band:
        places = (self._first + max((edge + 0.5) * group - 0.5, 0) for edge in (low, high))
        return Band(*(float(place / self._bins - 0.5) for place in places))

    def _peaks(self) -> Iterator[Band]:
        """At each resolution, in the mean spectrum and in the highest that any moment has."""
        coarsest = max(self._bins // _COARSEST_BINS, 1)
        for group in {max(coarsest // 4**step, 1) for step in range(5)}:
            power, averages = self._grouped(group), self._pieces * max(group / 2, 1)
            smooth = ndimage.uniform_filter1d(power, 3, axis=1)
            for spectrum, count in (power.mean(axis=0), averages), (smooth.max(axis=0), 4 * averages / len(power)):
                for low, high in _humps(spectrum, 0.7 + 20 / np.sqrt(count)):
                    if high - low >= 8 and (high - low < 64 or group == coarsest):
                        yield self._band(low, high, group)


def _humps(spectrum: np.ndarray, least_db: float) -> Iterator[tuple[float, float]]:
    """The edges, in bins, of what stands so far above its surroundings."""
    power = ndimage.median_filter(spectrum, 9, mode="nearest")
    levels = 10 * np.log10(np.maximum(power, _RANGE * power.max() + 1e-9 * spectrum.max() + 1e-30))
    levels = np.pad(levels, 1, constant_values=np.quantile(levels, 0.1))
    peaks, shape = signal.find_peaks(levels, prominence=least_db)
    for depth_db in _DEPTHS_DB:
        depths = np.minimum(depth_db, 0.7 * shape["prominences"]).astype(float)
        lows, highs = signal.peak_widths(levels, peaks, 1, (depths, shape["left_bases"], shape["right_bases"]))[2:]
        yield from zip(lows - 1, highs - 1, strict=True)


def _bridged(runs: list[list[int]]) -> list[list[int]]:
    """A channel's null does not split a signal in two."""
    for place in range(len(runs) - 1, 0, -1):
        (start, stop), (next_start, next_stop) = runs[place - 1 : place + 1]
        if next_start - stop < 0.25 * max(stop - start, next_stop - next_start):
            runs[place - 1 : place + 1] = [[start, next_stop]]
    return runs
