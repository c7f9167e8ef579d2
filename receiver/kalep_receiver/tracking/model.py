"""One block's samples under one model.

    y(t) = exp(j phase(t)) * sum over lags of h(t, lag) x(t - lag) + tones + noise,    sampled at the symbol clock

Every sample counts, through the symbols' means, with the weight 1 / (noise + sum of tap power times symbol variance).
"""

import copy
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from kalep_receiver import sums
from kalep_receiver.conditioning.block_samples import BlockSamples
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking.carrier import Carrier
from kalep_receiver.tracking.clock import SymbolClock
from kalep_receiver.tracking.evidence import Evidence
from kalep_receiver.tracking.fading import FadingChannel
from kalep_receiver.tracking.noise import Noise
from kalep_receiver.tracking.static import StaticChannel
from kalep_receiver.tracking.symbols import SymbolBeliefs
from kalep_receiver.tracking.whitened_filter import WhitenedFilter

TIMING_SENSITIVITY = 3.5  # the power of a signal's derivative, a symbol, over its own

_MILD = 0.6
_DISTRUST = 2.5  # a subblock that fits badly may hold a noise pulse, but may as well show what the model lacks


class Imbalance(NamedTuple):
    """The receiver's own: the factor of the input's conjugate in the input, and how surely it is known."""

    factor: complex = 0j
    precision: float = 0.0


class BlockModel:
    """Only the subblocks from `first` to `stop` are evidence. Parts are replaced, not changed, so a copy is cheap."""

    def __init__(
        self,
        input: BlockSamples,
        symbols: SymbolBeliefs,
        channel: StaticChannel | FadingChannel,
        carrier: Carrier,
        clock: SymbolClock,
        noise: Noise,
    ) -> None:
        self._powers: np.ndarray | None = None
        self.input, self.symbols, self.channel, self.clock, self.noise = input, symbols, channel, clock, noise
        self.subblocks, self.lags = input.periods // SUBBLOCK, symbols.lead + 1
        self.first, self.stop, self.carrier = 0, self.subblocks, carrier.predicted(0.0, self.subblocks)
        self.past_imbalance = self.imbalance = Imbalance()
        self.filter: WhitenedFilter | None = None  # of a static channel, once it is needed
        self.is_scouted = False  # the carrier has been fitted to a scout's decisions
        self.learned = 0  # the subblocks of evidence from which a fading channel's paths were last learned
        self._samples: np.ndarray | None = None
        self.last_left: np.ndarray | None = None  # what `left` last found
        self._errors: tuple[object, object, np.ndarray] | None = None
        self.hear_until(input.periods)

    def copy(self) -> Self:
        other = copy.copy(self)
        other.input, other.symbols = self.input.copy(), self.symbols.copy()
        return other

    def adopt(self, other: "BlockModel") -> None:
        """Take over what a copy has learned."""
        vars(self.symbols).update(vars(other.symbols))
        vars(self).update(vars(other), symbols=self.symbols)

    @property
    def channel(self) -> StaticChannel | FadingChannel:
        return self._channel

    @channel.setter
    def channel(self, channel: StaticChannel | FadingChannel) -> None:
        """`delay` is the lag around which its power lies."""
        self._channel, powers = channel, channel.powers
        self._predicted: tuple[object, np.ndarray] | None = None
        self._known_doubts: tuple[object, np.ndarray] | None = None
        if powers is self._powers:  # only the gains have changed
            return
        self._powers, self.power = powers, float(powers.sum()) + 1e-20
        self.delay = round(float(powers @ np.arange(len(powers))) / self.power) if powers.any() else len(powers) // 2
        self._efficiency: tuple[float, float] | None = None  # with the noise for which it holds

    @property
    def samples(self) -> np.ndarray:
        """(phase, period), with the carrier taken out."""
        if self._samples is None:
            self._samples = self.input.derotated(self.carrier.phases)
        return self._samples

    def samples_until(self, subblocks: int) -> np.ndarray:
        """`samples`, of which only so many subblocks need be there."""
        is_cheaper = self._samples is None and 2 * subblocks < self.subblocks
        return self.input.derotated(self.carrier.phases, subblocks) if is_cheaper else self.samples

    @property
    def floor(self) -> float:
        """The power that the noise gives a period."""
        return self.input.sampler.dimensions * self.noise.density

    @property
    def input_noise(self) -> float:
        """The noise's density in the input's own scale, in which two models can be compared."""
        return self.noise.density / self.input.scale**2

    @property
    def has_sure_paths(self) -> bool:
        """Whether it fades on paths that are no longer new, and that explain this block as well as the last."""
        fits = np.count_nonzero(self.noise.excess) <= 1 + self.symbols.length // 512 and not self.noise.has_risen
        return isinstance(self.channel, FadingChannel) and self.channel.is_mature and bool(fits)

    @property
    def needs_learning(self) -> bool:
        """Whether a fading channel's paths are due to be learned again."""
        channel = self.channel
        return isinstance(channel, FadingChannel) and (channel.is_stale(self.symbols.length) or not self.has_sure_paths)

    def hear_until(self, symbol: int) -> None:
        """The samples of later ones count as erased."""
        self.input.last_period = max(symbol + self.delay, 0)
        self.take()
        self.symbols.heard = self.input.periods - int(self.input.is_present[::-1].argmax()) - self.delay

    def take(self) -> None:
        """Sample the input at the clock."""
        self.input.set_clock(self.clock.lateness, self.clock.offset)
        self.taken_at, self._samples = self.clock, None

    def rotate(self, phases: np.ndarray | float = 0.0) -> None:
        """Add these to the carrier's. It must also follow a change of `carrier` or of the input's tones and levels."""
        self.carrier, self._samples = self.carrier._replace(phases=self.carrier.phases + phases), None

    def admit(self, start: int, stop: int) -> None:
        """Make evidence of the periods that hear these symbols."""
        self.first = max((start + self.delay) // SUBBLOCK, 0)
        self.stop = self.subblock_of(stop + SUBBLOCK - 1)

    def subblock_of(self, symbol: int) -> int:
        return min((symbol + self.delay) // SUBBLOCK, self.subblocks)

    def symbol_at(self, subblock: int | np.integer) -> int:
        return SUBBLOCK * int(subblock) - self.delay

    def predict(self, subblocks: int | None = None) -> np.ndarray:
        periods, known = SUBBLOCK * (subblocks or self.subblocks), self._predicted
        if known is None or known[0] is not self.symbols.state or known[1].shape[1] < periods:
            whole = self.input.periods if 2 * periods > self.input.periods else periods
            self._predicted = known = self.symbols.state, self.channel.predict(self.symbols.means, whole)
        return known[1] if known[1].shape[1] == periods else known[1][:, :periods].copy()

    def remember(self, prediction: np.ndarray) -> None:
        """What `predict` would give, where a fit has found that on its way."""
        self._predicted = self.symbols.state, prediction

    def left(self, subblocks: int | None = None) -> np.ndarray:
        """The power of the residual in each subblock."""
        self.last_left = sums.subblock_distances(self.predict(), self.samples)
        return self.last_left[:subblocks]

    def left_by(self, variances: np.ndarray, subblocks: int) -> np.ndarray:
        """The power that such variances of the symbols leave in each subblock."""
        return sums.interference(self.channel.powers, variances, subblocks) * self.channel.strengths[:subblocks]

    def unexplained(self, subblocks: int) -> np.ndarray:
        """That of the symbols' own variances."""
        return self._doubts(subblocks)[0]

    def hedged(self, subblocks: int) -> np.ndarray:
        """The part of it that is their hedges'."""
        return self._doubts(subblocks)[1]

    def undecided(self, subblocks: int, with_hedges: float = 0.0) -> np.ndarray:
        """The rest, of symbols whose own samples have had no say; and this share of the hedges."""
        unexplained, hedged = self._doubts(subblocks)
        return np.maximum(unexplained - (1 - with_hedges) * hedged, 0)

    def _doubts(self, subblocks: int) -> np.ndarray:
        symbols, known = self.symbols, self._known_doubts
        if known is None or known[0] is not symbols.state or known[1].shape[1] < subblocks:
            both = np.zeros((2, subblocks))
            both[0] = self.left_by(symbols.variances, subblocks)
            if symbols.hedges.any():
                both[1] = self.left_by(symbols.hedges, subblocks)
            self._known_doubts = known = symbols.state, both
        return known[1][:, :subblocks]

    def snrs(self) -> np.ndarray:
        """At each frequency of the symbols, from 0 to the symbol rate. Real symbols hear a frequency and its mirror."""
        size, symbols = 1 << (2 * self.lags).bit_length(), self.symbols
        shapes = self.channel.shapes * (1 if symbols.step == 1 else symbols.step ** -np.arange(self.lags))
        snrs = np.sum(np.abs(fft.fft(shapes, size)) ** 2, axis=(0, 1), dtype=float) / self.noise.density
        is_real = symbols.modulation.dimensions == 1 and not self.input.is_real
        return snrs + np.roll(snrs[::-1], 1) if is_real else snrs

    @property
    def efficiency(self) -> float:
        """The SNR behind a linear equalizer over that without echoes. Errors leave this share of their power."""
        if self._efficiency is None or not 0.8 < self._efficiency[0] / self.noise.density < 1.25:
            snrs = self.snrs()
            linear_snr = 1 / np.mean(1 / (1 + snrs)) - 1
            self._efficiency = self.noise.density, float((linear_snr + 1e-9) / (snrs.mean() + 1e-9))
        return self._efficiency[1]

    @property
    def is_mild(self) -> bool:
        """Whether a linear equalizer shows the constellation nearly as well as any."""
        return self.efficiency > _MILD

    def errors(self, with_carrier: bool = True) -> np.ndarray:
        """The power of the model's own error in each subblock."""
        if not (self._errors and self._errors[0] is self.channel and self._errors[1] is self.clock):
            has_clock = self.input.sampler.phases == 2 and not self.channel.spread
            shares = TIMING_SENSITIVITY * self.clock.variance * has_clock
            times = np.arange(SUBBLOCK / 2 - self.clock.centre, self.input.periods - self.clock.centre, SUBBLOCK)
            errors = self.channel.errors(self.subblocks) + self.power * np.minimum(shares * times * times, 1)
            self._errors = self.channel, self.clock, errors
        return self._errors[2] + self.power * np.minimum(self.carrier.variances, 1) if with_carrier else self._errors[2]

    def evidence(self) -> Evidence:
        density = self.noise.density
        variances = np.minimum(self.noise.by_subblock(self.stop), _DISTRUST * density)
        # In a fade, an unsure decision leaves far more than the mean channel says, and probes can stand in for it.
        has_fades = self.channel.spread and not self.symbols.is_blind
        variances += self.undecided(self.stop, with_hedges=1.0 if has_fades else 1 - self.efficiency)
        # Weights in steps of 3 dB lose under 0.1 dB of the estimate, and rarely change, which makes their sums cheap.
        weights = np.exp2(-np.rint(np.log2(variances / density, dtype=np.float32))) / np.float32(density)
        weights *= self.input.is_whole[: self.stop]
        weights[: self.first] = 0
        sampler = self.input.sampler
        samples = self.samples_until(self.stop) if self.channel.gains is None else self.samples
        return Evidence(samples, self.symbols.means, weights, sampler.dimensions / sampler.phases)
