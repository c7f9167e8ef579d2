"""The first guess at a signal with no known symbols is a plain receiver's: a matched filter, a clock and a carrier.

It needs no random data, works on weak signals, and shows where a burst lies even if the noise beside it is louder.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from kalep_receiver.acquisition import lines
from kalep_receiver.acquisition.guess import Guess, Window
from kalep_receiver.acquisition.lines import LEAST_LINE, Clock
from kalep_receiver.acquisition.mixture import Mixture, has_rings, margin_of
from kalep_receiver.conditioning import tones
from kalep_receiver.sums import SUBBLOCK
from kalep_signal.modulation import Modulation
from kalep_signal.pulse import Pulse

SHORTEST = 96  # symbols

_FINE = 8  # samples a symbol, between which a straight line will do
_PADDING = 16  # symbols
_MISTUNED = 0.03  # of the symbol rate; the filter is tuned again if the carrier is further off
_LEAST_EVIDENCE = 20.0  # nats
_FLAT_NOISE = 0.2  # nats a symbol; real noise that was clipped, or left an FM discriminator, can gain 0.18
_CLOCK_LINE = 14.0  # the strength from which it is no chance
_OPEN_EYE = 5.0  # the margin over the noise and the echoes, at which 1 decision in 300 is wrong


class _Fit(NamedTuple):
    phases: np.ndarray
    drift: float
    mixture: Mixture
    part: slice
    evidence: float


def plain_guess(window: Window, is_bold: bool) -> Guess | None:
    """For the part of the window that holds a signal.

    If it `is_bold`, QAM need show only its carrier, since even weak echoes blur its points.
    """
    frequency = _centre_of(window)
    for is_last in False, False, True:
        if (found := _received(window, frequency, is_bold)) is None:
            return None
        guess, part = found
        middle = _frequency_of(guess.phases[part])
        is_whole = part.stop - part.start > 0.8 * window.length
        if is_last or (is_whole and abs(middle - frequency) < _MISTUNED):
            break
        first = round(window.baseband.phases * part.start * (1 + guess.clock_offset))
        window, frequency = (
            dataclasses.replace(window, start=window.start + first, length=part.stop - part.start),
            middle,
        )
    start = guess.start + window.baseband.phases * part.start * (1 + guess.clock_offset)
    symbols, rotations = guess.symbols[part], window.rotations
    turn = np.angle(rotations[part.start] * rotations[0].conj())  # the rotations count from the first symbol
    return guess._replace(start=start, phases=guess.phases[part] + turn, symbols=symbols * np.exp(-1j * turn))


def _frequency_of(phases: np.ndarray) -> float:
    return float(phases[-1] - phases[0]) / (2 * np.pi * (len(phases) - 1))


def _centre_of(window: Window) -> float:
    """Roughly, where the carrier may lie far off."""
    if window.max_offset <= 2 * _MISTUNED or window.baseband.phases == 1:
        return 0.0
    samples = window.samples.astype(complex)
    return float(np.clip(np.angle(np.vdot(samples[:-1], samples[1:])) / np.pi, -window.max_offset, window.max_offset))


def _received(window: Window, frequency: float, is_bold: bool) -> tuple[Guess, slice] | None:
    """With the filter tuned to this frequency; and the symbols that fit."""
    modulation, limits = window.waveform.modulation, (-window.max_offset - frequency, window.max_offset - frequency)
    values, (first, offset, clock_line, rival) = _strobed(window, frequency, limits)
    if rival > max(2 * LEAST_LINE, 5 * clock_line) and clock_line < LEAST_LINE:  # the signal has another symbol rate
        return None
    if not (size := float(np.sqrt(np.mean(np.abs(values.astype(complex)) ** 2)))):
        return None
    values, counts = values * window.rotations.conj() / np.float32(size), np.arange(window.length)
    best: _Fit | None = None
    for phases, drift in _carriers(values, modulation, limits):
        fit = _fitted(values, phases, drift, modulation, is_lineless=not values.imag.any() and clock_line < _CLOCK_LINE)
        best = fit if best is None or fit.evidence > best.evidence else best
        if _is_open(best.mixture, modulation):
            break
    is_proven = bool(best and best.evidence > _LEAST_EVIDENCE and best.part.stop - best.part.start >= SHORTEST)
    if best is None or not (is_proven or (is_bold and has_rings(modulation.points) and values.imag.any())):
        return None
    best = best if is_proven else best._replace(part=slice(0, window.length))
    values, gain = values * np.exp(-1j * best.phases).astype(np.complex64), best.mixture.gain
    if _is_one_line(values[best.part], best.mixture, window):
        return None
    carrier = 2 * np.pi * frequency * (first + counts * (1 + offset)) + best.phases + np.angle(gain)
    plain = Mixture(best.mixture.points, size * abs(gain), size**2 * best.mixture.noise)
    start, symbols = window.start + window.baseband.phases * first, values * window.rotations / np.complex64(gain)
    return Guess(
        start, offset, carrier, best.drift, symbols, window.has_tones, plain, is_proven, clock_line > _CLOCK_LINE
    ), best.part


def has_open_eye(guess: Guess | None, modulation: Modulation) -> bool:
    return bool(guess and guess.plain and _is_open(guess.plain, modulation))


def _is_open(mixture: Mixture, modulation: Modulation) -> bool:
    return margin_of(modulation) * mixture.snr * modulation.dimensions / 2 > _OPEN_EYE


def _carriers(
    values: np.ndarray, modulation: Modulation, limits: tuple[float, float]
) -> Iterator[tuple[np.ndarray, float]]:
    """Each one's phases and drift, the likeliest first."""
    counts, powers, order = np.arange(len(values)), lines.without_data(values, modulation), lines.order_of(modulation)
    if not values.imag.any():
        yield np.zeros(len(values)), 0.0
    elif (chirp := lines.carrier_chirp(powers, order, *limits)).strength >= LEAST_LINE:
        yield chirp.phases(counts) + lines.wander_of(values * chirp.phasors(counts).conj(), modulation), chirp.drift
        if has_rings(modulation.points):  # the power of QAM has its phase and its lines only if the data is random
            others = lines.others_beside(chirp, powers, order, *limits) if _repeats(values) else []
            for each in chirp, *others:
                yield each.phases(counts), each.drift


def _repeats(values: np.ndarray) -> bool:
    sizes = np.abs(values) - np.abs(values).mean()
    fits = fft.irfft(np.abs(fft.rfft(sizes, 2 * len(sizes))) ** 2)[: len(sizes) // 3]
    return bool(fits[2:].max() > 0.4 * fits[0])


def _fitted(values: np.ndarray, phases: np.ndarray, drift: float, modulation: Modulation, is_lineless: bool) -> _Fit:
    """The constellation is fitted to all values, and to the part that shows it most clearly, which may be a burst."""
    values, count = values * np.exp(-1j * phases).astype(np.complex64), max(SHORTEST, len(values) // 5)
    units = (
        np.abs(values) if not values.imag.any() else lines.without_data(values / (np.abs(values) + 1e-9), modulation)
    )
    means, powers = (np.convolve(each, np.ones(count), "valid") for each in (units, np.abs(units) ** 2))
    first = int(np.argmax(np.abs(means) ** 2 / (powers + 1e-9)))
    mixtures = (Mixture.fitted(each, modulation.points) for each in (values, values[first : first + count]))
    fits = (
        _Fit(phases, drift, each, *_richest(each.evidence(values) - _FLAT_NOISE * is_lineless)) for each in mixtures
    )
    return max(fits, key=lambda fit: fit.evidence)


def _richest(scores: np.ndarray) -> tuple[slice, float]:
    """The run with the largest sum, and that sum. Its ends move outwards for as long as that costs next to nothing."""
    totals = np.append(0, np.cumsum(scores))
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    start = int(np.argmin(totals[: stop + 1]))
    evidence = float(totals[stop] - totals[start])
    start, stop = start * int(totals[start] < -8), stop if totals[-1] < totals[stop] - 8 else len(scores)
    return slice(start, stop), evidence


def _is_one_line(values: np.ndarray, mixture: Mixture, window: Window) -> bool:
    """Symbols that step evenly are a bare carrier. Those that alternate may be a preamble, which has two lines."""
    chances = mixture.chances(values)
    decided = mixture.points[chances.argmax(axis=0)]
    steps = (decided[1:] * decided[:-1].conj()).astype(np.complex64).round(2)
    _, counts = np.unique(steps, return_counts=True)
    if len(steps) - counts.max() > 8 + 4 * np.sum(1 - chances.max(axis=0)):
        return False
    strongest, second, *_ = *window.lines(), 0.0, 0.0
    return second <= 0.15 * strongest or np.median(steps.real) > 0


def _strobed(window: Window, frequency: float, limits: tuple[float, float]) -> tuple[np.ndarray, Clock]:
    """The matched filter's output at each symbol."""
    baseband, phases, length = window.baseband, window.baseband.phases, window.length
    first, needed = window.start - phases * _PADDING, round(length * (1 + lines.MAX_CLOCK_OFFSET)) + 2 * _PADDING
    count = SUBBLOCK * fft.next_fast_len(-(-needed // SUBBLOCK))
    samples = baseband.samples.between(first, first + phases * count).copy()
    samples[max(min(baseband.end - first, phases * needed), 0) :] = 0
    if window.has_tones:
        tones.follow((), samples[None], tones.Timing(0.0, 1.0))
    if phases == 1:
        return samples[_PADDING:][:length], Clock()
    if frequency:
        samples *= np.exp(-1j * np.pi * frequency * (np.arange(2 * count) - 2 * _PADDING)).astype(np.complex64)
    spectrum, fine = fft.fft(samples) * _matched_filter(baseband.pulse, count), np.zeros(_FINE * count, np.complex64)
    fine[:count], fine[-count:] = spectrum[:count], spectrum[count:]
    fine = fft.ifft(fine, overwrite_x=True)
    fine = fine if samples.imag.any() else fine.real
    rows = fine[_FINE * _PADDING :][: _FINE * length].reshape(length, _FINE)
    line = lines.offset_clock_line(rows, *limits) if window.is_offset else np.abs(rows) ** 2 @ lines.turning(1, _FINE)
    clock = Clock() if line is None else lines.clock_of(line)
    times = _FINE * (_PADDING + clock.time + (1 + clock.offset) * np.arange(length))
    whole, fraction = times.astype(int), (times % 1).astype(np.float32)
    return (fine[whole] + fraction * (fine[whole + 1] - fine[whole])).astype(np.complex64), clock


@functools.lru_cache(8)
def _matched_filter(pulse: Pulse, count: int) -> np.ndarray:
    """The spectrum, for `count` symbols at two samples each. A pulse of the height 1 comes out as high."""
    shape = pulse_at(pulse, fft.fftfreq(_FINE * count, 1 / count) + 0.5 / _FINE * pulse.is_rectangular)
    spectrum = fft.fft(shape).real / (shape @ shape) * _FINE / 2
    return np.concatenate([spectrum[:count], spectrum[-count:]]).astype(np.float32)


def pulse_at(pulse: Pulse, times: np.ndarray) -> np.ndarray:
    """Of the height 1."""
    return pulse.shape(times) * (np.abs(times) <= _PADDING) / pulse.shape(np.zeros(1))
