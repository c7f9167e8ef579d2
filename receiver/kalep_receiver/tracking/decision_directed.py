"""Fits a block's model to the decisions on all its symbols, and decides again for as long as that moves it."""

import copy

import numpy as np

from kalep_receiver import sums
from kalep_receiver.interfaces import Equalizer, SymbolMap
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import fitting
from kalep_receiver.tracking.fading import FadingChannel
from kalep_receiver.tracking.model import TIMING_SENSITIVITY, BlockModel
from kalep_receiver.tracking.observing import decide, harmless_power
from kalep_receiver.tracking.rectangles import align_edges
from kalep_receiver.tracking.static import StaticChannel
from kalep_receiver.tracking.stepping import Stepper
from kalep_receiver.tracking.thresholds import THRESHOLDS

_MOST_RESTARTS = 2


def refit(model: BlockModel, is_long: bool = False) -> bool:
    """Fit the model to all decisions. True if that has changed what the samples are, or what kind of channel it has."""
    if align_edges(model):
        fitting.fit_taps(model, rounds=2)
        return True
    if is_long and not model.channel.spread:
        samples = model.samples
        is_new = fitting.fit_interference(model) or model.samples is not samples
        fitting.fit_long(model, with_carrier=not model.is_scouted)
        assert isinstance(model.channel, StaticChannel)
        return is_new or model.channel.change > THRESHOLDS.fading_deviations
    fitting.fit_all(model, relearn=(has_learned := model.needs_learning))
    is_surprised = model.needs_learning and not has_learned
    if model.channel.spread and not (has_learned or is_surprised or model.input.tones):
        return False  # like the paths, new interference is sought only now and then
    if is_new := fitting.fit_interference(model):
        model.noise = model.noise.without_excess()
    if is_new or is_surprised:
        fitting.fit_all(model, relearn=not is_new)
    return is_new


def improve(model: BlockModel, is_long: bool = False) -> bool:
    """`refit` it. False once that leaves it as it was."""
    prediction, samples = model.predict(), model.samples
    before, misfits = copy.copy(model), np.count_nonzero(model.noise.excess)
    if refit(model, is_long):
        return True
    if is_long and not before.channel.spread:
        moved = _moved(before, prediction, model)
    else:
        moved = sums.subblock_distances(model.samples - model.predict(), samples - prediction)
    moved = moved[model.first : model.stop]
    unit, totals = max(model.noise.density, harmless_power(model) / THRESHOLDS.settled), np.cumsum(np.append(0, moved))
    worst = (totals[16:] - totals[:-16]).max(initial=0) / 16
    has_moved = totals[-1] > THRESHOLDS.settled * unit * len(moved) or worst > THRESHOLDS.settled_locally * unit
    return bool(has_moved or (not misfits and np.count_nonzero(model.noise.excess) > model.subblocks // 512))


def _moved(before: BlockModel, prediction: np.ndarray, after: BlockModel) -> np.ndarray:
    """For each subblock, about the power of the difference between two static models. `prediction` is the first's."""
    old, new, times = before.taken_at, after.clock, SUBBLOCK * np.arange(after.subblocks)
    later = new.lateness - old.lateness + (new.offset - old.offset) * times
    turned = after.carrier.phases - before.carrier.phases
    changed = after.predict(min(32, after.subblocks))
    taps = sums.subblock_distances(changed, prediction).mean()
    return taps + after.power * (turned * turned + TIMING_SENSITIVITY * later * later)


def converge(model: BlockModel, beam: Equalizer, is_decided: bool, is_long: bool = False) -> bool:
    """Decide and fit in turn, until the model stands. True if the decisions that it held have stood."""
    for round in range(THRESHOLDS.most_rounds):
        if round or not is_decided:
            model.symbols.learn(decide(model, beam))
            if not model.channel.spread and model.symbols.are_vague(THRESHOLDS.useless_doubt):
                model.symbols.forget(0)
        density = model.noise.by_subblock(model.subblocks).mean()
        if not improve(model, is_long and not round):
            return is_decided and not round
        if model.channel.spread and round and model.noise.by_subblock(model.subblocks).mean() > 0.98 * density:
            break
    return False


def restarted(model: BlockModel, symbols: SymbolMap, beam: Equalizer, spread: float) -> BlockModel:
    """Wrong decisions under the first, poor shapes can hold on. So start again, with the shapes as they are now.

    `spread` is the one that the known symbols gave, which no wrong decision has widened.
    """
    for _ in range(_MOST_RESTARTS):
        if not (spread and isinstance(model.channel, FadingChannel) and model.noise.excess.any()):
            break
        other = model.copy()
        other.symbols.forget(0)
        other.channel, other.noise = model.channel.on_same_paths(spread=spread), model.noise.without_excess()
        fitting.fit_all(other)
        stepper = Stepper(other, symbols, beam)
        stepper.from_probes() if symbols.has_probes else stepper.advance(is_fresh=False)
        converge(other, beam, is_decided=True)
        if other.noise.by_subblock(other.subblocks).mean() > 0.95 * model.noise.by_subblock(model.subblocks).mean():
            break
        model = other
    return model


def relearn(model: BlockModel, prior: np.ndarray | None, llr: np.ndarray) -> None:
    """Fit the model to what the decoder and the equalizer say.

    The decoder's word is free of a symbol's own noise. The equalizer's is added as far as the two are sure.
    """
    symbols, decoded = model.symbols, np.zeros_like(llr) if prior is None else prior
    symbols.learn(decoded + llr)
    share = 1.0
    if symbols.are_vague(THRESHOLDS.useless_doubt / 2):
        share = max(2 - 2 * symbols.doubt() / THRESHOLDS.useless_doubt, 0)
        symbols.learn(decoded + share * llr, own_share=share)
    if prior is not None or share > 0:
        refit(model)
    else:
        symbols.forget(0)
