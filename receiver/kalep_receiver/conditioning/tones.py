"""Steady tones, DC among them. They are measured on what the signal's model leaves over, which spares the signal."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import total
from kalep_receiver.lanes.intrinsics import evens, odds
from kalep_receiver.lanes.vector import Lanes, vectors
from kalep_receiver.sums import SUBBLOCK, places, rotated

MAX_TONES = 8

_FLOOR_BINS = 64
_PEAK = 30.0  # times the median of the bins around; noise passes that once in 1e9
_LEAST_SHARE = 0.005  # of the residual's power; a weaker tone costs under 0.02 dB
_STRONG_SHARE = 0.08


class Tone(NamedTuple):
    frequency: float  # cycles an input sample
    amplitude: complex  # at time 0


class Timing(NamedTuple):
    """The time of a block's first sample, and the step to the next. Its rows hold the phases in turn."""

    start: float
    step: float


def follow(tones: tuple[Tone, ...], residual: np.ndarray, timing: Timing) -> tuple[Tone, ...]:
    """These tones fitted again, and those that stand out beside them. They are taken out of `residual`."""
    found: list[Tone] = []
    for tone in tones:
        add(residual, tone, timing, 1)
        found.append(_fitted(tone.frequency, residual, timing, rounds=2))
        add(residual, found[-1], timing, -1)
    while len(found) < MAX_TONES and (new := strongest(residual, timing)):
        found.append(new)
        add(residual, new, timing, -1)
    return tuple(found)


def trimmed(tones: tuple[Tone, ...], residual: np.ndarray, timing: Timing, allowed: float) -> tuple[Tone, ...] | None:
    """Tones that have hardly changed, fitted again. None if more than the `allowed` power is at stake."""
    found, middle = [], timing.start + timing.step * (residual.size - 1) / 2
    for frequency, amplitude in tones:
        mean, moment = _project(residual, frequency, timing.start, timing.step)
        if abs(mean) ** 2 + 12 * abs(moment / residual.size) ** 2 > allowed:
            return None
        shift = 12 * (moment / (amplitude + mean)).imag / residual.size**2 / (math.tau * timing.step)
        found.append(Tone(frequency + shift, (amplitude + mean) * np.exp(-1j * math.tau * shift * middle)))
    return tuple(found)


def snapped(tones: tuple[Tone, ...], dc: float, timing: Timing, count: int, variance: float) -> tuple[Tone, ...]:
    """A tone that so many samples, with this noise, cannot tell from the frequency of DC is put exactly there."""
    middle = timing.start + timing.step * (count - 1) / 2

    def snap(tone: Tone) -> Tone:
        turn = math.tau * (tone.frequency - dc)
        is_dc = abs(tone.amplitude * turn * timing.step) ** 2 * count**3 / 12 < 8 * variance
        return Tone(dc, tone.amplitude * np.exp(1j * turn * middle)) if is_dc else tone

    return tuple(map(snap, tones))


def remove_strong(samples: np.ndarray) -> None:
    """Where there is no model of the signal: only lines so strong that they can hardly be its own."""
    for _ in range(MAX_TONES):
        if not (tone := strongest(samples, Timing(0.0, 1.0), _STRONG_SHARE)):
            return
        add(samples, tone, Timing(0.0, 1.0), -1)


def strongest(residual: np.ndarray, timing: Timing, least_share: float = _LEAST_SHARE) -> Tone | None:
    """The highest line in the spectrum, if there is one."""
    size = 1 << max(residual.size - 1, 4 * _FLOOR_BINS).bit_length()
    power = np.abs(fft.fft(residual.T.ravel(), size)) ** 2
    peak = int(power.argmax())
    around = np.sort(power.take(np.arange(peak - 2 * _FLOOR_BINS, peak + 2 * _FLOOR_BINS), mode="wrap"))
    if not power[peak] > max(_PEAK * around[2 * _FLOOR_BINS], least_share * residual.size * power.mean()):
        return None
    return _fitted(((peak / size + 0.5) % 1 - 0.5) / timing.step, residual, timing, rounds=3)


def _fitted(frequency: float, residual: np.ndarray, timing: Timing, rounds: int) -> Tone:
    """The tone near this frequency."""
    for _ in range(rounds):
        mean, moment = _project(residual, frequency, timing.start, timing.step)
        turn = 12 * (moment / (mean or 1)).imag / residual.size**2  # a Newton step, in radians a sample
        frequency += float(np.clip(turn, -2 / residual.size, 2 / residual.size)) / (2 * math.pi * timing.step)
    return Tone(frequency, _project(residual, frequency, timing.start, timing.step)[0])


def add(samples: np.ndarray, tone: Tone, timing: Timing, sign: int) -> None:
    _add(samples, tone.frequency, sign * complex(tone.amplitude), timing.start, timing.step)


@kernel()
def _add(samples: np.ndarray, frequency: float, amplitude: complex, start: float, step: float) -> None:
    constant = np.full(SUBBLOCK, amplitude, np.complex64)
    turn = math.tau * frequency * step * len(samples)
    for phase in range(len(samples)):
        row, angle = vectors(samples[phase], 0), _first_angle(frequency, start + phase * step, turn)
        for n in range(samples.shape[1] // SUBBLOCK):
            row[n] += rotated(vectors(constant, 0)[0], angle + n * SUBBLOCK * turn, turn)


@inline
def _first_angle(frequency: float, start: float, turn: float) -> float:
    """In the middle of the first subblock."""
    return math.tau * frequency * start + turn * (SUBBLOCK - 1) / 2


@kernel()
def _project(samples: np.ndarray, frequency: float, start: float, step: float) -> tuple[complex, complex]:
    """The mean of the samples at this frequency, and their first moment about the middle."""
    turn = math.tau * frequency * step * len(samples)
    mean = moment = places() * 0.0
    for phase in range(len(samples)):
        row, angle = vectors(samples[phase], 0), _first_angle(frequency, start + phase * step, turn)
        for n in range(samples.shape[1] // SUBBLOCK):
            term = rotated(row[n], -angle - n * SUBBLOCK * turn, -turn)
            mean += term
            moment += term * ((places() + n * SUBBLOCK) * len(samples) + (phase + (1 - samples.size) / 2))
    return _sum_of(mean) / samples.size, _sum_of(moment) / samples.size


@inline
def _sum_of(pairs: Lanes) -> complex:
    return complex(total(evens(pairs, pairs)), total(odds(pairs, pairs))) / 2
