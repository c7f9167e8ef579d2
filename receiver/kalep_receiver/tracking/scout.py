"""A first pass that follows a wandering carrier, since its decisions come with no delay.

It works behind the whitened matched filter, with one survivor where the first tap opens the eye, and else with 16.
"""

import numpy as np

from kalep_receiver import sums
from kalep_receiver.acquisition.mixture import margin_of
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import fitting, survivors
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.observing import filter_of
from kalep_receiver.tracking.thresholds import THRESHOLDS

_LEAST_JITTER = np.radians(0.35)  # a symbol: the loop is ready for this much phase noise, whatever it has seen
_MOST_GAIN, _MOST_NARROW_GAIN = 0.25, 0.05
_MOST_LAG = 0.01  # of the margin


def is_reliable(model: BlockModel) -> bool:
    """Its decisions must be mostly right, and the frequency so sure that its loop lags by little while it pulls in."""
    if _reliability(model) <= THRESHOLDS.scout_snr:
        return False
    heard = SUBBLOCK * max(model.stop - model.first, 1)
    variance = min(model.carrier.frequency_variance / SUBBLOCK**2, 6 * model.noise.density / model.power / heard**3)
    return bool(variance < _MOST_LAG * margin_of(model.symbols.modulation) * _gain(model) ** 2)


def is_too_weak(model: BlockModel) -> bool:
    """Whether it has a static channel and a carrier to follow, but would slip."""
    return 0 < _reliability(model) <= THRESHOLDS.scout_snr


def _gain(model: BlockModel) -> float:
    """The best against random walks. Near the threshold, wrong decisions call for a narrower loop."""
    sharpness = (2 * model.power / model.noise.density) ** 0.5
    gain = max(max(model.carrier.jitter, _LEAST_JITTER) * sharpness, (2 * model.carrier.agility * sharpness) ** 0.5)
    return min(gain, _MOST_GAIN) * min(max(_reliability(model) / THRESHOLDS.scout_snr - 0.7, 0.3), 1)


def _reliability(model: BlockModel, told_apart: int = 2) -> float:
    """The margin over the noise in the taps that the states tell apart. Through the others, errors breed more."""
    if model.input.is_real or model.channel.gains is not None:
        return 0.0
    powers, modulation = np.abs(filter_of(model).taps) ** 2, model.symbols.modulation
    first, later = float(powers[:told_apart].sum()) + 1e-30, float(powers[told_apart:].sum())
    return margin_of(modulation) * first / model.noise.density / (1 + (len(modulation.points) / 4 * later / first) ** 2)


def may_be_narrow(model: BlockModel) -> bool:
    """A lone survivor's errors come in runs, and a fast loop would slip on them."""
    return _reliability(model, told_apart=1) > THRESHOLDS.narrow_scout_snr and _gain(model) < _MOST_NARROW_GAIN


def scout(model: BlockModel, start: int, stop: int, is_narrow: bool) -> None:
    """Decide these symbols, and fit the carrier to all that the model has admitted."""
    symbols, filter, lead = model.symbols, filter_of(model), model.symbols.lead
    span, scale = slice(lead + start, lead + stop), np.float32(model.power**-0.5)
    samples = filter.apply(model.samples, -(-stop // SUBBLOCK) * SUBBLOCK)[start:stop] * scale
    taps, earlier, described = (
        filter.taps * scale,
        symbols.means[: span.start],
        (symbols.known[span], symbols.rotations[span]),
    )
    decided, found = survivors.detect(samples, taps, earlier, described, symbols.modulation, _gain(model), is_narrow)
    symbols.assume_from(start, decided)
    times = (start + model.delay) / SUBBLOCK + np.arange(len(found))
    model.rotate(phases := np.interp(np.arange(model.subblocks), times, found, left=0.0))
    if start or stop < symbols.length or filter.channel.image:
        fitting.align(model, with_clock=False)
    else:
        _align_behind_filter(model, samples, taps, phases)


def _align_behind_filter(model: BlockModel, samples: np.ndarray, taps: np.ndarray, phases: np.ndarray) -> None:
    """These samples show the carrier as well as the model's own do, and with their few taps at far less cost."""
    first, stop = -(-(model.delay + len(taps)) // SUBBLOCK), (len(samples) + model.delay) // SUBBLOCK
    low, high, lead = model.symbol_at(first), model.symbol_at(max(stop, first)), model.symbols.lead
    prediction = sums.convolve(taps[None], model.symbols.means[lead + low - len(taps) + 1 :], high - low)
    products, energies = np.zeros(model.subblocks, complex), np.zeros(model.subblocks)
    products[first:stop] = sums.subblock_products(
        prediction, sums.rotate(samples[None, low:high], -phases[first:], 1.0)
    )
    energies[first:stop] = SUBBLOCK * sums.subblock_powers(prediction)
    weights = model.input.is_whole * (model.power / model.noise.density)
    fitting.update_carrier(model, products * weights, energies * weights)
