"""Cuts a few thousand symbols out of a block's model, for their quality to be measured."""

import numpy as np

from kalep_receiver import sums
from kalep_receiver.conditioning import tones
from kalep_receiver.interfaces import Excerpt
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking.inspection import frequencies_of
from kalep_receiver.tracking.model import BlockModel

_UNDECIDED = 0.5  # a symbol's variance
_SAME_FREQUENCY = 1.0  # in turns over the excerpt


def excerpt_of(model: BlockModel, data: range, heard: range) -> Excerpt:
    """Of these data symbols, of which the signal holds those that are `heard`."""
    symbols, input, gains = model.symbols, model.input, model.channel.gains
    places = symbols.places[data.start : data.stop]
    first, stop = int(places[0]) // SUBBLOCK, min(-(-(int(places[-1]) + model.lags) // SUBBLOCK), model.subblocks)
    periods, around = slice(SUBBLOCK * first, SUBBLOCK * stop), slice(SUBBLOCK * first, SUBBLOCK * stop + symbols.lead)
    rotations = symbols.rotations[symbols.lead + places]
    rotations[: max(heard.start - data.start, 0)] = rotations[max(heard.stop - data.start, 0) :] = 0
    is_beside = (symbols.means[around] == 0) & symbols.is_blind  # a blind receiver only guesses where a signal ends
    frequency = float(frequencies_of(model, np.array([first]), stop - first)[0])
    return Excerpt(
        samples=model.samples[:, periods] + _senders_own(model, first, stop, frequency),
        is_present=input.is_present[periods].copy(),
        shapes=model.channel.shapes,
        gains=None if gains is None else gains[:, periods].copy(),
        symbols=symbols.means[around].copy(),
        is_open=(symbols.variances[around] > _UNDECIDED) | is_beside,
        places=places - periods.start,
        rotations=rotations,
        frequency=frequency,
        clock_offset=model.clock.offset if input.sampler.phases == 2 else None,
    )


def _senders_own(model: BlockModel, first: int, stop: int, frequency: float) -> np.ndarray:
    """What was taken out of these subblocks as the receiver's DC and image, where it may as well be the sender's."""
    input, periods = model.input.copy(), slice(SUBBLOCK * first, SUBBLOCK * stop)
    phases, taken = input.sampler.phases, np.ascontiguousarray(input.taken[:, periods])
    input.timing = input.timing._replace(start=input.timing.start + phases * input.timing.step * periods.start)

    def is_at_carrier(cycles_a_sample: float) -> bool:
        return abs(phases * cycles_a_sample + input.frequency - frequency) * taken.shape[1] < _SAME_FREQUENCY

    own = input.image_of(taken, 0.0, input.imbalance) if input.imbalance and is_at_carrier(input.dc) else 0 * taken
    for tone in input.tones:
        if is_at_carrier(tone.frequency):
            tones.add(own, tone, input.timing, 1)
    return sums.rotate(own, -model.carrier.phases[first:stop], 1.0) * input.levels[periods]
