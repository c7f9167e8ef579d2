"""A block's model as the equalizer and the scout need it."""

import numpy as np

from kalep_receiver import sums
from kalep_receiver.acquisition.mixture import margin_of
from kalep_receiver.interfaces import Equalizer, Observation
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.static import StaticChannel
from kalep_receiver.tracking.thresholds import THRESHOLDS
from kalep_receiver.tracking.whitened_filter import WhitenedFilter, design


def harmless_power(model: BlockModel) -> float:
    """That of a flaw which causes no error, however weak the noise. Fades leave a tenth of it."""
    share = THRESHOLDS.ignored_margin * (1 if model.channel.gains is None else 0.1)
    return share * margin_of(model.symbols.modulation) * model.power


def tolerance_of(model: BlockModel) -> float:
    """The power of the echoes that may be ignored."""
    return max(THRESHOLDS.ignored_echoes * model.noise.density, harmless_power(model))


def filter_of(model: BlockModel) -> WhitenedFilter:
    """It is designed again only once the channel or the noise has changed enough to matter."""
    channel, density = model.channel, model.noise.density
    assert isinstance(channel, StaticChannel)
    if not (model.filter and model.filter.suits(channel, density, THRESHOLDS.negligible / 2 * density)):
        model.filter = design(channel, density, tolerance_of(model))
    return model.filter


def clearance_of(model: BlockModel) -> float:
    """The power of the margin as a search has it within two symbols, on a static channel. Under fading it may be 0."""
    if model.channel.gains is not None:
        return 0.0
    return margin_of(model.symbols.modulation) * float(np.sum(np.abs(filter_of(model).taps[:2]) ** 2))


def observe(model: BlockModel) -> Observation:
    """A static channel goes through its whitened matched filter, which leaves the equalizer far fewer taps."""
    symbols, channel, input = model.symbols, model.channel, model.input
    variances = model.noise.by_subblock(model.subblocks) + model.errors()
    scale = np.float32(1 if input.is_real else 2)
    if isinstance(channel, StaticChannel):
        filter, tolerance = filter_of(model), 0.0
        shapes, first = filter.taps[None, None], symbols.lead - len(filter.taps) + 1
        rest = filter.apply(_without_neighbours(model), input.periods)
        sums.add_convolution(-filter.taps, symbols.known[first:], rest)
        samples, weights = rest[None], scale / _behind(filter, model, variances + filter.left_out)
    else:
        samples, shapes = model.samples - channel.predict(symbols.known, input.periods), channel.shapes
        weights, tolerance = np.repeat(scale / variances.astype("f4"), SUBBLOCK) * input.is_present, tolerance_of(model)
    described = symbols.rotations, symbols.is_open, symbols.lead, symbols.places
    density, has_margins = model.noise.density, not symbols.frame
    return Observation(samples, weights, shapes, channel.gains, *described, density, tolerance, has_margins)


def _without_neighbours(model: BlockModel) -> np.ndarray:
    """After a burst's last echo another sender may begin, whom the filter would smear into it."""
    symbols = model.symbols
    if symbols.is_open[-1] or symbols.known[symbols.lead + symbols.length :].any():
        return model.samples
    return model.samples[:, : symbols.length + model.lags]


def _behind(filter: WhitenedFilter, model: BlockModel, variances: np.ndarray) -> np.ndarray:
    """Each period's variance behind the filter. An erased sample leaves the signal that it lacks as a disturbance."""
    input, symbols, shift = model.input, model.symbols, model.delay
    if input.is_present.all() and not model.noise.excess.any():
        by_period = np.repeat(variances.astype(np.float32), SUBBLOCK)
        return np.concatenate([by_period[shift:], np.full(shift, by_period[-1])])
    least = variances.min()
    powers = np.repeat((variances - least).astype(np.float32), SUBBLOCK)
    if not input.is_present.all():
        is_sent = symbols.is_open | (symbols.rotations != 0) | (symbols.known != 0)
        powers += np.convolve(is_sent.astype(np.float32), model.channel.powers, "valid") * ~input.is_present
    return (filter.spread(powers) + least).astype(np.float32)


def decide(model: BlockModel, equalizer: Equalizer, start: int = 0, stop: int | None = None) -> np.ndarray:
    """The LLRs of the data symbols from `start` to `stop`. Whole frames go side by side, without their sync words."""
    stop = stop or model.symbols.length
    length = model.symbols.frame if model.symbols.frame and (start, stop) == (0, model.symbols.length) else stop - start
    return equalizer.equalize(observe(model), np.arange(start, stop, length), length, None).ravel()
