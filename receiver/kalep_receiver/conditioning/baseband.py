"""The input as the later stages read it: at baseband, at one or two samples a symbol."""

import copy
import dataclasses
import functools
from typing import Self

import numpy as np

from kalep_receiver.conditioning.blanker import Blanker
from kalep_receiver.conditioning.downconverter import build_decimator, build_downconverter
from kalep_receiver.conditioning.sampling import Sampler
from kalep_signal.chain import Block, Chain
from kalep_signal.oscillator import Oscillator
from kalep_signal.pulse import Pulse
from kalep_signal.sample_buffer import SampleBuffer


class Baseband:
    """Behind the channel filter, with pulses set to zero and marked in `erased`. Positions count from `reset`."""

    def __init__(self, pulse: Pulse, max_offset: float, shortest_burst: int) -> None:
        self.pulse, self.phases = pulse, 2 if pulse.is_shaped else 1
        self.sampler = Sampler(self.phases, pulse.rolloff, pulse.is_rectangular and self.phases == 2, pulse.rails)
        self._given, self._limit = pulse, 2**62
        self._decimator_for = functools.cache(functools.partial(build_decimator, max_offset=max_offset))
        self.blanker = Blanker(self.phases * shortest_burst)
        self.reset()

    def reset(self, position: int = 0) -> None:
        self.blanker.reset()
        self.samples, self.erased = self.blanker.samples, self.blanker.erased
        self._tune(self.pulse, position)
        self._position, self.has_ended, self._has_begun = position, False, False
        # Rectangular pulses reach far beyond the channel filter, so the sampler needs the input's whole band.
        self.wideband, self._mixer = SampleBuffer(position, np.complex64), Oscillator(-self.pulse.carrier)
        self._mixer.reset(position)

    def _tune(self, pulse: Pulse, position: int) -> None:
        self.pulse, self._decimator = pulse, self._decimator_for(pulse)
        self._decimator.reset(position)
        self._origin = self._decimator.position

    def append(self, chunk: np.ndarray) -> None:
        if len(chunk) and not self._has_begun:
            is_at_baseband, self._has_begun = self._given.is_audio and np.iscomplexobj(chunk), True
            self._tune(dataclasses.replace(self._given, carrier=0.0) if is_at_baseband else self._given, self._position)
        if self.sampler.integrates:
            self.wideband.append((self._mixer.process(chunk) if self.pulse.carrier else chunk).astype(np.complex64))
        self.blanker.process(self._decimator.process(chunk))

    def finish(self, cut_off: bool = False) -> None:
        if not self.has_ended:
            self.blanker.process(self._decimator.flush(), final=True)
        self.has_ended = True

    def drop_before(self, position: int) -> None:
        self.samples.drop_before(position)
        self.erased.drop_before(position)
        self.wideband.drop_before(round(self.input_time(position)))

    @property
    def end(self) -> int:
        return min(self.samples.end, self._limit)

    def until(self, position: float) -> Self:
        """For reading: as if the input ended here."""
        view = copy.copy(self)
        view._limit = round(min(position, self._limit))
        return view

    def holds(self, position: float) -> bool:
        """Whether all samples before this one that will ever come are there."""
        return self.has_ended or position <= self.end

    def input_time(self, position: float) -> float:
        """In the input's samples."""
        return (self._origin + position) * self.pulse.samples_per_symbol / self.phases


class MatchedBaseband:
    """For a known channel: behind the matched filter, at the times of kalep's own transmitter.

    Sample n is of symbol n. They count as real up to `complex_from`, the first whose Q is not exactly zero.
    """

    phases = 1

    def __init__(self, pulse: Pulse, gain: float, is_complex: bool, *after: Block) -> None:
        """`after` are blocks that follow the matched filter. `matched` has the samples before them."""
        self._downconverter, self._after = build_downconverter(pulse), Chain(*after)
        self._keeps_matched = bool(after)
        self._gain, self._is_complex = np.float32(1 / gain), is_complex
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._downconverter.reset(position)
        self.origin = self._downconverter.position
        self._after.reset(self.origin)
        self.samples, self.has_ended, self.was_cut_off = SampleBuffer(self.origin), False, False
        self.matched = SampleBuffer(self.origin) if self._keeps_matched else self.samples
        self.complex_from = self.origin if self._is_complex else 2**62

    def append(self, chunk: np.ndarray) -> None:
        chunk = self._downconverter.process(chunk if self._gain == 1 else chunk * self._gain)
        if self._keeps_matched:
            self.matched.append(chunk)
        self._keep(self._after.process(chunk))

    def _keep(self, chunk: np.ndarray) -> None:
        if self.complex_from > self.end and np.iscomplexobj(chunk) and chunk.imag.any():
            self.complex_from = self.end + int(np.argmax(chunk.imag != 0))
        self.samples.append(chunk.real if self.complex_from == 2**62 else chunk.astype(np.complex64, copy=False))

    def finish(self, cut_off: bool = False) -> None:
        self._keep(self._after.flush())
        self.has_ended, self.was_cut_off = True, cut_off

    def drop_before(self, position: int) -> None:
        self.samples.drop_before(position)
        self.matched.drop_before(position)

    @property
    def end(self) -> int:
        return self.samples.end

    def input_time(self, position: float) -> float:
        return position
