"""Where a signal with no known symbols begins and ends, as the model of its block shows."""

import numpy as np
from scipy import special

from kalep_receiver import sums
from kalep_receiver.acquisition.mixture import margin_of
from kalep_receiver.interfaces import Equalizer
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import checks
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.observing import decide

REACH = 48  # symbols, to each side of a rough edge

_SILENCE_ALARM, _MOST_A_SUBBLOCK = 18.0, 5.0  # nats; some data has little power for a few subblocks
_LOST_OF, _LOST = 16, 10  # subblocks
_HARMFUL = 0.3  # of the margin
_DISTORTION = 0.1  # of the margin; a burst's ends may have that much while the sender and the radio's AGC settle
_OTHER_NOISE = 4.0  # nats against noise beside the burst that is louder than within it


def silence_from(model: BlockModel) -> int | None:
    """About the symbol from which the samples hold just the noise. It needs no decisions."""
    ratio, dimensions = model.power / model.floor, SUBBLOCK * model.input.sampler.dimensions / (1 + model.input.is_real)
    first, last = model.subblock_of(SUBBLOCK), model.subblock_of(model.symbols.length)
    powers = sums.subblock_powers(model.samples)[first:last] / model.floor
    scores = dimensions * (np.log1p(ratio / 2) - powers * ratio / (2 + ratio))  # a signal may have lost 3 dB
    scores = scores.clip(-_MOST_A_SUBBLOCK * 2, _MOST_A_SUBBLOCK) * model.input.is_whole[first:last]
    return checks.onset(model, first, scores, _SILENCE_ALARM)


def misfit_from(model: BlockModel) -> int | None:
    """About the symbol from which the decisions no longer explain the samples."""
    harmful = _HARMFUL * margin_of(model.symbols.modulation) * model.power
    is_misfit = model.noise.by_subblock(model.stop) > model.noise.density + harmful / model.input.sampler.dimensions
    counts = np.convolve(is_misfit, np.ones(_LOST_OF))[_LOST_OF - 1 :]
    if counts.max() <= _LOST:
        return None
    first = int(np.argmax(counts > _LOST))
    return model.symbol_at(first + np.argmax(is_misfit[first:]))


def edge_near(model: BlockModel, beam: Equalizer, rough: int, is_end: bool) -> int:
    """The first symbol of the burst, or the first after it.

    Each place has a cost in nats: that of naming the symbols within the burst, and that of what they leave over.
    """
    symbols, lags, dimensions = model.symbols, model.lags, model.input.sampler.dimensions
    start = max(rough - REACH, int(symbols.places[0]))
    stop = min(rough + REACH, symbols.length)
    if stop <= start:
        return min(rough, symbols.length)
    llr = decide(model, beam, start, stop)
    symbols.learn(llr, symbols.data_between(start, stop))
    chances = special.expit(llr.astype(float)).reshape(stop - start, -1)
    naming = np.sum(np.log(2) - special.entr(chances) - special.entr(1 - chances), axis=1)

    chosen, periods = slice(symbols.lead + start, symbols.lead + stop), slice(start + model.delay, stop + model.delay)
    count, taps = stop - start, model.channel.taps_at(min(rough + model.delay, model.input.periods - 1))
    heard = np.zeros((count, len(taps), count + lags), np.complex64)  # each symbol's part in the samples
    for place, mean in enumerate(symbols.means[chosen]):
        heard[place, :, place : place + lags] = mean * taps
    heard = heard[:, :, model.delay : model.delay + count]
    beyond = symbols.means.copy()
    beyond[slice(chosen.start, None) if is_end else slice(chosen.stop)] = 0
    rest = (model.samples - model.channel.predict(beyond, model.input.periods))[:, periods]
    distortion = _DISTORTION * margin_of(symbols.modulation) * model.power * model.efficiency
    is_present, unit = model.input.is_present[periods], max(model.noise.density, distortion) * (1 + model.input.is_real)
    naming += model.efficiency * model.power * symbols.hedges[chosen] / unit * is_present
    if not is_end:  # backwards, a start is an end
        heard, rest, naming, is_present = heard[::-1, :, ::-1], rest[:, ::-1], naming[::-1], is_present[::-1]

    sums_so_far = np.concatenate([np.zeros_like(heard[:1]), np.cumsum(heard, axis=0)])
    left = np.sum(np.abs(rest - sums_so_far) ** 2, axis=1) * is_present / unit
    is_outside = np.arange(count) >= np.arange(count + 1)[:, None]
    outside = np.sum(left * is_outside, axis=1)
    freedom = (is_outside @ is_present.astype(float)) * dimensions / (1 + model.input.is_real) + 1e-9
    louder = _OTHER_NOISE + freedom * (1 + np.log(np.maximum(outside / freedom, 1)))
    costs = np.append(0, np.cumsum(naming)) + np.sum(left * ~is_outside, axis=1) + np.minimum(outside, louder)
    kept = int(np.argmin(costs + 1e-3 * np.arange(count + 1)))
    return start + kept if is_end else stop - kept
