"""Whether a model's decisions are the signal's symbols. Wrong decisions fit any samples a little."""

import numpy as np
from scipy import fft, signal

from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import BLOCK

_SPARE_BITS = 0.1
_BINS = 32
_WINDOW = np.hanning(_BINS + 2)[1:-1]
_LOST_OF, _LOST = 32, 20  # blocks


def is_explained(segment: Segment) -> bool:
    """Whether the decisions are random, and remove more of the samples than so many bits could remove of noise."""
    symbols, periods = segment.symbols, np.flatnonzero(segment.recording.is_present[: segment.symbols.length])
    if len(periods) < 4 * _BINS:
        return True  # too few to tell
    means = symbols.means[symbols.lead + periods]
    repeats = max(abs(np.vdot(means[lag:], means[:-lag])) for lag in range(1, 5)) / len(means)
    points = symbols.modulation.points
    counts = np.bincount(np.abs(means[:, None] - points).argmin(axis=1), minlength=len(points))
    # A signal of a smaller constellation fits too, on half of the points or fewer.
    is_random = repeats < 0.8 and np.mean(counts > 0.1 * counts.mean()) > 0.5
    return bool(is_random and _capacity(segment, periods) > symbols.modulation.bits_per_symbol + _SPARE_BITS)


def lost_at(segment: Segment) -> int | None:
    """The symbol from which the model no longer explains the signal, if there is one."""
    is_misfit = segment.noise.by_block(segment.stop) > segment.noise.density
    counts = np.convolve(is_misfit, np.ones(_LOST_OF))[_LOST_OF - 1 :]
    if counts.max() > _LOST:
        first = int(np.argmax(counts > _LOST))
        return BLOCK * (first + int(np.argmax(is_misfit[first:]))) - segment.delay
    return None if is_explained(segment) else 0


def _capacity(segment: Segment, periods: np.ndarray) -> float:
    """In bits a symbol. The noise is the residual behind the matched filter, where wrong decisions leave theirs."""
    channel, left = segment.channel, segment.samples - segment.predict()
    is_real = segment.symbols.modulation.dimensions == 1
    gains = np.ones((1, 1)) if channel.gains is None else channel.gains.T.conj()
    matched = signal.fftconvolve(left * gains[:, None], channel.shapes[:, :, ::-1].conj(), "valid", axes=2)
    matched = matched.sum(axis=(0, 1))[periods[: len(periods) // _BINS * _BINS]].reshape(-1, _BINS)
    spectra = np.abs(fft.fft((matched.real if is_real else matched) * _WINDOW)) ** 2

    size = _BINS * (2 + segment.lags // 16)
    strengths = np.mean(np.abs(gains[:, periods if gains.size > 1 else [0]]) ** 2, axis=1)
    powers = strengths @ np.sum(np.abs(fft.fft(channel.shapes, size)) ** 2, axis=1)
    powers = (powers + np.roll(powers[::-1], 1)) / 2 if is_real else powers
    through_window = fft.ifft(fft.fft(powers) * fft.fft(np.abs(fft.fft(_WINDOW, size)) ** 2)).real / size
    noises = np.median(spectra, axis=0) / np.log(2) / through_window[:: size // _BINS]
    return float(np.log2(1 + powers[:: size // _BINS] / (noises + 1e-20)).mean() / (1 + is_real))
