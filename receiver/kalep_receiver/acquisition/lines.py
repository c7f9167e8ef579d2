"""The spectral lines that show a signal's clock and carrier before any symbol is known."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from kalep_receiver.peaks import peak_offset
from kalep_signal.modulation import Modulation

MAX_CLOCK_OFFSET = 0.006
LEAST_LINE = 20.0  # times the mean of the bins; noise passes that once in 5e8

_BANDS = 4
_CLOCK_PEAK = 7.0  # times the mean of a sum over the bands; noise passes that once in 1e8
_MAX_DRIFT = 2.5e-4  # of the symbol rate in a symbol, which is 360 Hz/s at 1200 Bd
_GLANCE = 256  # symbols, in which every drift is tried
_NEAR = 32  # bins, over which a line may sweep beyond the drift that was expected
_CLEAR = 0.25  # a line with this share of the power ends the search
_MOST_LINES = 8
_SIDE_WINDOW = 48  # symbols; it lets through both lines of an offset modulation, whatever its clock
_PHASE_WINDOWS = (1025, 513, 257, 129, 65, 33, 17)  # symbols, over which a carrier with phase noise is averaged


class Chirp(NamedTuple):
    frequency: float  # at symbol 0, in cycles a symbol
    drift: float  # of that, in a symbol
    strength: float  # the line's power over the mean

    def phases(self, times: np.ndarray) -> np.ndarray:
        return 2 * np.pi * times * (self.frequency + self.drift / 2 * times)

    def phasors(self, times: np.ndarray) -> np.ndarray:
        return np.exp(1j * self.phases(times)).astype(np.complex64)


class Clock(NamedTuple):
    time: float = 0.0  # of the first symbol, in symbols
    offset: float = 0.0
    strength: float = np.inf  # as for a `Chirp`
    rival: float = 0.0  # that of the strongest line at any rate


STILL = Chirp(0.0, 0.0, np.inf)


@functools.cache
def order_of(modulation: Modulation) -> int:
    """The power that takes the data off its symbols."""
    return next(n for n in (2, 4, 8, 12, 16, 32, 64) if abs(np.mean(modulation.points**n)) > 0.05 or n == 64)


def without_data(values: np.ndarray, modulation: Modulation) -> np.ndarray:
    """That power of values of unit size, with the phase 0 if they lie as the points do."""
    order, sizes = order_of(modulation), np.abs(values) + np.float32(1e-9)
    mean = complex(np.mean(modulation.points**order))
    return (values / sizes) ** order * sizes.clip(max=1.5) ** min(order, 4) * np.complex64(mean.conjugate() / abs(mean))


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


def offset_clock_line(rows: np.ndarray, lowest: float, highest: float) -> np.ndarray | None:
    """An offset modulation's envelope has none, but its square has two lines, which lie one symbol rate apart.

    `rows` has each symbol's samples. The carrier lies between the two frequencies.
    """
    squares, signs = (rows / (np.abs(rows).mean() + 1e-20)) ** 2, np.resize([1, -1], len(rows)).astype(np.float32)
    sides = [squares @ turning(side, rows.shape[1]) * signs for side in (0.5, -0.5)]
    chirp = max((carrier_chirp(each, 2, lowest, highest) for each in sides), key=lambda each: each.strength)
    back = chirp.phasors(np.arange(len(rows))).conj() ** 2
    upper, lower = (ndimage.uniform_filter1d(each * back, _SIDE_WINDOW) for each in sides)
    return upper * lower.conj() if chirp.strength > 0.7 * LEAST_LINE else None


def turning(frequency: float, count: int) -> np.ndarray:
    """What takes a line of this frequency out of a symbol's `count` samples."""
    return np.exp(-2j * np.pi * frequency * np.arange(count) / count).astype(np.complex64)


def clock_of(line: np.ndarray) -> Clock:
    """From one phasor a symbol that turns as the clock lags."""
    size = 8 * fft.next_fast_len(len(line))
    reach = round(MAX_CLOCK_OFFSET * size) + 1
    spectrum = fft.fft(line, size)
    near = spectrum.take(np.arange(-reach, reach + 1), mode="wrap")
    energy = (
        np.median(np.abs(spectrum[::8]) ** 2) / np.log(2) + 1e-4 * np.sum(np.abs(line) ** 2) + 1e-30
    )  # of the floor
    powers, rival = np.abs(near) ** 2 / energy, float(np.abs(spectrum).max() ** 2 / energy)
    powers[reach] += 2  # nats, in favour of a clock that is right
    best = int(powers.argmax())
    return Clock(
        float(-np.angle(near[best]) / (2 * np.pi)), 1 / (1 + (best - reach) / size) - 1, float(powers[best]), rival
    )


def carrier_chirp(powers: np.ndarray, order: int, lowest: float, highest: float) -> Chirp:
    """From samples or symbols to the power `order`. The frequency must be within the limits at some time.

    A long look finds a weak line, but only near a drift that is expected. Short looks say which that may be.
    """
    best = _strongest(powers[None], order, lowest, highest, 0.0, 0)
    if best.strength > _CLEAR * len(powers) * 3:
        return best
    best, drift, count = _strongest(powers[None], order, lowest, highest, 0.0, _NEAR), 0.0, _GLANCE
    if best.strength > _CLEAR * len(powers):
        return best
    sweep = round(_MAX_DRIFT * order * min(count, len(powers)) ** 2)
    while 2 * count <= len(powers):
        parts = powers[: len(powers) // count * count].reshape(-1, count)[:8]
        slack = _MAX_DRIFT * len(powers)
        short = _strongest(parts, order, lowest - slack, highest + slack, drift, sweep)
        if short.strength < 0.6 * LEAST_LINE:
            return best
        drift, count, sweep = short.drift, 4 * count, _NEAR
    swept = _strongest(powers[None], order, lowest, highest, drift, max(sweep, _NEAR))
    return swept if swept.strength > best.strength + 4 else best


def others_beside(chirp: Chirp, powers: np.ndarray, order: int, lowest: float, highest: float) -> list[Chirp]:
    """A short pattern of QAM has a comb of lines, and its carrier's need not be the strongest."""
    count, size = len(powers), fft.next_fast_len(16 * len(powers))
    still = powers * Chirp(0.0, chirp.drift, 0.0).phasors(np.arange(count)).conj() ** order
    strengths = np.abs(fft.fft(still, size)) ** 2 / np.sum(np.abs(powers) ** 2)
    frequencies, slack = fft.fftfreq(size) / order, abs(chirp.drift) * count
    is_line = strengths == ndimage.maximum_filter1d(strengths, 8 * size // count, mode="wrap")
    is_line &= (strengths > max(LEAST_LINE / 4, chirp.strength / 100)) & (
        abs(frequencies - chirp.frequency) > 1 / count
    )
    found = np.flatnonzero(is_line & (frequencies > lowest - slack) & (frequencies < highest + slack))
    found = found[np.argsort(-strengths[found])][:_MOST_LINES]
    return [Chirp(float(frequencies[each]), chirp.drift, float(strengths[each])) for each in found]


@functools.lru_cache(8)
def _sweeps(count: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Bins over which a line may move within so many symbols, and the factors that hold it still in their middle."""
    sweeps = 2 * np.arange(-(most // 2), most // 2 + 1)
    angles = np.outer(sweeps, -np.pi * (np.arange(count) / count - 0.5) ** 2).astype(np.float32)
    return sweeps, np.cos(angles) + 1j * np.sin(angles)


def _strongest(rows: np.ndarray, order: int, lowest: float, highest: float, drift: float, sweep: int) -> Chirp:
    """The strongest line in any row, of those within `sweep` bins of this drift."""
    count, size = rows.shape[1], fft.next_fast_len(2 * rows.shape[1])
    sweeps, factors = _sweeps(count, sweep)
    if drift:
        rows = rows * np.exp(-1j * np.pi * order * drift * (np.arange(count) - count / 2) ** 2).astype(np.complex64)
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-20))
    frequencies, slack = fft.fftfreq(size) / order, abs(drift) * count / 2 + 1 / size
    bins = np.flatnonzero((frequencies >= lowest - slack) & (frequencies <= highest + slack))
    if not len(bins):
        return Chirp(0.0, 0.0, 0.0)
    spectra = fft.fft(rows[:, None] * factors, size, overwrite_x=True)
    powers = np.abs(spectra[:, :, bins]) ** 2 - 4 * (sweeps[:, None] != 0)
    row, swept, place = np.unravel_index(powers.argmax(), powers.shape)
    before, top, after = np.log(np.abs(spectra[row, swept].take(bins[place] + np.arange(-1, 2), mode="wrap")) + 1e-15)
    shift, drift = peak_offset(before, top, after), drift + sweeps[swept] / order / count**2
    frequency = frequencies[bins[place]] + shift / size / order - drift * count / 2
    return Chirp(float(frequency), float(drift), float(np.exp(2 * top - shift * (before - after) / 2)))


def wander_of(values: np.ndarray, modulation: Modulation) -> np.ndarray:
    """The phase by which each value is off the constellation: one for all, or a sliding mean if that is nearer."""
    powers, order, every = without_data(values, modulation), order_of(modulation), max(len(values) // 1024, 1)
    # Each symbol's phase comes from its neighbours alone, so that a short window gains nothing by fitting the noise.
    windows = [each for each in _PHASE_WINDOWS if each < len(values)]
    sums = [
        powers.sum() - powers,
        *(n * ndimage.uniform_filter1d(powers, n, mode="constant") - powers for n in windows),
    ]
    phases = np.unwrap(np.angle(sums)) / order
    rotated = values[::every] * np.exp(-1j * phases[:, ::every]).astype(np.complex64)
    misses = np.mean(np.abs(rotated - modulation.points.astype(np.complex64)[:, None, None]).min(axis=0) ** 2, axis=1)
    best = int(np.argmax(misses < 1.02 * misses.min() + 1e-9))
    return phases[best] if best else np.full(len(values), np.angle(powers.sum()) / order)
