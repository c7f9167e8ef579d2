"""The first guess at a signal with no known symbols is a plain receiver's: a matched filter, a clock and a carrier.

It needs no random data, works on weak signals, and shows where a burst lies even if the noise beside it is louder.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from kalep_receiver.acquisition import lines
from kalep_receiver.acquisition.guess import Guess, Window
from kalep_receiver.acquisition.lines import LEAST_LINE, Clock
from kalep_receiver.acquisition.mixture import Mixture, has_rings, margin_of
from kalep_receiver.acquisition.strobing import strobes
from kalep_receiver.sums import mean_power
from kalep_signal.modulation import Modulation

SHORTEST = 96  # symbols

_MISTUNED = 0.03  # of the symbol rate; the filter is tuned again if the carrier is further off
_LEAST_EVIDENCE = 20.0  # nats
_SLACK, _SLACK_EACH = 8.0, 0.04  # nats, and more for each symbol, that a weak signal may lose by chance
_FLAT_NOISE = 0.2  # nats a symbol; real noise that was clipped, or left an FM discriminator, can gain 0.18
_CLOCK_LINE = 14.0  # the strength from which it is no chance
_OPEN_EYE = 5.0  # the margin over the noise and the echoes, at which 1 decision in 300 is wrong


class _Fit(NamedTuple):
    values: np.ndarray  # less the rotations and the carrier
    clock: Clock
    phases: np.ndarray
    drift: float
    mixture: Mixture
    part: slice
    evidence: float


def plain_guess(window: Window, is_bold: bool) -> Guess | None:
    """For the part of the window that holds a signal.

    If it `is_bold`, complex symbols need show only their carrier, since noise and even weak echoes blur their points.
    """
    frequency = window.centre
    for is_last in False, False, True:
        if (found := _received(window, frequency, is_bold)) is None:
            return None
        guess, part = found
        middle = _frequency_of(guess.phases[part])
        is_whole = part.stop - part.start > 0.8 * window.length
        if is_last or (is_whole and abs(middle - frequency) < _MISTUNED):
            break
        first = round(window.baseband.phases * part.start * (1 + guess.clock_offset))
        window = dataclasses.replace(window, start=window.start + first, length=part.stop - part.start)
        frequency = middle
    start = guess.start + window.baseband.phases * part.start * (1 + guess.clock_offset)
    symbols, rotations = guess.symbols[part], window.rotations
    turn = np.angle(rotations[part.start] * rotations[0].conj())  # the rotations count from the first symbol
    return guess._replace(start=start, phases=guess.phases[part] + turn, symbols=symbols * np.exp(-1j * turn))


def _frequency_of(phases: np.ndarray) -> float:
    return float(phases[-1] - phases[0]) / (2 * np.pi * (len(phases) - 1))


def _received(window: Window, frequency: float, is_bold: bool) -> tuple[Guess, slice] | None:
    """With the filter tuned to this frequency; and the symbols that fit."""
    modulation, best = window.waveform.modulation, None
    for fit in _fits(window, frequency):
        best = fit if best is None or fit.evidence > best.evidence else best
        if _is_open(best.mixture, modulation) and best.clock.strength and best.evidence > _LEAST_EVIDENCE:
            break
    if best is None or not (best.clock.strength or _is_open(best.mixture, modulation) or _repeats(best.values)):
        return None
    values, clock, phases, drift, mixture, part, evidence = best
    is_proven = evidence > _LEAST_EVIDENCE and part.stop - part.start >= SHORTEST
    if not (is_proven or (is_bold and modulation.dimensions == 2)):
        return None
    if _is_one_line(values[part := part if is_proven else slice(0, window.length)], mixture, window):
        return None
    times = clock.time + np.arange(window.length) * (1 + clock.offset)
    phases = phases + 2 * np.pi * frequency * times + np.angle(mixture.gain)
    start, symbols = window.start + window.baseband.phases * clock.time, values * window.rotations / mixture.gain
    proofs = is_proven, clock.strength > _CLOCK_LINE
    return Guess(start, clock.offset, phases, drift, symbols, window.has_tones, mixture, *proofs), part


def _fits(window: Window, frequency: float) -> Iterator[_Fit]:
    """For each clock and carrier that may be the signal's, the likeliest first."""
    modulation, limits = window.waveform.modulation, window.limits(frequency)
    for values, clock in strobes(window, frequency):
        if not (size := mean_power(values) ** 0.5):
            return
        values = values * window.rotations.conj() / np.float32(size)
        handicap = _FLAT_NOISE * (not values.imag.any() and clock.strength < _CLOCK_LINE)
        for phases, drift in _carriers(values, modulation, limits):
            still = values * np.exp(-1j * phases).astype(np.complex64)
            for mixture in (Mixture.fitted(each, modulation.points) for each in (still, _clearest(still, modulation))):
                scaled = Mixture(mixture.points, size * mixture.gain, size**2 * mixture.noise)
                yield _Fit(still * size, clock, phases, drift, scaled, *_richest(mixture.evidence(still) - handicap))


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


def _clearest(values: np.ndarray, modulation: Modulation) -> np.ndarray:
    """The fifth of them that shows the constellation best, which may be a burst."""
    sizes, count = np.abs(values), max(SHORTEST, len(values) // 5)
    units = lines.without_data(values / (sizes + 1e-9), modulation) if values.imag.any() else sizes
    means, powers = (np.convolve(each, np.ones(count), "valid") for each in (units, np.abs(units) ** 2))
    return values[np.argmax(np.abs(means) ** 2 / (powers + 1e-9)) :][:count]


def _richest(scores: np.ndarray) -> tuple[slice, float]:
    """The run with the largest sum, and that sum. Its ends move outwards for as long as that costs next to nothing."""
    totals = np.append(0, np.cumsum(scores))
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    start = int(np.argmin(totals[: stop + 1]))
    evidence = float(totals[stop] - totals[start])
    costs = -totals[start] - _SLACK_EACH * start, totals[stop] - totals[-1] - _SLACK_EACH * (len(scores) - stop)
    start, stop = start if costs[0] > _SLACK else 0, stop if costs[1] > _SLACK else len(scores)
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
    return strongest > 0.05 and (second <= 0.15 * strongest or np.median(steps.real) > 0)
