"""The samples of one block, and the steps from them to what the channel's model explains."""

import copy
import math
from typing import Self

import numpy as np

from kalep_receiver import sums
from kalep_receiver.conditioning import tones
from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.conditioning.sampling import REACH
from kalep_receiver.conditioning.tones import Timing, Tone
from kalep_receiver.sums import SUBBLOCK

WHITE = np.ones(1, np.complex64)

_ALL_PRESENT = np.ones(SUBBLOCK, bool).view(np.uint64)
_PULSE_TAILS = 12  # lags
_LOOK_AHEAD = 48  # periods that the whitened matched filter may read beyond the last echo
_CLOCK_ROOM = 0.012  # of the symbol rate: how far the clock may be moved within a block
_MOST_ROOM = 128  # samples; a block is long only once its clock is known
_IMAGE_REACH = 0.3  # of the symbol rate; further from the input's centre, a signal and its image barely overlap


def lags_for(span: int, phases: int) -> int:
    return span + (_PULSE_TAILS if phases == 2 else 0)


def periods_for(symbols: int, lags: int) -> int:
    """Enough to hear the last symbol's echoes, and what follows it."""
    return -(-(symbols + lags + _LOOK_AHEAD) // SUBBLOCK) * SUBBLOCK


def extent(phases: int, start: float, periods: int, clock_offset: float) -> tuple[int, int]:
    """The samples that a block reads."""
    margin = REACH + 2 * SUBBLOCK + min(round(2 * periods * _CLOCK_ROOM), _MOST_ROOM) if phases == 2 else 0
    count = round(phases * periods * (1 + clock_offset)) + 2 * margin
    return round(start) - margin, round(start) - margin + count + -count % SUBBLOCK


class BlockSamples:
    """Scaled, whitened, and turned back by the nominal `frequency`, in cycles a symbol.

    Period 0 is nominally at sample `start`. `taken` has the periods at the symbol clock, less the tones, and less the
    mirror image that the receiver's own I/Q imbalance adds: `imbalance` times the input's conjugate.
    """

    def __init__(
        self,
        baseband: Baseband,
        start: float,
        periods: int,
        frequency: float,
        scale: float,
        clock_offset: float = 0.0,
        whitener: np.ndarray = WHITE,
    ) -> None:
        self.sampler, self.start, self.periods, self.frequency = baseband.sampler, start, periods, frequency
        self.scale, self.whitener, phases = scale, whitener, baseband.phases
        self.first, stop = extent(phases, start, periods, clock_offset)
        samples, erased = baseband.samples.read(self.first, stop), baseband.erased.between(self.first, stop)
        self.is_real = (phases == 1 or not frequency) and not samples[:: max(len(samples) // 64, 1)].imag.any()
        self.is_real = self.is_real and not samples.imag.any()
        if len(whitener) > 1:
            samples = np.convolve(samples, whitener)[: len(samples)]
            erased = np.convolve(erased, np.ones(len(whitener)))[: len(erased)] > 0
        erased[: max(-self.first, 0)] = erased[max(baseband.end - self.first, 0) :] = True
        self._erased = erased if erased.any() else None

        self._origin, self._spacing = baseband.input_time(self.first), baseband.pulse.samples_per_symbol / phases
        self._source_origin, self._source_step = 0.0, 1.0  # in the samples that are kept, of sample `first` and a step
        if self.sampler.integrates:
            low, count = math.floor(self._origin), math.ceil((stop - self.first) * self._spacing)
            samples = baseband.wideband.read(low, low + count + -count % SUBBLOCK)
            self._source_origin, self._source_step = self._origin - low, self._spacing
        times = np.arange((SUBBLOCK - 1) / 2, len(samples), SUBBLOCK) - self._source_origin
        self._source = sums.rotate(samples[None], -math.tau * frequency / phases / self._source_step * times, scale)[0]
        self.pulse = baseband.pulse

        self.imbalance, self.last_period = 0j, periods  # from which on the periods count as erased
        self._taken: np.ndarray | None = None
        self.tones: tuple[Tone, ...] = ()
        self.steps: tuple[tuple[int, float], ...] = ()  # the period at which the gain changes, and its factor
        self.levels = np.ones(periods, np.float32)  # what undoes them

    def copy(self) -> Self:
        return copy.copy(self)

    def set_clock(self, lateness: float, clock_offset: float) -> None:
        """Period t is taken `lateness + t * clock_offset` symbols after its nominal time."""
        phases, self._taken = self.sampler.phases, None
        self.timing = timing = Timing(self.start - self.first + phases * lateness, 1 + clock_offset)
        self.is_present = np.ones(self.periods, bool)
        if self._erased is not None:
            places = (timing.start + 0.5 + phases * timing.step * np.arange(self.periods)).astype(int)
            first, last = (self._erased.take(places + phase, mode="clip") for phase in (0, phases - 1))
            self.is_present = ~(first | last)
        self.is_present[self.last_period :] = False
        self._has_gaps = self._erased is not None or self.last_period < self.periods
        self.is_whole = self.is_present.view(np.uint64) == _ALL_PRESENT  # of each subblock

    @property
    def taken(self) -> np.ndarray:
        if self._taken is None:
            self._taken = self.sampled(0.0, self.periods)
            if self.imbalance:
                self._taken -= self.image_of(self._taken, 0.0, self.imbalance)
            for tone in self.tones:
                tones.add(self._taken, tone, self.timing, -1)
        return self._taken

    def sampled(self, delay: float, periods: int) -> np.ndarray:
        """So many symbols after the clock, with nothing taken out."""
        start = self._source_origin + self._source_step * (self.timing.start + self.sampler.phases * delay)
        return self.sampler.sample(self._source, start, self._source_step * self.timing.step, periods)

    @property
    def dc(self) -> float:
        """The frequency at which the input's centre lies here, in cycles a sample."""
        return -self.frequency / self.sampler.phases - self.pulse.carrier * self._spacing

    def is_dc(self, tone: Tone) -> bool:
        return abs(tone.frequency - self.dc) * min(self.periods, 4096) < 0.25

    @property
    def has_image(self) -> bool:
        """Whether the signal lies near enough to the input's centre for an I/Q imbalance to matter."""
        return abs(self.dc) * self.sampler.phases < _IMAGE_REACH and not self.is_real and len(self.whitener) == 1

    def image_of(self, samples: np.ndarray, phases: np.ndarray | float, factor: complex = 1.0) -> np.ndarray:
        """The input's conjugate times a factor, as it appears in samples that were turned back by `phases` more."""
        count, rows = samples.shape[1] // SUBBLOCK, self.sampler.phases
        times = self.timing.start + self.timing.step * (rows * SUBBLOCK * (np.arange(count) + 0.5) - 0.5)
        mixed = self.pulse.carrier * self._origin % 1 - times * self.dc
        return sums.rotate(samples.conj(), np.angle(factor) - 2 * (phases + math.tau * mixed), abs(factor))

    def time_of(self, period: float) -> float:
        """In the baseband's samples."""
        return self.first + self.timing.start + self.sampler.phases * self.timing.step * period

    def input_time_of(self, periods: np.ndarray) -> np.ndarray:
        """In the input's samples."""
        return self._origin + self._spacing * (self.timing.start + self.sampler.phases * self.timing.step * periods)

    def set_tones(self, new: tuple[Tone, ...]) -> None:
        self._taken = self.taken.copy()
        for sign, some in (1, self.tones), (-1, new):
            for tone in some:
                tones.add(self.taken, tone, self.timing, sign)
        self.tones = new

    def set_steps(self, steps: tuple[tuple[int, float], ...]) -> None:
        self.steps, self.levels = steps, np.ones(self.periods, np.float32)
        for period, factor in steps:
            self.levels[period:] /= factor

    def derotated(self, phases: np.ndarray, subblocks: int | None = None) -> np.ndarray:
        periods = slice(SUBBLOCK * subblocks if subblocks else None)
        samples = sums.rotate(np.ascontiguousarray(self.taken[:, periods]), -phases, 1.0)
        return samples * (self.levels * self.is_present)[periods] if self.steps or self._has_gaps else samples

    def as_taken(self, residual: np.ndarray, phases: np.ndarray, first: int = 0) -> np.ndarray:
        """The inverse of `derotated`, from this subblock on."""
        periods = slice(SUBBLOCK * first, None)
        samples = sums.rotate(np.ascontiguousarray(residual[:, periods]), phases[first:], 1.0)
        return samples * (self.is_present / self.levels)[periods] if self.steps or self._has_gaps else samples
