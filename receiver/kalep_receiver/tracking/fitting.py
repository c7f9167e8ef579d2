"""The steps that fit each part of a block's model, given the others. There is one for each quantity."""

import itertools

import numpy as np
from scipy import fft

from kalep_receiver import sums
from kalep_receiver.acquisition.mixture import has_rings, margin_of
from kalep_receiver.conditioning import tones
from kalep_receiver.interfaces import SymbolMap
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking.carrier import Carrier
from kalep_receiver.tracking.evidence import Evidence
from kalep_receiver.tracking.fading import FadingChannel
from kalep_receiver.tracking.model import TIMING_SENSITIVITY, BlockModel, Imbalance
from kalep_receiver.tracking.noise import Residual
from kalep_receiver.tracking.static import StaticChannel
from kalep_receiver.tracking.thresholds import THRESHOLDS

FITTED_SUBBLOCKS = 1024  # of a long block, from which taps and noise are sure

_LEAST_TIMING = 200.0  # the precision of the symbols' time; under it, the clock runs on as it did
_NEGLIGIBLE_HEDGE = 1e-3  # of a symbol's energy; it makes the taps 0.01 dB too strong
_GLANCE = 512  # subblocks, in which a new tone shows


def fit_all(model: BlockModel, relearn: bool = False) -> None:
    """One round over carrier, clock, taps and noise. With `relearn`, a fading channel's paths are learned again."""
    evidence = model.evidence()
    if not evidence.weights.any():
        return
    if isinstance(model.channel, FadingChannel):
        return _fit_fading(model, model.channel, evidence, relearn)
    prediction = model.predict()
    if model.symbols.are_hints:
        return fit_carrier(model, evidence, prediction)
    fit_clock(model, evidence, prediction)
    fit_carrier(model, evidence._replace(samples=model.samples), prediction)
    model.channel = model.channel.fitted(for_taps(model, evidence._replace(samples=model.samples)), prediction)
    if model.channel.change > THRESHOLDS.fading_deviations:
        return _let_fade(model, model.channel)
    fit_noise(model, evidence, model.predict())


def fit_long(model: BlockModel, with_carrier: bool) -> None:
    """`fit_all` for a long block on a static channel. Its first part is enough for the taps and the noise."""
    evidence, prediction, stop = model.evidence(), model.predict(), model.stop
    model.stop = min(stop, FITTED_SUBBLOCKS)
    fit_taps(model, rounds=1)
    model.stop = stop
    fit_clock(model, evidence, prediction)
    if with_carrier:
        fit_carrier(model, evidence, prediction)


def fit_to_known(model: BlockModel, symbols: SymbolMap, is_fresh: bool) -> None:
    """Double the known symbols that count, so that frequency and clock are sure enough for the next ones."""
    known, sync_word = np.flatnonzero(symbols.rotations == 0), symbols.sync_word
    low, high = int(known[0]), int(known[-1]) + 1
    size = SUBBLOCK * (model.stop - model.first) if is_fresh else max(len(sync_word), 512)
    size = len(symbols.known) if model.channel.spread and not is_fresh else size  # gains take up what is left of both
    while True:
        start, stop = max(sync_word.start - size, low), min(sync_word.start + size, high)
        model.admit(start, stop)
        for _ in range(1 + (is_fresh and size < 1024 and not model.channel.spread)):
            fit_all(model, relearn=is_fresh)
        if (start, stop) == (low, high):
            return
        size *= 2


def align(model: BlockModel, with_clock: bool = True) -> None:
    """Only the carrier and the clock, for a static channel that is known."""
    evidence, prediction = model.evidence(), model.predict(model.stop)
    if with_clock:
        fit_clock(model, evidence, prediction)
    fit_carrier(model, evidence, prediction)


def fit_taps(model: BlockModel, rounds: int) -> None:
    """And the noise, for a static channel."""
    assert isinstance(model.channel, StaticChannel)
    evidence = model.evidence()
    model.channel = model.channel.fitted(for_taps(model, evidence), model.predict(model.stop), rounds)
    fit_noise(model, evidence, model.predict(model.stop))


def for_taps(model: BlockModel, evidence: Evidence) -> Evidence:
    """With what a static channel must know of the decisions. Their errors gather at the frequencies that it hides."""
    symbols, density = model.symbols, model.noise.density
    if symbols.is_blind:  # a real sender's distortion would pass for fading, which is costly without probes
        harmless = THRESHOLDS.harmless_change * margin_of(symbols.modulation) * model.power * model.efficiency
        evidence = evidence._replace(harmless=harmless / density, least_flatness=THRESHOLDS.poor_data)
    hedged = float(model.hedged(len(evidence.weights)) @ evidence.weights) / model.power
    if hedged < _NEGLIGIBLE_HEDGE * evidence.weights.sum():
        return evidence
    correlation = fft.ifft(1 / (1 + model.snrs()))[: model.lags] * symbols.step ** np.arange(model.lags)
    return evidence._replace(hedged=SUBBLOCK * hedged / correlation[0].real * correlation)


def fit_noise(model: BlockModel, evidence: Evidence, prediction: np.ndarray) -> None:
    stop = len(evidence.weights)
    left = sums.subblock_distances(prediction, model.samples_until(stop))[:stop]
    doubts, hedged = model.left_by(model.symbols.doubts, stop), model.hedged(stop)
    efficiency = model.efficiency if hedged.mean() > THRESHOLDS.negligible * model.noise.density else 0.0
    caution = 9 - 8 * efficiency * model.symbols.is_blind  # known symbols are the better witness, where there are any
    errors, is_used = model.channel.errors(stop), evidence.weights > 0
    residual = Residual(left, model.undecided(stop), hedged, efficiency, caution, doubts, errors, is_used)
    model.noise = model.noise.updated(residual, model.input.sampler.dimensions, model.power)


def fit_carrier(model: BlockModel, evidence: Evidence, prediction: np.ndarray) -> None:
    products = sums.subblock_products(prediction, evidence.samples)[: model.stop] * evidence.weights
    energies = SUBBLOCK * sums.subblock_powers(prediction)[: model.stop] * evidence.weights
    update_carrier(model, products, energies)


def update_carrier(model: BlockModel, products: np.ndarray, energies: np.ndarray) -> None:
    """From each subblock's weighted sums. They also give the size of each step in level."""
    if model.input.steps:
        _fit_steps(model, products.real, energies)
    if not model.input.is_real:
        may_step = model.symbols.is_blind and not model.channel.spread and model.is_mild
        model.carrier = model.carrier.updated(products, energies, may_step)
    model.rotate()


def _fit_steps(model: BlockModel, products: np.ndarray, energies: np.ndarray) -> None:
    steps = model.input.steps
    edges = [0, *(min(period // SUBBLOCK, len(products)) for period, _ in steps), len(products)]
    prior = 10.0  # as much as a step's size was known from the power alone
    gains = [(products[a:b].sum() + prior) / (energies[a:b].sum() + prior) for a, b in itertools.pairwise(edges)]
    changes = np.clip(np.divide(gains[1:], gains[:-1]), 0.5, 2).tolist()
    model.input.set_steps(tuple((at, factor * change) for (at, factor), change in zip(steps, changes, strict=True)))


def fit_clock(model: BlockModel, evidence: Evidence, prediction: np.ndarray) -> None:
    if len(prediction) == 2:
        along, energies = sums.timing_sums(prediction, evidence.samples)
        weights = evidence.weights
        if model.symbols.is_blind:  # in idle data, the only slope is where the decisions end
            weights = weights * (model.undecided(model.stop) < model.noise.density / SUBBLOCK)
        scores, information = -2 * along[: model.stop] * weights, 2 * energies[: model.stop] * weights
        if model.symbols.is_blind and information.sum() < _LEAST_TIMING:
            return
        _set_clock(model, (np.arange(model.stop) + 0.5) * SUBBLOCK, scores, information)


def _set_clock(model: BlockModel, times: np.ndarray, scores: np.ndarray, information: np.ndarray) -> None:
    """The samples are taken again only if that makes a difference."""
    taken = model.taken_at
    clock = model.clock._replace(lateness=taken.lateness, offset=taken.offset)
    model.clock = clock = clock.updated(times, scores, information, is_wary=model.symbols.is_blind)
    moved = abs(clock.lateness - taken.lateness) + abs(clock.offset - taken.offset) * model.input.periods
    if TIMING_SENSITIVITY * model.power * moved**2 >= THRESHOLDS.negligible * model.noise.density:
        model.take()


def fit_interference(model: BlockModel) -> bool:
    """The tones and the receiver's I/Q imbalance, from all that the model leaves. True if one of them is new."""
    input, count, prediction = model.input, len(model.input.tones), model.predict()
    flatness = model.channel.flatness if isinstance(model.channel, StaticChannel) else 1.0
    is_regular = flatness < (
        THRESHOLDS.random_data if has_rings(model.symbols.modulation.points) else THRESHOLDS.poor_data
    )
    residual = model.samples - prediction
    residual[:, : model.delay + 2] = residual[:, model.symbols.length + model.delay - 2 :] = 0  # others' symbols
    if model.symbols.is_blind:  # and what lies beside a burst
        residual[:, : SUBBLOCK * model.first] = residual[:, SUBBLOCK * model.stop :] = 0
    shows_image = input.has_image and not (model.symbols.are_hints or flatness < THRESHOLDS.poor_data)
    is_new = shows_image and _fit_imbalance(model, prediction, residual)
    phases, allowed = model.carrier.phases, THRESHOLDS.negligible * model.noise.density / input.sampler.phases
    # Unless there are tones to follow, the block's end is enough to show a new one.
    taken = input.as_taken(residual, phases, 0 if count else max(model.subblocks - _GLANCE, 0))
    trimmed = tones.trimmed(input.tones, taken, input.timing, allowed)
    if trimmed is None or tones.strongest(taken[:, -SUBBLOCK * _GLANCE :].copy(), input.timing):
        found = tones.follow(input.tones, input.as_taken(residual, phases), input.timing)
        # Whatever the model misses of regular data has lines too, so only DC is believed then.
        new = (each for each in found[count:] if not is_regular or input.is_dc(each))
        input.set_tones((*found[:count], *new))
        model.rotate()
    else:
        input.tones = trimmed
    if is_new:
        model.take()
    return is_new or len(input.tones) > count


def _fit_imbalance(model: BlockModel, prediction: np.ndarray, residual: np.ndarray) -> bool:
    """True if the samples must be taken again."""
    count, (factor, precision), applied = min(model.stop, 1024), model.past_imbalance, model.input.imbalance
    image = model.input.image_of(prediction[:, : SUBBLOCK * count], model.carrier.phases[:count])
    powers = sums.subblock_powers(residual[:, : SUBBLOCK * count].copy())
    weights = model.input.sampler.dimensions / np.maximum(powers, model.floor)
    energy = SUBBLOCK * float(sums.subblock_powers(image) @ weights) + 1e-9
    score = complex(sums.subblock_products(image, residual) @ weights)
    factor = (factor * precision + applied * energy + score) / (precision + energy)
    model.imbalance = Imbalance(factor, precision + energy)
    change = abs(factor - applied) ** 2
    if change * model.power < THRESHOLDS.negligible * model.noise.density or change * (precision + energy) < 12:
        return False
    model.input.imbalance = factor
    return True


def retuned(model: BlockModel, deviations: float) -> BlockModel | None:
    """A copy that assumes another frequency, if the phase at the end is unsure enough for that to matter."""
    carrier = model.carrier
    if not isinstance(model.channel, StaticChannel) or carrier.variances[-1] < 0.25**2:
        return None
    other, variance = model.copy(), carrier.variances[-1] / model.subblocks**2
    frequency = (carrier.phases[-1] - carrier.phases[0]) / model.subblocks + deviations * variance**0.5
    other.carrier = carrier._replace(frequency=frequency, frequency_variance=variance / 5)
    align(other)
    return other


def _let_fade(model: BlockModel, static: StaticChannel) -> None:
    """Whatever the carrier has followed beyond a straight line may have been fading, so the gains get it back."""
    times, heard = np.arange(model.subblocks), slice(model.first, model.stop)
    line = np.polyfit(times[heard], model.carrier.phases[heard], 1)
    model.carrier = model.carrier._replace(scores=Carrier().scores)
    model.rotate(np.polyval(line, times) - model.carrier.phases)
    spread = min(0.3 / (SUBBLOCK * (model.stop - model.first)), 1e-3)
    model.channel, model.noise = FadingChannel.like(static, model.input.periods, spread), model.noise.without_excess()
    for _ in range(2):
        fit_all(model, relearn=True)


def _fit_fading(model: BlockModel, channel: FadingChannel, evidence: Evidence, relearn: bool) -> None:
    """The gains take up all of a calm carrier. Whether it still is calm is asked again with the paths."""
    if learns := relearn or model.stop - model.first > 1.25 * model.learned:
        model.channel = channel = _with_paths_learned(model, channel, evidence)
        evidence = evidence._replace(samples=model.samples)
    model.channel, prediction = channel.fitted(evidence, tries_spreads=False)
    model.remember(prediction)
    is_steady = not learns and channel.is_mature and model.stop - model.first > _GLANCE // 4
    if not (is_steady and model.carrier.is_calm):
        fit_carrier(model, evidence, prediction)
    fit_noise(model, evidence, prediction)
    if is_steady:
        gains, phases = model.channel.gains, _centre_doppler(model, model.channel)
        model.channel = model.channel.on_same_paths(gains=gains * sums.rotate(np.ones_like(gains[:1]), -phases, 1.0))
    if not model.input.is_real:
        model.carrier = model.carrier.along_trend(model.first, model.stop, channel.spread)
        model.rotate()


def _centre_doppler(model: BlockModel, channel: FadingChannel) -> np.ndarray:
    """Hand the carrier the frequency and the drift that all gains share. Returns the phases that it took over."""
    stop = min(SUBBLOCK * model.stop, model.input.periods - 1)
    phases = channel.common_rotation(SUBBLOCK * model.first, stop, model.subblocks)
    frequency, drift = (0.01 * SUBBLOCK) ** 2, (1e-5 * SUBBLOCK**2) ** 2
    model.carrier = model.carrier._replace(frequency_variance=frequency, drift_variance=drift)
    model.rotate(phases)
    return phases


def _with_paths_learned(model: BlockModel, channel: FadingChannel, evidence: Evidence) -> FadingChannel:
    """The Doppler spread and the shapes. On the way it fits the carrier's frequency and the clock."""
    model.learned = model.stop - model.first
    if model.stop < model.subblocks // 2:  # gains are not needed beyond the evidence
        evidence = evidence._replace(samples=evidence.samples[:, : SUBBLOCK * (model.stop + 1)].copy())
    channel, prediction = channel.fitted(evidence, tries_spreads=True)
    snapshots = channel.snapshots(evidence, prediction)
    reshaped = channel.reshaped(snapshots, evidence.noise_share, 4 * THRESHOLDS.negligible * model.noise.density)
    _centre_doppler(model, channel)
    if len(prediction) == 2:  # against the old shapes, since the new ones have taken up some of the clock's error
        _set_clock(model, snapshots.times, *channel.lateness(snapshots))
    return reshaped
