"""A spectrum's density and tones, and a band of it brought to baseband."""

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

    def overlap(self, other: "Band") -> float:
        """The width that both cover, over that which either covers."""
        shared = max(min(self.high, other.high) - max(self.low, other.low), 0)
        return shared / (self.width + other.width - shared)


class Narrow(NamedTuple):
    """A band of the input at baseband."""

    samples: np.ndarray
    first: int  # the input sample at which they start
    centre: float
    scale: float  # how many there are for each of the input's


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


def weighted(samples: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """This width around 0, with tones cut down: once with its edges raised, and once with them lowered."""
    is_inside = np.abs(fft.fftfreq(len(samples))) < width / 2
    spectrum = fft.fft(samples) * is_inside
    power = np.abs(spectrum).astype(float) ** 2 + 1e-30
    smooth = ndimage.uniform_filter1d(power, max(len(power) // 200, 16), mode="wrap").clip(0)
    level = np.quantile(smooth[is_inside], 0.65) + 1e-30
    spectrum, smooth = spectrum * np.sqrt(np.minimum(1 / level, 10 / power)), smooth / level
    gains = 1 / np.sqrt(np.minimum(smooth, 3) + 0.1), np.sqrt(np.minimum(smooth, 1))
    flat, peaked = (fft.ifft((spectrum * gain).astype(np.complex64)) for gain in gains)
    return flat, peaked


class Channelizer:
    """Cuts bands out of some samples. Those of one span share its transform."""

    def __init__(self, samples: np.ndarray) -> None:
        self._samples, self._span, self._spectrum = samples, range(0), np.empty(0, np.complex64)

    def cut(self, span: range, centre: float, width: float, scale: float) -> Narrow:
        """At about this centre and scale. Real samples lose their mirror image, unless the centre is 0."""
        if span != self._span:
            part = self._samples[span.start : span.stop]
            self._span, self._spectrum = span, fft.fft(part, fft.next_fast_len(len(part)))
        size = len(self._spectrum)
        count, middle = max(round(size * scale), 1), round(centre * size)
        half = min(int(width * size / 2), (count - 1) // 2, (size - 1) // 2)
        kept, spectrum = np.arange(-half, half + 1), np.zeros(count, np.complex64)
        if middle and np.isrealobj(self._samples):
            kept = kept[(middle + kept > 0) & (middle + kept < size / 2)]
        spectrum[kept] = self._spectrum[(middle + kept) % size]
        return Narrow(fft.ifft(spectrum) * (count / size), span.start, middle / size, count / size)
