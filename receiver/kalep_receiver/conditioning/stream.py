"""The input as the estimating receivers read it: at baseband, at one or two samples a symbol, with pulses erased."""

import copy
import dataclasses
from typing import Self

import numpy as np

from kalep_receiver.conditioning.downconverter import build_decimator
from kalep_receiver.conditioning.pulses import Blanker
from kalep_signal.pulse import Pulse


class Stream(Blanker):
    """Positions count from the last `reset`."""

    def __init__(self, pulse: Pulse, max_offset: float, shortest_burst: int) -> None:
        self.pulse, self.phases = pulse, 2 if pulse.samples_per_symbol > 1 else 1
        pulses = pulse, dataclasses.replace(pulse, carrier=0.0) if pulse.is_audio else pulse
        self._by_kind = [(each, build_decimator(each, max_offset)) for each in pulses]  # for real and complex samples
        self._decimator, self._limit = self._by_kind[0][1], 2**62
        super().__init__(self.phases * shortest_burst)

    def reset(self, position: int = 0) -> None:
        super().reset()
        for _, decimator in self._by_kind:
            decimator.reset(position)
        self._origin, self.has_ended, self._has_begun = self._decimator.position, False, False

    def append(self, chunk: np.ndarray) -> None:
        if len(chunk) and not self._has_begun:
            (self.pulse, self._decimator), self._has_begun = self._by_kind[np.iscomplexobj(chunk)], True
        self.process(self._decimator.process(chunk))

    def finish(self) -> None:
        self.process(self._decimator.flush(), final=True)
        self.has_ended = True

    @property
    def end(self) -> int:
        return min(self.samples.end, self._limit)

    def until(self, position: float) -> Self:
        """For reading: the stream as if it ended here."""
        view = copy.copy(self)
        view._limit = round(min(position, self._limit))
        return view

    def holds(self, position: float) -> bool:
        """Whether all samples before this one that will ever come are there."""
        return self.has_ended or position <= self.end

    def input_sample(self, position: float) -> int:
        return round((self._origin + position) * self.pulse.samples_per_symbol / self.phases)
