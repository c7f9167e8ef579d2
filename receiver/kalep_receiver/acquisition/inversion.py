"""Guesses at a signal whose echoes close its eye, by a blind linear equalizer. They need data that is fairly random."""

import numpy as np
from scipy import fft

from kalep_receiver.acquisition import lines
from kalep_receiver.acquisition.guess import Guess, Window
from kalep_receiver.acquisition.lines import LEAST_LINE, MAX_CLOCK_OFFSET, Chirp
from kalep_receiver.acquisition.sharpening import sharpened
from kalep_receiver.conditioning import tones
from kalep_receiver.conditioning.block_samples import BlockSamples, periods_for
from kalep_receiver.sums import mean_power

_SHORTEST = 400  # symbols
_STEPS = 30
_FEW_TAPS = 10  # a second try, too short for the parity checks of a PRBS to mislead it
_SEARCHED = 2048  # symbols over which each clock is tried; in fewer, a wrong one may fit as well
_ROUNDING = 1e-9
_BANDS = 16


def equalized_guesses(window: Window, lags: int) -> tuple[Guess, ...]:
    baseband, length, level = (
        window.baseband,
        window.length,
        (window.baseband.phases * mean_power(window.samples)) ** 0.5,
    )
    if length < _SHORTEST or not level or (not window.has_tones and max(window.lines(), default=0) > 0.9):
        return ()

    def taken(offset: float) -> BlockSamples:
        start = window.start - baseband.phases * (lags // 2)
        input = BlockSamples(baseband, start, periods_for(length, lags), window.centre, 1 / level, offset)
        input.set_clock(0.0, offset)
        if window.has_tones:
            input.set_tones(tones.follow((), input.taken.copy(), input.timing))
        return input

    nominal = taken(0.0)
    if mean_power(nominal.taken[:, :length]) < _ROUNDING or (offset := _clock_offset(window, nominal)) is None:
        return ()
    clocked = taken(offset)
    if (chirp := _real_carrier(window, clocked, length)).strength < LEAST_LINE:
        return ()
    tries = (lags, False), (min(lags, _FEW_TAPS), True)
    found = (_guess(window, clocked, chirp, range((lags - n) // 2, (lags + n) // 2), sharpens) for n, sharpens in tries)
    return tuple(guess for guess in found if guess)


def _clock_offset(window: Window, input: BlockSamples) -> float | None:
    samples = window.samples * np.float32(input.scale)
    if window.baseband.phases == 1:
        return 0.0 if _may_be_signal(samples) else None
    if window.is_offset:
        line = lines.offset_clock_line(samples.reshape(-1, 2), -window.max_offset, window.max_offset)
        return None if line is None else lines.clock_of(line).offset
    offset = lines.clock_offset_of(samples, window.baseband.pulse.rolloff)
    is_worth_searching = window.length <= 2 * _SEARCHED and (window.length >= _SEARCHED or window.is_all)
    if offset is None and is_worth_searching and _has_band(samples):
        return _searched_clock(window, input, min(window.length, _SEARCHED))
    return offset


def _may_be_signal(samples: np.ndarray) -> bool:
    """Echoes colour a signal at one sample a symbol, and without them its envelope is steadier than noise's."""
    powers = np.abs(fft.fft(samples[: len(samples) // _BANDS * _BANDS])).reshape(_BANDS, -1) ** 2
    is_coloured = powers.mean(axis=1).var() > 4 * powers.mean() ** 2 / powers.shape[1] * (2 - samples.imag.any())
    gaussian = 3 - samples.imag.any()
    return bool(is_coloured or np.mean(np.abs(samples) ** 4) < gaussian * (1 - 4 / len(samples) ** 0.5))


def _has_band(samples: np.ndarray) -> bool:
    """Whether samples at two a symbol are clearly stronger within the symbol rate's band than beside it."""
    powers, distances = np.abs(fft.fft(samples)) ** 2, np.abs(fft.fftfreq(len(samples)))
    return bool(np.median(powers[distances < 0.15]) > 2 * np.median(powers[(distances > 0.3) & (distances < 0.37)]))


def _guess(window: Window, input: BlockSamples, chirp: Chirp, lags: range, sharpens: bool) -> Guess | None:
    """Real symbols show their carrier in the samples' squares, and have lost it. Others show it once equalized."""
    modulation, counts = window.waveform.modulation, np.arange(window.length)
    rows, span = _rows(window, input, chirp), lags.start + lags.stop
    values = _equalized(rows[:, lags.start :], len(lags), window.length, _STEPS)
    if sharpens:
        values = sharpened(rows, values, modulation.points, span)
    if modulation.dimensions == 1:
        values, phases = values * window.steady_rotations, chirp.phases(counts + span // 2)
    else:
        values, limits = values * window.rotations.conj(), window.limits(window.centre)
        chirp = lines.carrier_chirp(lines.without_data(values, modulation), lines.order_of(modulation), *limits)
        if chirp.strength < LEAST_LINE:
            return None
        phases = chirp.phases(counts) + lines.wander_of(values * chirp.phasors(counts).conj(), modulation)
        values = values * np.exp(-1j * phases) * window.rotations
    phases = phases + 2 * np.pi * window.centre * input.timing.step * counts
    return Guess(window.start, input.timing.step - 1, phases, chirp.drift, values, window.has_tones)


def _real_carrier(window: Window, input: BlockSamples, length: int) -> Chirp:
    if window.waveform.modulation.dimensions == 2 or input.is_real:
        return lines.STILL
    squares = np.concatenate([input.taken[:, :length] * input.taken[:, lag : length + lag] for lag in range(3)])
    squares *= window.steady_rotations[:length].conj() ** 2
    strongest = squares[np.abs(np.fft.fft(squares)).max(axis=1).argmax()]
    return lines.carrier_chirp(strongest, 2, *window.limits(window.centre))


def _rows(window: Window, input: BlockSamples, chirp: Chirp) -> np.ndarray:
    """What the linear equalizer combines. Real symbols are in I and Q alike, once the carrier is off."""
    rows = input.taken
    if window.waveform.modulation.dimensions == 2:
        return rows
    rows = rows * chirp.phasors(np.arange(rows.shape[1]) + np.arange(len(rows))[:, None] / 2).conj()
    rows *= np.resize(window.steady_rotations[:4], rows.shape[1]).conj()
    return np.concatenate([rows.real, rows.imag])


def _searched_clock(window: Window, input: BlockSamples, length: int) -> float | None:
    """For a band with no edges: the clock at which the linear equalizer's output is least Gaussian."""
    chirp = _real_carrier(window, input, length)
    if chirp.strength < LEAST_LINE:
        return None

    def kurtosis(offset: float) -> float:
        input.set_clock(0.0, offset)
        rows = _rows(window, input, chirp._replace(frequency=chirp.frequency * (1 + offset)))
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
