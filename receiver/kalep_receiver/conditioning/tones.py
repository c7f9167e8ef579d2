"""Steady tones, DC among them. They are measured on what the signal's model leaves over, which spares the signal."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from kalep_receiver.lanes.compiler import kernel

MAX_TONES = 8

_FLOOR_BINS = 64
_PEAK = 30.0  # times the median of the bins around; noise passes that once in 1e9
_LEAST_SHARE = 0.005  # of the residual's power; a weaker tone costs under 0.02 dB
_STRONG_SHARE = 0.08


class Tone(NamedTuple):
    frequency: float  # cycles an input sample
    amplitude: complex  # at time 0


class Clock(NamedTuple):
    """The input time of a frame's first sample, and the step to the next. Its rows hold the phases in turn."""

    start: float
    step: float


def follow(tones: tuple[Tone, ...], residual: np.ndarray, clock: Clock) -> tuple[Tone, ...]:
    """These tones fitted again, and those that stand out beside them. They are taken out of `residual`."""
    found: list[Tone] = []
    for tone in tones:
        found.append(refit(tone, residual, clock, rounds=2))
        add(residual, tone, clock, 1)
        add(residual, found[-1], clock, -1)
    while len(found) < MAX_TONES and (new := strongest(residual, clock)):
        found.append(new)
        add(residual, new, clock, -1)
    return tuple(found)


def remove_strong(samples: np.ndarray) -> None:
    """Where there is no model of the signal: only lines so strong that they can hardly be its own."""
    for _ in range(MAX_TONES):
        if not (tone := strongest(samples, Clock(0.0, 1.0), _STRONG_SHARE)):
            return
        add(samples, tone, Clock(0.0, 1.0), -1)


def strongest(residual: np.ndarray, clock: Clock, least_share: float = _LEAST_SHARE) -> Tone | None:
    """The highest line in the spectrum, if there is one."""
    size = 1 << max(residual.size - 1, 4 * _FLOOR_BINS).bit_length()
    power = np.abs(fft.fft(residual.T.ravel(), size)) ** 2
    peak = int(power.argmax())
    around = np.sort(power.take(np.arange(peak - 2 * _FLOOR_BINS, peak + 2 * _FLOOR_BINS), mode="wrap"))
    if not power[peak] > max(_PEAK * around[2 * _FLOOR_BINS], least_share * residual.size * power.mean()):
        return None
    tone = Tone(((peak / size + 0.5) % 1 - 0.5) / clock.step, 0j)
    return refit(tone, residual, clock, rounds=3)


def refit(tone: Tone, residual: np.ndarray, clock: Clock, rounds: int = 1) -> Tone:
    """The tone that fits better, given a residual from which this one has been taken."""
    whole, frequency = residual.copy(), tone.frequency
    add(whole, tone, clock, 1)
    for _ in range(rounds):
        mean, moment = _project(whole, frequency, clock.start, clock.step)
        turn = 12 * (moment / (mean or 1)).imag / residual.size**2  # a Newton step, in radians a sample
        frequency += float(np.clip(turn, -2 / residual.size, 2 / residual.size)) / (2 * math.pi * clock.step)
    return Tone(frequency, _project(whole, frequency, clock.start, clock.step)[0])


def add(samples: np.ndarray, tone: Tone, clock: Clock, sign: int) -> None:
    _add(samples, tone.frequency, sign * complex(tone.amplitude), clock.start, clock.step)


@kernel()
def _add(samples: np.ndarray, frequency: float, amplitude: complex, start: float, step: float) -> None:
    value = amplitude * cmath.exp(2j * math.pi * frequency * start)
    turn = cmath.exp(2j * math.pi * frequency * step)
    for t in range(samples.shape[1]):
        for phase in range(len(samples)):
            samples[phase, t] += value
            value *= turn


@kernel()
def _project(samples: np.ndarray, frequency: float, start: float, step: float) -> tuple[complex, complex]:
    """The mean of the samples at this frequency, and their first moment about the middle."""
    back = cmath.exp(-2j * math.pi * frequency * start)
    turn = cmath.exp(-2j * math.pi * frequency * step)
    mean, moment, place = 0j, 0j, (1 - samples.size) / 2
    for t in range(samples.shape[1]):
        for phase in range(len(samples)):
            term = samples[phase, t] * back
            mean = mean + term
            moment = moment + term * place
            place = place + 1
            back = back * turn
    return mean / samples.size, moment / samples.size
