"""The input samples of one segment, and the steps from them to what the channel's model explains."""

import copy

import numpy as np

from kalep_receiver.conditioning import tones
from kalep_receiver.conditioning.sampling import REACH, Sampler
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.conditioning.tones import Clock, Tone
from kalep_receiver.estimation import sums
from kalep_receiver.estimation.clock import SymbolClock
from kalep_receiver.estimation.sums import BLOCK
from kalep_receiver.lanes.compiler import kernel

MAX_STRETCH = 0.012

_LIMIT = 1e3  # times the level of the known symbols


class Recording:
    """Scaled, whitened, and turned back by the nominal `frequency`, in cycles a symbol.

    Period 0 is nominally at sample `start`. `taken` has the periods at the symbol clock, less the tones.
    """

    def __init__(
        self,
        stream: Stream,
        sampler: Sampler,
        start: float,
        periods: int,
        frequency: float,
        scale: float,
        whitener: np.ndarray,
    ) -> None:
        self.sampler, self.start, self.periods, self.frequency, self.scale = sampler, start, periods, frequency, scale
        self.whitener, phases = whitener, sampler.phases
        self._first, self.stop = extent(sampler, start, periods)
        samples, erased = (each.between(self._first, self.stop) for each in (stream.samples, stream.erased))
        self.is_real = phases == 1 and not samples.imag.any()
        if len(whitener) > 1:
            samples = np.convolve(samples, whitener)[: len(samples)]
            erased = np.convolve(erased, np.ones(len(whitener)))[: len(erased)] > 0
        self._planes = _derotated(samples, frequency / phases, scale)
        erased[: max(-self._first, 0)] = erased[max(stream.end - self._first, 0) :] = True
        self._erased = erased if erased.any() else None
        self.tones: tuple[Tone, ...] = ()
        self.steps: tuple[tuple[int, float], ...] = ()  # the period at which the gain changes, and its factor
        self.levels = np.ones(periods, np.float32)  # what undoes them

    def copy(self) -> "Recording":
        return copy.copy(self)

    def take(self, clock: SymbolClock) -> None:
        phases = self.sampler.phases
        self.clock = Clock(self.start - self._first + phases * clock.lateness, 1 + clock.stretch)
        self.taken = self.sampler.sample(self._planes, *self.clock, self.periods)
        self.is_present = np.ones(self.periods, bool)
        if self._erased is not None:
            places = (self.clock.start + 0.5 + phases * self.clock.step * np.arange(self.periods)).astype(int)
            self.is_present = ~(
                self._erased.take(places, mode="clip") | self._erased.take(places + phases - 1, mode="clip")
            )
        for tone in self.tones:
            tones.add(self.taken, tone, self.clock, -1)

    def time_of(self, period: float) -> float:
        """In the stream's samples."""
        return self._first + self.clock.start + self.sampler.phases * self.clock.step * period

    def set_tones(self, new: tuple[Tone, ...]) -> None:
        self.taken = self.taken.copy()
        for sign, some in (1, self.tones), (-1, new):
            for tone in some:
                tones.add(self.taken, tone, self.clock, sign)
        self.tones = new

    def set_steps(self, steps: tuple[tuple[int, float], ...]) -> None:
        self.steps, self.levels = steps, np.ones(self.periods, np.float32)
        for period, factor in steps:
            self.levels[period:] /= factor

    def derotated(self, phases: np.ndarray) -> np.ndarray:
        return sums.rotate(self.taken, -phases, self.levels * self.is_present)

    def as_taken(self, residual: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """The inverse of `derotated`."""
        return sums.rotate(residual, phases, self.is_present / self.levels)

    def whole_blocks(self) -> np.ndarray:
        return (
            np.asarray(self.is_present.reshape(-1, BLOCK).all(axis=1))
            if self._erased is not None
            else np.ones(self.periods // BLOCK, bool)
        )


def extent(sampler: Sampler, start: float, periods: int) -> tuple[int, int]:
    """The samples that a recording reads."""
    margin = REACH + 8 + round(2 * periods * MAX_STRETCH) if sampler.phases == 2 else 0
    return round(start) - margin, round(start) + sampler.phases * periods + margin


@kernel(fastmath=True)
def _derotated(samples: np.ndarray, frequency: float, scale: float) -> np.ndarray:
    planes = np.empty((2, len(samples)), np.float32)
    fine = np.exp(-2j * np.pi * frequency * np.arange(64))
    for first in range(0, len(samples), 64):
        coarse = scale * np.exp(-2j * np.pi * frequency * first)
        for i in range(min(64, len(samples) - first)):
            value = samples[first + i] * coarse * fine[i]
            planes[0, first + i] = min(max(value.real, -_LIMIT), _LIMIT)
            planes[1, first + i] = min(max(value.imag, -_LIMIT), _LIMIT)
    return planes
