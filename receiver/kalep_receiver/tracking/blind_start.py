"""A block's first model from a blind guess."""

import numpy as np

from kalep_receiver import sums
from kalep_receiver.acquisition.guess import Guess
from kalep_receiver.acquisition.mixture import Mixture
from kalep_receiver.acquisition.strobing import pulse_at
from kalep_receiver.conditioning import tones
from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.conditioning.block_samples import BlockSamples, periods_for
from kalep_receiver.interfaces import Equalizer, SymbolMap
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import fitting
from kalep_receiver.tracking.carrier import Carrier
from kalep_receiver.tracking.clock import SymbolClock
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.noise import Noise
from kalep_receiver.tracking.observing import decide
from kalep_receiver.tracking.static import StaticChannel
from kalep_receiver.tracking.symbols import SymbolBeliefs
from kalep_signal.modulation import Modulation

LEAD = 24  # symbols before the guess, among which the burst may have begun, or the last lock ended

_ROUNDS, _NEAR_ROUNDS = 30, 10
_SURE_LLR = np.float32(18)
_UNSURE_ENDS = 4  # symbols


def guessed_model(
    baseband: Baseband, symbols: SymbolMap, modulation: Modulation, lags: int, guess: Guess, beam: Equalizer
) -> BlockModel:
    """`beam` and least squares take turns until the noise stops falling."""
    length = len(symbols.known) - LEAD  # another guess may have set the block's length
    guess = guess._replace(symbols=guess.symbols[:length], phases=guess.phases[:length])
    model = _unfitted(baseband, symbols, modulation, lags, guess)
    unknown = model.channel
    if guess.plain:
        _take_pulse(model, guess.plain)
        _take_near_echoes(model, beam)
    else:
        _take_least_squares(model)
    # Hard decisions find their way out of a wrong channel sooner, but only soft ones show the noise as it is.
    for is_hard in (False,) if guess.plain else (True, False):
        history = [np.inf, np.inf]
        for _ in range(_ROUNDS):
            llr = decide(model, beam)
            model.symbols.learn(np.copysign(_SURE_LLR, llr) if is_hard else llr)
            model.noise = model.noise.without_excess()
            fitting.align(model)
            model.channel = unknown if is_hard else model.channel
            fitting.fit_taps(model, rounds=2)
            change = model.noise.density / history[-2] - 1
            if change > -0.01 and (is_hard or change < 0.01):
                break
            history.append(model.noise.density)
    _take_dc(model)
    return model


def _take_dc(model: BlockModel) -> None:
    """Any cheap radio has it, and it would count against the guess. Other lines may still be wrong decisions'."""
    input, count = model.input, len(model.input.tones)
    if fitting.fit_interference(model):
        input.set_tones((*input.tones[:count], *filter(input.is_dc, input.tones[count:])))
        model.rotate()
        fitting.fit_taps(model, rounds=1)


def _unfitted(baseband: Baseband, symbols: SymbolMap, modulation: Modulation, lags: int, guess: Guess) -> BlockModel:
    """With the guess's clock, carrier and symbols."""
    length, offset, phases, first = len(guess.symbols), guess.clock_offset, baseband.phases, round(guess.start)
    level = (phases * sums.mean_power(baseband.samples.read(first, first + phases * length))) ** 0.5
    turning = float(guess.phases[-1] - guess.phases[0]) / (length - 1)
    start, periods = guess.start - phases * (lags // 2 + LEAD) * (1 + offset), periods_for(len(symbols.known), lags)
    input = BlockSamples(baseband, start, periods, turning / (2 * np.pi * (1 + offset)), 1 / level, offset)
    clock = SymbolClock(offset, (0.3 / length) ** 2, 0.0, offset, (0.3 / length) ** 2)

    times = SUBBLOCK * (np.arange(periods // SUBBLOCK) + 0.5) - lags // 2 - LEAD
    swept, drift = np.pi * guess.drift * times * (times - length), 2 * np.pi * guess.drift * SUBBLOCK**2
    counts = np.arange(length)
    wander = guess.phases - guess.phases[0] - turning * counts - np.pi * guess.drift * counts * (counts - length)
    turn = 2 * np.pi * SUBBLOCK / length * (10 if wander.std() > 0.01 else 0.3)  # phase noise has trends of its own
    frequency = np.pi * guess.drift * (2 * times[0] - length) * SUBBLOCK
    carrier = Carrier(frequency, drift, turn**2, (0.2 * turn * SUBBLOCK / length) ** 2)

    beliefs = SymbolBeliefs(modulation, symbols, lags - 1, periods)
    model = BlockModel(input, beliefs, StaticChannel.unknown(phases, np.full(lags, 0.1)), carrier, clock, Noise(0.1))
    if guess.has_tones:
        input.set_tones(tones.follow((), input.taken.copy(), input.timing))
    model.rotate(swept + np.interp(times, counts, wander) - model.carrier.phases)
    model.admit(LEAD + _UNSURE_ENDS, LEAD + length - _UNSURE_ENDS - SUBBLOCK)
    beliefs.assume(guess.symbols, slice(LEAD, LEAD + length))
    return model


def _take_pulse(model: BlockModel, fit: Mixture) -> None:
    """The shortest channel there is. Data that says little about the channel leaves it much as it is."""
    input, lags, phases = model.input, np.arange(model.lags) - model.lags // 2, model.input.sampler.phases
    shape = pulse_at(input.pulse, lags + np.array([[0.01], [0.49]])) if phases == 2 else (lags == 0)[None] * 1.0
    prediction = sums.convolve(shape.astype(np.complex64), model.symbols.means, input.periods)
    turn = np.angle(sums.subblock_products(prediction, model.samples)[model.first : model.stop].sum())
    taps = (shape * abs(fit.gain) * input.scale).astype(np.complex64)
    axes = 2 if model.symbols.modulation.dimensions == 1 and not input.is_real else 1
    model.channel = StaticChannel(taps, np.sum(np.abs(taps) ** 2, axis=0) + 0.1 / (1 + lags**2))
    model.noise = Noise(float(axes * fit.noise * input.scale**2 * np.sum(shape**2)))
    model.rotate(float(turn))
    fitting.align(model)  # or the unsure clock would make all decisions vague


def _take_near_echoes(model: BlockModel, beam: Equalizer) -> None:
    """Before the far ones, which could as well explain wrong decisions on a pattern that repeats."""
    for _ in range(_NEAR_ROUNDS):
        assert isinstance(model.channel, StaticChannel)
        model.symbols.learn(decide(model, beam))
        density = model.noise.density
        evidence = fitting.for_taps(model, model.evidence())._replace(least_flatness=np.inf)  # so that it only nudges
        model.channel = model.channel.fitted(evidence, model.predict(model.stop))
        fitting.fit_noise(model, evidence, model.predict(model.stop))
        if model.noise.density > 0.97 * density:
            break


def _take_least_squares(model: BlockModel) -> None:
    fitting.fit_taps(model, rounds=1)
    assert isinstance(model.channel, StaticChannel)
    taps = model.channel.taps * np.float32((0.95 / model.power) ** 0.5)
    model.channel, model.noise = StaticChannel(taps, model.channel.priors), Noise(0.05)
