"""The whitened matched filter of a static channel: one sample a symbol, white noise, and the fewest taps.

With an image, a frequency and its mirror are heard together. The filter then also reads the samples' conjugates, and
takes the mirrored symbols for interference, so that what it leaves is an ordinary channel.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from kalep_receiver import sums
from kalep_receiver.peaks import minimum_phase, shortest_span
from kalep_receiver.tracking.static import StaticChannel

_REACH = 64  # periods to each side of the taps, over which the filter is tapered off


class WhitenedFilter(NamedTuple):
    weights: np.ndarray  # a row for each phase, then for each phase's conjugate
    ahead: int  # output t reads up to period t + ahead
    taps: np.ndarray  # the channel that it leaves, of minimum phase
    left_out: float  # the power of what those taps do not explain
    channel: StaticChannel  # for which it was designed
    density: float

    def suits(self, channel: StaticChannel, density: float, allowed: float) -> bool:
        """Whether it may serve for this channel and noise too."""
        pairs = [(self.channel, channel), *([(self.channel.image, channel.image)] if channel.image else [])]
        if not 0.7 < density / self.density < 1.4 or bool(channel.image) != bool(self.channel.image):
            return False
        if channel is self.channel:
            return True
        return sum(np.sum(np.abs(old.taps - new.taps) ** 2) for old, new in pairs if old and new) < allowed

    def apply(self, samples: np.ndarray, periods: int) -> np.ndarray:
        """Output t hears symbol t through the first tap."""
        (phases, heard_periods), size = samples.shape, self.weights.shape[1]
        out, padded = np.zeros(periods, np.complex64), np.zeros(periods + size - 1, np.complex64)
        first = self.ahead - size + 1  # the period that `padded` starts with
        low, high = max(first, 0), min(first + len(padded), heard_periods)
        for number, row in enumerate(self.weights):
            heard = samples[number % phases, low:high]
            padded[low - first : high - first] = heard if number < phases else heard.conj()
            sums.add_convolution(row, padded, out)
        return out

    def spread(self, powers: np.ndarray) -> np.ndarray:
        """What becomes of a disturbance with this power in each period."""
        profile = np.sum(np.abs(self.weights) ** 2, axis=0)
        padding = max(-self.ahead, 0), max(self.ahead, 0)
        whole = np.pad(np.convolve(powers, profile / (profile.sum() + 1e-30)), padding)
        return whole[max(self.ahead, 0) :][: len(powers)]


def design(channel: StaticChannel, density: float, allowed: float) -> WhitenedFilter:
    """The filter may leave out the `allowed` power."""
    taps, lags = channel.taps, channel.taps.shape[1]
    size, power = max(512, 1 << (4 * lags).bit_length()), float(channel.powers.sum()) + 1e-20
    if channel.image:
        taps = np.concatenate([taps, channel.image.taps.conj()])
    matched = response = fft.fft(taps.astype(complex), size)
    if channel.image:
        mirrored = fft.fft(np.concatenate([channel.image.taps, channel.taps.conj()]).astype(complex), size)
        overlap = np.sum(mirrored.conj() * response, axis=0) / (density + np.sum(np.abs(mirrored) ** 2, axis=0))
        matched = response - mirrored * overlap
    gain = np.sum(matched.conj() * response, axis=0).real.clip(0)
    weights = fft.ifft((matched / minimum_phase(gain + allowed / 2)).conj())

    times = np.arange(-lags - _REACH, _REACH)
    beyond = np.maximum(np.maximum(times, -times - lags) - _REACH // 4, 0) / (0.75 * _REACH)
    weights = weights[:, times] * np.cos(0.5 * np.pi * beyond) ** 2
    low, high, _ = shortest_span(np.sum(np.abs(weights) ** 2, axis=0), allowed / 8 / power)
    weights = weights[:, low:high]
    spectra = fft.fft(weights, size)
    whole = fft.ifft(np.sum(spectra * response, axis=0))[: high - low + lags]
    start, stop, left_out = shortest_span(np.abs(whole) ** 2, allowed, most=lags)
    if channel.image:
        left_out += float(np.mean(np.abs(np.sum(spectra * mirrored, axis=0)) ** 2))
    if not channel.taps.imag.any():
        weights, whole = weights.real, whole.real
    weights = np.ascontiguousarray(weights, np.complex64)
    return WhitenedFilter(weights, start, whole[start:stop].astype(np.complex64), left_out, channel, density)
