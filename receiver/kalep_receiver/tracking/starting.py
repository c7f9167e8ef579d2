"""A block's first model: from its sync word alone or from the last block's state."""

import numpy as np

from kalep_receiver import sums
from kalep_receiver.acquisition.significance import COHERENT
from kalep_receiver.conditioning import tones
from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.conditioning.block_samples import WHITE, BlockSamples, periods_for
from kalep_receiver.interfaces import Detection, SymbolMap
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import fitting
from kalep_receiver.tracking.carrier import Carrier
from kalep_receiver.tracking.clock import SymbolClock
from kalep_receiver.tracking.fading import FadingChannel
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.noise import Noise
from kalep_receiver.tracking.rectangles import edge_delay
from kalep_receiver.tracking.state import ChannelState, moved, off_centre
from kalep_receiver.tracking.static import StaticChannel
from kalep_receiver.tracking.symbols import SymbolBeliefs
from kalep_receiver.tracking.thresholds import THRESHOLDS
from kalep_signal.modulation import Modulation


class Starter:
    """For one block. `baseband` ends where its signal does."""

    def __init__(self, baseband: Baseband, symbols: SymbolMap, modulation: Modulation, span: int, lags: int) -> None:
        self._baseband, self._map, self._modulation, self._span, self._lags = baseband, symbols, modulation, span, lags

    def _beliefs(self, lags: int, periods: int) -> SymbolBeliefs:
        return SymbolBeliefs(self._modulation, self._map, lags - 1, periods)

    def fresh(self, detection: Detection, whitener: np.ndarray = WHITE) -> BlockModel:
        """Other paths may lie a span to either side of the strongest."""
        baseband, phases, sync_word = self._baseband, self._baseband.phases, self._map.sync_word
        start, first = detection.start, round(detection.start) + phases * sync_word.start
        power = sums.mean_power(baseband.samples.read(first, first + phases * min(len(sync_word), 4 * COHERENT)))
        scale = (phases * power or 1.0) ** -0.5
        side = max(min(self._span - 1, len(sync_word) // 3), 1) + 2 * (phases - 1)
        carrier = Carrier().loosened(np.pi * detection.resolution)

        def fitted(priors: np.ndarray, start: float, noise: Noise) -> BlockModel:
            periods = periods_for(len(self._map.known), len(priors))
            input = BlockSamples(baseband, start, periods, detection.frequency, scale, whitener=whitener)
            channel, beliefs = StaticChannel.unknown(phases, priors), self._beliefs(len(priors), periods)
            model = BlockModel(input, beliefs, channel, carrier, SymbolClock(), noise)
            model.admit(sync_word.start, min(sync_word.stop, sync_word.start + COHERENT))
            return _first_fit(model)

        wide = fitted(0.2 / (1 + np.arange(-side, side + 1) ** 2), start - phases * side, Noise(0.1))
        assert isinstance(wide.channel, StaticChannel)
        start += phases * edge_delay(wide) if baseband.sampler.integrates else 0
        held = np.convolve(wide.channel.powers, 1 - 0.02 * np.linspace(-1, 1, self._lags) ** 2)  # best in its middle
        first_lag = int(held.argmax()) - self._lags + 1
        first_lag += off_centre(wide.channel.window(first_lag, self._lags).powers) * (held.max() > 0)
        priors = wide.channel.window(first_lag, self._lags).priors
        return fitted(priors, start + phases * (first_lag - side), wide.noise.without_excess())

    def informed(self, state: ChannelState, is_long: bool = False) -> tuple[BlockModel, bool]:
        """With the channel that the block before had, and whether the known symbols fit that as well as it should."""
        phases, periods, channel = self._baseband.phases, periods_for(len(self._map.known), self._lags), state.channel
        tuning = state.frequency, state.scale, state.clock.offset, state.whitener
        input = BlockSamples(self._baseband, state.start, periods, *tuning)
        factor, precision = state.imbalance
        is_sure = abs(factor) ** 2 * precision > 12 and input.has_image
        matters = abs(factor) ** 2 * channel.powers.sum() > THRESHOLDS.negligible * state.noise.density
        input.imbalance = factor * (is_sure and matters)
        input.tones = lines = moved(state.tones, -state.frequency / phases, input.first - state.start, state.scale)
        if isinstance(channel, FadingChannel):
            channel = channel.unheard(periods)
        beliefs = self._beliefs(self._lags, periods)
        model = BlockModel(input, beliefs, channel, state.carrier, state.clock, state.noise)
        model.past_imbalance, model.imbalance, model.filter = state.imbalance, state.imbalance, state.filter
        # Beside the signal, only a large change of a tone can be seen. A long block comes only once they are steady.
        is_seen = lines and not is_long and not self._map.is_blind  # regular data has lines of its own
        if is_seen and not tones.trimmed(lines, input.taken, input.timing, 8 * model.power / periods):
            input.set_tones(tones.follow(lines, input.taken.copy(), input.timing)[: len(lines)])
        if isinstance(channel, FadingChannel) and channel.is_mature and self._map.has_probes:
            model.admit(0, len(self._map.known))  # the gains take up what the carrier does within a block
            model.learned = model.subblocks
        else:
            model.admit(self._map.sync_word.start, self._map.sync_word.stop)
        return model, _fits_known(model)


def _fits_known(model: BlockModel) -> bool:
    """It finds the phase, the level and the gains. More than the old noise means another channel."""
    evidence, channel = model.evidence(), model.channel
    if isinstance(channel, FadingChannel):
        model.channel, prediction = channel.fitted(evidence, tries_spreads=False)
        if not model.symbols.frame:  # only a frame that stands alone could start afresh
            return True
    else:
        prediction = model.predict(model.stop)
        powers = sums.subblock_powers(prediction) + model.efficiency * model.hedged(model.stop)
        energy = float(SUBBLOCK * powers @ evidence.weights) + 1e-30
        gain = complex(sums.subblock_products(prediction, evidence.samples) @ evidence.weights) / energy
        if (abs(gain) - 1) ** 2 > 8 / energy and abs(gain) > 1e-6:  # the level has changed, by four deviations
            model.input.set_steps(((0, abs(gain)),))
        model.rotate(float(np.angle(gain)))
    expected = model.floor + model.unexplained(model.stop) + channel.errors(model.stop) * (not channel.spread)
    left = sums.subblock_distances(prediction, model.samples_until(model.stop))[: model.stop]
    if model.carrier.jitter and not channel.spread:  # each subblock then has a phase of its own
        products = sums.subblock_products(prediction, model.samples_until(model.stop))[: model.stop]
        left -= 2 * (np.abs(products) - products.real) / SUBBLOCK
    ratios = np.sort((left / expected)[evidence.weights > 0])
    misfit = float(ratios[: max(len(ratios) - 1, 1)].mean()) if len(ratios) else np.inf
    return 0.2 < misfit < THRESHOLDS.same_channel + 3 / (SUBBLOCK * max(model.stop - model.first, 1)) ** 0.5


def _first_fit(model: BlockModel) -> BlockModel:
    """Taps and noise from the known symbols. A line in the spectrum is a tone if they fit better without it."""

    def fitted(each: BlockModel) -> BlockModel:
        for _ in range(2):
            fitting.fit_taps(each, rounds=3)
        return each

    best, input = fitted(model.copy()), model.input
    while len(input.tones) < tones.MAX_TONES and (tone := tones.strongest(input.taken, input.timing)):
        input.set_tones((*input.tones, tone))
        model.rotate()
        if (other := fitted(model.copy())).noise.density > best.noise.density:
            break
        best = other
    return best
