"""The limit of the model for a channel that stands still: held taps, behind their whitened matched filter."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from kalep_receiver.conditioning.sampling import Sampler
from kalep_receiver.equalization.detector import Detector
from kalep_receiver.equalization.fixed_channel import FixedChannel
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation.deciding import Decider
from kalep_receiver.estimation.inspection import peak_lag
from kalep_receiver.estimation.knowledge import Knowledge
from kalep_receiver.estimation.whitened_filter import WhitenedFilter, design
from kalep_receiver.lanes import workspace
from kalep_signal.channel import Channel
from kalep_signal.modulation import Modulation


class Track(NamedTuple):
    """The clock and the carrier at one symbol, which is all that still moves."""

    start: float  # in samples
    stretch: float
    phase: float
    turn: float  # in radians a symbol

    @property
    def frequency(self) -> float:
        return float(self.turn / (2 * np.pi * (1 + self.stretch)))


class HeldChannel:
    def __init__(self, knowledge: Knowledge, filter: WhitenedFilter, modulation: Modulation, is_real: bool) -> None:
        self._knowledge, self._modulation, self.is_real = knowledge, modulation, is_real
        self.filter = filter._replace(table=workspace.kept(filter.table * np.float32(knowledge.scale)))
        self.taps = filter.taps.astype(np.complex64)
        self.noise = knowledge.noise.density + filter.left_out
        self.phases = len(knowledge.channel.shapes[0])
        self.peak = peak_lag(knowledge.channel.shapes)
        stretch = knowledge.clock.stretch
        self.first_track = Track(knowledge.start, stretch, 0.0, 2 * np.pi * knowledge.frequency * (1 + stretch))

    @classmethod
    def of(cls, knowledge: Knowledge, sampler: Sampler, deciders: Sequence[Decider], is_real: bool) -> Self | None:
        """None if the link needs more of the model."""
        channel = knowledge.channel
        if channel.spread or knowledge.tones or len(knowledge.whitener) > 1:
            return None
        allowed = deciders[0].negligible(knowledge.noise.density, float(channel.powers.sum()))
        filter = design(channel.shapes[0], sampler, knowledge.frequency, knowledge.clock.stretch, allowed)
        if filter is None or len(filter.taps) > min(each.most_lags for each in deciders):
            return None
        return cls(knowledge, filter, deciders[0].modulation, is_real)

    def equalizer(self, tuning: Tuning, rotations: np.ndarray) -> tuple[FixedChannel, Detector]:
        told = Channel(self.filter.taps), self.noise * (1 + self.is_real), self._modulation
        channel = FixedChannel(*told, tuning, True, rotations, is_estimated=True)
        return channel, Detector(channel.structure, tuning)

    def knowledge_at(self, track: Track) -> Knowledge:
        clock = dataclasses.replace(self._knowledge.clock, expected=track.stretch, stretch=track.stretch)
        return dataclasses.replace(self._knowledge, start=track.start, frequency=track.frequency, clock=clock)


class FitTest:
    """Page's test on what each stretch of decisions leaves, over the noise, against the first stretches."""

    def __init__(self, symbols: int, is_real: bool) -> None:
        self._chance, self.usual, self._suspicion = (1.5 * (1 + is_real) / symbols) ** 0.5, 0.0, 0.0

    def passes(self, mean: float, peak: float) -> bool:
        usual = self.usual or min(max(mean, 0.9), 1.1)
        self._suspicion = max(self._suspicion + mean / usual - 1.02 - self._chance, 0)
        self.usual = usual + (min(mean, 1.15) - usual) * 0.02
        return self._suspicion < 6 * self._chance and peak < 3
