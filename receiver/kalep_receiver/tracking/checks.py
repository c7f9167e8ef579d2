"""Whether a model explains its samples, and from where on it does not. Wrong decisions fit any samples a little."""

import numpy as np

from kalep_receiver import sums
from kalep_receiver.acquisition.mixture import margin_of
from kalep_receiver.interfaces import SymbolMap
from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.observing import clearance_of
from kalep_receiver.tracking.thresholds import THRESHOLDS

_USUAL = 512  # subblocks; in a longer block, chance has more tries at an alarm


@kernel()
def _page(scores: np.ndarray) -> np.ndarray:
    """Page's test: at each place, the largest sum of the scores that end there."""
    totals, total = np.empty(len(scores)), 0.0
    for n, score in enumerate(scores):
        totals[n] = total = max(total + score, 0.0)
    return totals


def onset(model: BlockModel, first: int, scores: np.ndarray, alarm: float) -> int | None:
    """The symbol at which the first rise to the alarm began. The scores are of the subblocks from `first` on."""
    rising = _page(scores)
    if not (alarms := np.flatnonzero(rising > alarm * (1 + np.log(max(len(scores) / _USUAL, 1))))).size:
        return None
    calm = np.flatnonzero(rising[: alarms[0]] <= 0)
    return model.symbol_at(first + (calm[-1] + 1 if len(calm) else 0))


def first_misfit(model: BlockModel, start: int, stop: int) -> int | None:
    """The symbol at which the decisions begin to leave more than the noise and the model's error explain."""
    first, last = model.subblock_of(start), model.subblock_of(stop)
    expected = model.floor + 2 * model.errors()[:last] + model.unexplained(last)
    expected += 0.01 * margin_of(model.symbols.modulation) * model.power
    expected = np.maximum(expected, THRESHOLDS.harmless_misfit * clearance_of(model))
    excess = (np.minimum(model.left(last) / expected, 6) - THRESHOLDS.misfit) * model.input.is_whole[:last]
    return onset(model, first, excess[first:], THRESHOLDS.misfit_alarm * (1 + model.input.is_real))


def first_drop(model: BlockModel, start: int, stop: int, must_misfit: bool = False) -> int | None:
    """The symbol from which the samples have far less power than they should. Decisions then hardly misfit.

    Data of little energy looks the same, but leaves just the noise.
    """
    first, last = model.subblock_of(start), model.subblock_of(min(stop, model.symbols.heard))
    shares = sums.subblock_powers(model.samples)[first:last] / (model.floor + model.power)
    drop = onset(model, first, (0.5 - shares) * model.input.is_whole[first:last], alarm=3.0)
    if drop is None or not must_misfit:
        return drop
    return None if 0.7 < model.left(last)[model.subblock_of(drop) :][:16].mean() / model.floor < 1.15 else drop


def first_rotation(model: BlockModel, start: int, stop: int) -> int | None:
    """The symbol by which the samples have turned away from the decisions. In much noise, the misfit hides that."""
    if model.channel.spread or model.input.is_real:
        return None
    first, last = model.subblock_of(start), model.subblock_of(stop)
    across = sums.subblock_products(model.predict(), model.samples)[first:last].imag
    energies, density = SUBBLOCK * sums.subblock_powers(model.predict())[first:last], model.noise.density
    angle = max(0.2 * margin_of(model.symbols.modulation) ** 0.5, (density / (2 * SUBBLOCK * model.power)) ** 0.5)
    weights = angle / density / np.maximum(model.left(last)[first:] / model.floor, 1)  # a burst of errors proves little
    rising = np.maximum(*(_page((sign * 2 * across - angle * energies) * weights) for sign in (1, -1)))
    alarms = np.flatnonzero(rising > THRESHOLDS.rotation_alarm + 2 * np.log(max((last - first) / _USUAL, 1)))
    return model.symbol_at(first + alarms[0] + 1) if len(alarms) else None


def first_doubtful_frame(model: BlockModel, symbols: SymbolMap) -> int | None:
    """The start of the first frame whose sync word the samples do not clearly hold."""
    starts, sync_word = np.arange(0, model.symbols.length, symbols.frame_symbols), symbols.sync_word
    heard = (starts[:, None] + sync_word.start + model.delay) // SUBBLOCK + np.arange(-(-len(sync_word) // SUBBLOCK))
    left = (model.left() if model.last_left is None else model.last_left)[heard]
    powers = sums.subblock_powers(model.input.taken)[heard] * model.input.levels[SUBBLOCK * heard] ** 2
    is_clear = (powers - left).sum(axis=1) * SUBBLOCK > 2 * THRESHOLDS.least_energy * model.noise.density
    is_clear &= left.mean(axis=1) < 2 * model.floor + 4 * model.errors()[heard].mean(axis=1) + 0.1 * model.power
    return None if is_clear.all() else int(starts[is_clear.argmin()])


def misfit_of(model: BlockModel) -> float:
    """The share of the subblocks that the model does not explain."""
    return int(np.count_nonzero(model.noise.excess)) / max(model.stop - model.first, 1)


def has_power(model: BlockModel, start: int) -> bool:
    """Whether the symbols from here on have clearly more than noise."""
    powers = sums.subblock_powers(model.samples[:, start + model.delay :][:, :256].copy())
    return bool(powers.mean() > model.floor + 0.1 * model.power)
