"""What one block hands on to the next."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from kalep_receiver.conditioning.tones import Tone, snapped
from kalep_receiver.interfaces import MARGIN
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking.carrier import Carrier
from kalep_receiver.tracking.clock import SymbolClock
from kalep_receiver.tracking.fading import LEAST_SPREAD, FadingChannel
from kalep_receiver.tracking.model import BlockModel, Imbalance
from kalep_receiver.tracking.noise import Noise
from kalep_receiver.tracking.static import StaticChannel
from kalep_receiver.tracking.whitened_filter import WhitenedFilter

_FINE = 32  # delays that are tried in a sample
_SYNC_GAIN = 32  # by about so much, a sync word's taps are surer than its samples


class ChannelState(NamedTuple):
    """As it holds at the sample `start`, at which the next symbol 0 would reach lag 0."""

    start: float
    frequency: float
    scale: float
    whitener: np.ndarray
    tones: tuple[Tone, ...]  # in the baseband's own samples, with time 0 at `start`
    imbalance: Imbalance
    channel: StaticChannel | FadingChannel
    carrier: Carrier
    clock: SymbolClock
    noise: Noise
    filter: WhitenedFilter | None

    @classmethod
    def after(cls, model: BlockModel, symbols: int, may_stand_still: bool = False) -> Self:
        """This many symbols after the block's start."""
        input, channel = model.input, model.channel.carried()
        is_still = channel.spread < LEAST_SPREAD * 1.01 or (may_stand_still and _stands_still(model))
        if isinstance(channel, FadingChannel) and is_still:
            taps = channel.taps_at(input.periods // 2)
            channel = StaticChannel(taps, np.sum(np.abs(taps) ** 2, axis=0) + 1e-3 * model.noise.density)
        if abs(shift := off_centre(channel.powers)) > 2:
            channel = channel.window(shift, model.lags)
        else:
            shift = 0
        turning, carrier = model.carrier.carried(symbols / SUBBLOCK - model.subblocks + 0.5)
        if model.symbols.is_blind and model.carrier.agility * MARGIN**1.5 > 0.1:  # it has not gone on as it ends
            overlap = model.carrier.phases[max(model.subblock_of(symbols), 0) :][: MARGIN // SUBBLOCK]
            turning = float(np.diff(overlap).mean()) / SUBBLOCK - carrier.drift * MARGIN / 2 / SUBBLOCK**2
        frequency = input.frequency + turning / (math.tau * input.timing.step)
        start, clock, taken = input.time_of(symbols + shift), model.clock, model.taken_at
        if channel.spread:  # static taps take up a small delay, but shapes would be smeared by it
            start += input.sampler.phases * (clock.lateness - taken.lateness + (clock.offset - taken.offset) * symbols)
        lines = snapped(input.tones, input.dc, input.timing, input.sampler.phases * input.periods, model.noise.density)
        tones = moved(lines, input.frequency / input.sampler.phases, 0.0, 1 / input.scale)
        imbalance = Imbalance(model.imbalance.factor, 0.9 * model.imbalance.precision)
        scale, tones = input.scale * float(input.levels[-1]), moved(tones, 0.0, start - input.first)
        parts = (
            channel,
            carrier,
            clock.carried(symbols if channel.spread else None),
            model.noise.carried(),
            model.filter,
        )
        return cls(start, frequency, scale, input.whitener, tones, imbalance, *parts)

    def skipped(self, symbols: int) -> Self:
        """By dead reckoning."""
        step = self.channel.shapes.shape[1] * (1 + self.clock.offset)
        return self._replace(start=self.start + step * symbols)

    def aligned(self, fresh: BlockModel) -> Self:
        """Moved to where its shapes best match the taps of a burst that was opened afresh."""
        phases = fresh.input.sampler.phases
        taps = fresh.channel.taps_at(SUBBLOCK * (fresh.first + fresh.stop) // 2).T.ravel()
        shapes, fine = self.channel.shapes.transpose(0, 2, 1).reshape(-1, len(taps)), _FINE if phases == 2 else 1
        products, size = fft.fft(taps, 2 * len(taps)) * fft.fft(shapes, 2 * len(taps)).conj(), 2 * len(taps) * fine
        correlations = np.abs(fft.ifft(fft.fftshift(products, axes=1), size)) ** 2
        # This is the taps' log-likelihood. Weak shapes count too, or the strongest path would be put on any other.
        powers = np.sum(np.abs(shapes) ** 2, axis=1)
        fits = 1 / (powers + powers.sum() * fresh.noise.density / fresh.power / _SYNC_GAIN + 1e-30) @ correlations
        start = fresh.input.time_of(0) + ((int(fits.argmax()) + size // 2) % size - size // 2) / fine
        gap, carrier = min((start - self.start) / phases / SUBBLOCK, 1e4), self.carrier
        variance = carrier.frequency_variance + carrier.drift_variance * gap**2
        frequency = self.frequency + carrier.drift * gap / SUBBLOCK / math.tau
        carrier = carrier._replace(frequency_variance=variance)
        return self._replace(start=start, frequency=frequency, carrier=carrier, clock=self.clock.carried())


def moved(tones: tuple[Tone, ...], frequency: float, time: float, scale: float = 1.0) -> tuple[Tone, ...]:
    """With this time as their time 0, and then shifted by this frequency."""
    return tuple(
        Tone(own + frequency, scale * amplitude * np.exp(1j * math.tau * own * time)) for own, amplitude in tones
    )


def off_centre(powers: np.ndarray) -> int:
    """By how many lags the middle of the strong ones lies after the middle of all."""
    strong = np.flatnonzero(powers >= 0.01 * powers.max())
    return int(strong[0] + strong[-1] + 1 - len(powers)) // 2


def _stands_still(model: BlockModel) -> bool:
    """Whether the paths' gains only turned together. After an upset, the Doppler spread alone is slow to fall."""
    if not isinstance(model.channel, FadingChannel):
        return False
    powers, gains = model.channel.path_powers, model.channel.gains[:, ::64]
    moved = powers @ np.var(gains * np.exp(-1j * np.angle(gains[powers.argmax()])), axis=1)
    return bool(moved < 0.01 * model.noise.density)
