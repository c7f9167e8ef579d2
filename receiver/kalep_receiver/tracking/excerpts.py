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
_SIDE_LOBES = 4.0  # in turns over the block; a leak that was first fitted badly leaves further tones so near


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
        samples=_with_senders_faults(model, first, stop, frequency),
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


def _with_senders_faults(model: BlockModel, first: int, stop: int, frequency: float) -> np.ndarray:
    """These subblocks, with what was taken out as a tone or as the receiver's image but may as well be the sender's."""
    input, periods, count = model.input.copy(), slice(SUBBLOCK * first, SUBBLOCK * stop), SUBBLOCK * (stop - first)
    phases = input.sampler.phases

    def distance(cycles_a_sample: float) -> float:
        return abs(phases * cycles_a_sample + input.frequency - frequency)

    def is_leak(tone: tones.Tone) -> bool:
        is_side_lobe = distance(tone.frequency) * input.periods < _SIDE_LOBES and not input.is_dc(tone)
        return is_side_lobe or distance(tone.frequency) * count < _SAME_FREQUENCY

    others = [tone for tone in input.tones if not is_leak(tone)]
    imbalance = 0 if distance(input.dc) * count < _SAME_FREQUENCY else input.imbalance
    if len(others) == len(input.tones) and imbalance == input.imbalance:
        return model.samples[:, periods].copy()
    # The model's tones have been refined since they were taken out, so adding them back would not undo that.
    input.timing = input.timing._replace(start=input.timing.start + phases * input.timing.step * periods.start)
    taken = input.sampled(0.0, count)
    if imbalance:
        taken -= input.image_of(taken, 0.0, imbalance)
    for tone in others:
        tones.add(taken, tone, input.timing, -1)
    return sums.rotate(taken, -model.carrier.phases[first:stop], 1.0) * input.levels[periods]
