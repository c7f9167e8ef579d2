"""Rough guesses at a block's symbols from its samples alone, by a blind linear equalizer.

They are unique only up to a delay and the constellation's symmetry.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kalep_receiver.acquisition.lines import MAX_CLOCK_OFFSET, Chirp, carrier_chirp, clock_offset_of, has_band
from kalep_receiver.acquisition.sharpening import sharpened
from kalep_receiver.conditioning import tones
from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.conditioning.block_samples import BlockSamples, periods_for
from kalep_signal.modulation import Modulation

_STEPS = 30
_FEW_TAPS = 10  # a second try, too short for the parity checks of a PRBS to mislead it
_SEARCHED = 2048  # symbols
_LEAST_LINE = 20.0
_ROUNDING = 1e-9
_PHASE_WINDOWS = (65, 129, 257, 513, 1025)  # symbols, over which a carrier with phase noise is averaged


class Guess(NamedTuple):
    input: BlockSamples  # at the carrier's frequency
    symbols: np.ndarray
    clock_offset: float
    drift: float  # of the frequency, in a symbol
    wander: np.ndarray | None  # the carrier's phase at each symbol beyond those, if it has phase noise


def guesses_at(
    baseband: Baseband,
    modulation: Modulation,
    start: float,
    length: int,
    lags: int,
    max_offset: float,
    searches_clock: bool,
) -> tuple[Guess, ...]:
    """For the `length` symbols whose lag 0 is at this sample."""
    samples = baseband.samples.between(round(start), round(start) + baseband.phases * length)
    if not (level := float(np.sqrt(baseband.phases * np.mean(np.abs(samples.astype(complex)) ** 2)))):
        return ()

    def taken(frequency: float, offset: float) -> BlockSamples:
        input = BlockSamples(baseband, start, periods_for(length, lags), frequency, 1 / level, offset)
        input.set_clock(0.0, offset)
        input.set_tones(tones.follow((), input.taken.copy(), input.timing))
        return input

    plain = taken(0.0, 0.0)
    if np.mean(np.abs(plain.taken[:, :length]) ** 2) < _ROUNDING:  # there were only tones
        return ()
    offset = clock_offset_of(samples / np.float32(level), baseband.pulse.rolloff) if baseband.phases == 2 else 0.0
    if offset is None and searches_clock and has_band(samples):
        offset = _searched_clock(plain, modulation, min(length, _SEARCHED), max_offset)
    if offset is None:
        return ()
    guesses, clocked = [], taken(0.0, offset)
    for taps, sharpens in (lags, False), (min(lags, _FEW_TAPS), True):
        middle = range((lags - taps) // 2, (lags + taps) // 2)
        if guess := _guess(clocked, modulation, middle, sharpens, length, max_offset):
            values, chirp, wander = guess
            guesses.append(Guess(taken(chirp.frequency / (1 + offset), offset), values, offset, chirp.drift, wander))
    return tuple(guesses)


def _guess(
    input: BlockSamples, modulation: Modulation, lags: range, sharpens: bool, length: int, max_offset: float
) -> tuple[np.ndarray, Chirp, np.ndarray | None] | None:
    """The linear equalizer's symbols, rotated onto the constellation, and the carrier.

    Real symbols show their carrier in the samples' squares, and must lose it first. Others show it once equalized.
    """
    chirp = _real_carrier(input, length, max_offset) if modulation.dimensions == 1 else Chirp(0.0, 0.0, np.inf)
    if chirp.strength < _LEAST_LINE:
        return None
    rows, span = _rows(input, modulation, chirp), lags.start + lags.stop
    values = _equalized(rows[:, lags.start :], len(lags), length, _STEPS)
    if sharpens:
        values = sharpened(rows, values, modulation.points, span)
    if modulation.dimensions == 1:
        return values, chirp, None
    values, chirp, wander = _onto_points(values, modulation, max_offset)
    chirp = chirp._replace(frequency=chirp.frequency - chirp.drift * span / 2)
    return (values, chirp, wander) if chirp.strength >= _LEAST_LINE else None


def _onto_points(
    values: np.ndarray, modulation: Modulation, max_offset: float
) -> tuple[np.ndarray, Chirp, np.ndarray | None]:
    """The values without the carrier that a power of them shows, and that carrier."""
    order = next(n for n in (2, 4, 8, 12, 16, 32, 64) if abs(np.mean(modulation.points**n)) > 0.05 or n == 64)
    powers = (values / (np.abs(values) + 1e-9)) ** order * np.abs(values).clip(max=1.5) ** min(order, 4)
    chirp = carrier_chirp(powers[None], order, max_offset)
    back = chirp.phasors(np.arange(len(values))).conj()
    values, powers = values * back, powers * back**order / np.mean(modulation.points**order)
    steady = np.angle(np.mean(powers)) / order
    # Each symbol's phase comes from its neighbours alone, so that a short window gains nothing by fitting the noise.
    sums = (window * ndimage.uniform_filter1d(powers, window, mode="constant") - powers for window in _PHASE_WINDOWS)
    phases = [steady, *(np.unwrap(np.angle(each)) / order for each in sums)]
    rotated = ((values * np.exp(-1j * each))[::4, None] for each in phases)
    misses = [np.mean(np.abs(each - modulation.points).min(axis=1) ** 2) for each in rotated]
    best = int(np.argmin(misses)) if min(misses) < 0.9 * misses[0] else 0
    return values * np.exp(-1j * phases[best]), chirp, phases[best] if best else None


def _real_carrier(input: BlockSamples, length: int, max_offset: float) -> Chirp:
    if input.is_real:
        return Chirp(0.0, 0.0, np.inf)
    squares = np.concatenate([input.taken[:, :length] * input.taken[:, lag : length + lag] for lag in range(3)])
    return carrier_chirp(squares[np.abs(np.fft.fft(squares)).max(axis=1).argmax()][None], 2, max_offset)


def _rows(input: BlockSamples, modulation: Modulation, chirp: Chirp) -> np.ndarray:
    """What the linear equalizer combines. Real symbols are in I and Q alike, once the carrier is off."""
    rows = input.taken
    if modulation.dimensions == 2:
        return rows
    rows = rows * chirp.phasors(np.arange(rows.shape[1]) + np.arange(len(rows))[:, None] / 2).conj()
    return np.concatenate([rows.real, rows.imag])


def _searched_clock(input: BlockSamples, modulation: Modulation, length: int, max_offset: float) -> float | None:
    """For a band with no edges: the clock at which the linear equalizer's output is least Gaussian."""
    chirp = _real_carrier(input, length, max_offset) if modulation.dimensions == 1 else Chirp(0.0, 0.0, np.inf)
    if chirp.strength < _LEAST_LINE:
        return None

    def kurtosis(offset: float) -> float:
        input.set_clock(0.0, offset)
        rows = _rows(input, modulation, chirp._replace(frequency=chirp.frequency * (1 + offset)))
        values = _equalized(rows, 9, length, 6)
        return float(np.mean(np.abs(values) ** 4))

    step = 0.5 / length
    offsets = np.arange(-MAX_CLOCK_OFFSET, MAX_CLOCK_OFFSET + step, step)
    scores = np.array([kurtosis(each) for each in offsets])
    if scores.min() > np.median(scores) - 4 * np.median(np.abs(scores - np.median(scores))):
        return None
    return float(min(offsets[scores.argmin()] + step * np.linspace(-0.6, 0.6, 7), key=kurtosis))


def _equalized(rows: np.ndarray, lags: int, length: int, steps: int) -> np.ndarray:
    """By Shalvi and Weinstein's super-exponential steps, which favour the strongest symbol in the output."""
    windows = np.concatenate(np.lib.stride_tricks.sliding_window_view(rows, lags, axis=1)[:, :length], axis=1)
    covariance = (windows.conj().T @ windows).astype(np.result_type(windows, float))
    inverse = np.linalg.inv(covariance + 1e-3 * covariance.diagonal().real.mean() * np.eye(len(covariance)))
    inverse, adjoint = inverse.astype(windows.dtype), windows.conj().T
    values = windows[:, lags // 2 + lags * int(covariance.diagonal().real[lags // 2 :: lags].argmax())]
    for _ in range(steps):
        values = values / np.sqrt(np.mean(np.abs(values) ** 2) + 1e-30)
        cumulants = values * (np.abs(values) ** 2 - 2) - np.mean(values**2) * values.conj()
        # Left alone, the steps would as soon raise the kurtosis, as a carrier's small error invites them to.
        kurtosis = np.vdot(values, cumulants).real / length
        values = 2 * max(kurtosis, 0) * values - windows @ (inverse @ (adjoint @ cumulants))
    return values / np.sqrt(np.mean(np.abs(values) ** 2) + 1e-30)
