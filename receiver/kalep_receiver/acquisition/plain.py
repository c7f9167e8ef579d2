"""The first guess at a signal with no known symbols is a plain receiver's: a matched filter, a clock and a carrier.

It needs no random data, works on weak signals, and shows where a burst lies even if the noise beside it is louder.
"""

import dataclasses
import functools

import numpy as np
from scipy import fft, ndimage

from kalep_receiver.acquisition import lines
from kalep_receiver.acquisition.guess import Guess, Window
from kalep_receiver.acquisition.lines import LEAST_LINE, Clock
from kalep_receiver.acquisition.mixture import Mixture
from kalep_receiver.conditioning import tones
from kalep_signal.pulse import Pulse

SHORTEST = 96  # symbols

_FINE = 8  # samples a symbol, between which a straight line will do
_PADDING = 16  # symbols
_MISTUNED = 0.03  # of the symbol rate; the filter is tuned again if the carrier is further off
_LEAST_EVIDENCE = 20.0  # nats
_FLAT_NOISE = 0.2  # nats a symbol; real noise that was clipped, or left an FM discriminator, can gain 0.18
_SMOOTHED = 96  # symbols


def plain_guess(window: Window) -> Guess | None:
    """For the part of the window that holds a signal."""
    frequency = _centre_of(window)
    for is_last in False, False, True:
        if (found := _received(window, frequency)) is None:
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


def _received(window: Window, frequency: float) -> tuple[Guess, slice] | None:
    """With the filter tuned to this frequency; and the symbols that fit."""
    modulation, phases = window.waveform.modulation, window.baseband.phases
    order, limits = lines.order_of(modulation), (-window.max_offset - frequency, window.max_offset - frequency)
    values, (first, offset, clock_line) = _strobed(window, frequency, limits)
    if not (size := float(np.sqrt(np.mean(np.abs(values.astype(complex)) ** 2)))):
        return None
    values, counts = values * window.rotations.conj() / np.float32(size), np.arange(window.length)
    carrier = 2 * np.pi * frequency * (first + counts * (1 + offset))
    chirp, wander = lines.STILL, np.zeros(window.length)
    if values.imag.any():
        chirp = lines.carrier_chirp(lines.without_data(values, modulation), order, *limits)
        if chirp.strength < LEAST_LINE:
            return None
        values = values * chirp.phasors(counts).conj()
        wander = lines.wander_of(values, modulation)
        values = values * np.exp(-1j * wander).astype(np.complex64)
    clearness = ndimage.uniform_filter1d(lines.without_data(values, modulation).real, max(_SMOOTHED, len(values) // 4))
    mixture = Mixture.fitted(
        values[clearness >= min(0.6 * clearness.max(), np.median(clearness) * 9)], modulation.points
    )
    shows_no_line = chirp is lines.STILL and clock_line < 0.7 * LEAST_LINE
    part, evidence = _richest(mixture.evidence(values) - _FLAT_NOISE * shows_no_line)
    if evidence < _LEAST_EVIDENCE or part.stop - part.start < SHORTEST or _is_one_line(values[part], mixture, window):
        return None
    turn, gain = np.angle(mixture.gain), abs(mixture.gain)
    symbols = values * window.rotations * np.complex64(np.exp(-1j * turn) / gain)
    plain = Mixture(mixture.points, size * gain, size**2 * mixture.noise)
    carrier += chirp.phases(counts) + wander + turn
    return Guess(window.start + phases * first, offset, carrier, chirp.drift, symbols, window.has_tones, plain), part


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
    count = 8 * fft.next_fast_len(-(-(round(length * (1 + lines.MAX_CLOCK_OFFSET)) + 2 * _PADDING) // 8))
    first = window.start - phases * _PADDING
    samples = baseband.samples.between(first, first + phases * count).copy()
    samples[max(baseband.end - first, 0) :] = 0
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
