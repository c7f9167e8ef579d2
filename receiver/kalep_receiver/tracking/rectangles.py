"""Rectangular pulses are integrated over half symbols, which keeps all their energy only if the edges coincide.

The taps take up any other delay, so the clock's own estimator has no reason to seek that.
"""

import numpy as np

from kalep_receiver import sums
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.static import StaticChannel

_SUBBLOCKS, _RUN = 256, 16  # that are correlated, and over how many of them the channel stands still
_STEPS = 0.125 / 2 ** np.arange(5)  # in symbols
_WORTH = 1.003  # of the energy


def edge_delay(model: BlockModel) -> float:
    """By how many symbols later the samples should be taken."""
    evidence, input = model.evidence(), model.input
    weights = evidence.weights[: model.first + _SUBBLOCKS]
    strong = np.convolve(model.channel.powers > 0.02 * model.power, np.ones(3), "same") > 0

    def energy(delay: float) -> float:
        samples = sums.rotate(input.sampled(delay, SUBBLOCK * len(weights)), -model.carrier.phases, 1.0)
        run = _RUN if model.channel.spread else len(weights)
        correlations = sums.correlate(samples, weights, evidence.symbols, model.lags, run)
        return float(np.sum(np.abs(correlations[..., strong]) ** 2))

    energies = {0.0: energy(0.0)}
    for step in _STEPS.tolist():
        best = max(energies, key=energies.__getitem__)
        energies |= {best + each: energy(best + each) for each in (-step, step)}
    best = max(energies, key=energies.__getitem__)
    return best if energies[best] > _WORTH * energies[0.0] else 0.0


def align_edges(model: BlockModel) -> bool:
    """For a static channel, whose taps must then be fitted afresh. True if the clock has moved."""
    if not (
        model.input.sampler.integrates and isinstance(model.channel, StaticChannel) and (delay := edge_delay(model))
    ):
        return False
    lateness, offset = model.taken_at.lateness + delay, model.taken_at.offset
    model.clock = model.clock._replace(lateness=lateness, offset=offset)
    priors = np.maximum(model.channel.priors, 0.1 * np.convolve(model.channel.powers, np.ones(3), "same"))
    model.channel = StaticChannel(model.channel.taps, priors)
    model.take()
    return True
