"""Joins a new blind lock to one that has just ended, so that the bits go on with the same rotation and delay."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from kalep_receiver.interfaces import frame_pattern
from kalep_receiver.tracking import linear
from kalep_receiver.tracking.blind_start import LEAD
from kalep_receiver.tracking.block import EstimatedBlock
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.static import StaticChannel
from kalep_signal.waveform import Waveform

_SHIFTS = (0, -1, 1, -2, 2)  # symbols between the two locks' strongest paths
_AGREEING = 0.8  # of the symbols that both have decided


class Ending(NamedTuple):
    """Of a lock."""

    sample: float  # at which the strongest path has the first symbol that it did not give
    points: np.ndarray  # of the last ones that it gave
    is_silent: bool  # the signal ended with it

    @classmethod
    def of(cls, block: EstimatedBlock, waveform: Waveform, stop: int, is_silent: bool) -> Self:
        places = linear.heard_places(block.model, stop - LEAD, stop)
        return cls(_sample_of(block.model, stop), _points(block, waveform, places), is_silent)

    def place_in(self, model: BlockModel) -> int:
        """About the symbol of that sample."""
        return round((self.sample - _sample_of(model, 0)) / model.input.sampler.phases)

    def join(self, block: EstimatedBlock, waveform: Waveform) -> int | None:
        """If the block has the same last symbols, turn it to match them, and return the symbol after them."""
        nearest = self.place_in(block.model)
        if len(self.points) < LEAD or not LEAD // 2 + max(_SHIFTS) < nearest < 2 * LEAD:
            return None
        for first in (nearest + shift for shift in _SHIFTS):
            new = _points(block, waveform, np.arange(max(first - LEAD, 0), first))
            for angle in waveform.modulation.symmetries():
                if np.mean(np.abs(new * np.exp(-1j * angle) - self.points[-len(new) :]) < 0.3) > _AGREEING:
                    _turn(block.model, angle)
                    return first
        return None


def _sample_of(model: BlockModel, symbol: int) -> float:
    return model.input.time_of(symbol + int(model.channel.powers.argmax()))


def _points(block: EstimatedBlock, waveform: Waveform, places: np.ndarray) -> np.ndarray:
    """The decisions, less their rotations."""
    _, pattern = frame_pattern(waveform)
    rotations = pattern[(block.map.first + places) % len(pattern)]
    return block.model.symbols.means[block.model.symbols.lead + places] * rotations.conj()


def _turn(model: BlockModel, angle: float) -> None:
    """Give this much of the symbols' phase to the carrier."""
    model.rotate(angle)
    model.symbols.assume(model.symbols.means[model.symbols.lead + model.symbols.places] * np.exp(-1j * angle))
    if isinstance(model.channel, StaticChannel) and (image := model.channel.image):
        image = StaticChannel(image.taps * np.complex64(np.exp(-2j * angle)), image.priors)
        model.channel = dataclasses.replace(model.channel, image=image)
