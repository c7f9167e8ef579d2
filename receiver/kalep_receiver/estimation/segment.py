"""One frame's samples under one model, and the steps that fit each of its parts given the others.

    y(t) = exp(j phase(t)) * sum over lags of h(t, lag) x(t - lag) + tones + noise,    sampled at the symbol clock

Every sample counts, through the symbols' means, with the weight 1 / (noise + sum of tap power times symbol variance).
"""

import copy
import dataclasses
import itertools

import numpy as np

from kalep_receiver.conditioning import tones
from kalep_receiver.estimation import sums
from kalep_receiver.estimation.carrier import Carrier
from kalep_receiver.estimation.clock import SymbolClock
from kalep_receiver.estimation.evidence import Evidence
from kalep_receiver.estimation.fading import FadingChannel
from kalep_receiver.estimation.fixed import FixedChannel
from kalep_receiver.estimation.noise import Noise
from kalep_receiver.estimation.recording import Recording
from kalep_receiver.estimation.sums import BLOCK
from kalep_receiver.estimation.symbols import Symbols

_FADES = 6.0  # deviations of `FixedChannel.change`
_DISTRUST = 2.5  # a block that fits badly may hold a noise pulse, but may as well show what the model lacks
_NEGLIGIBLE = 0.005  # of the noise
_TIMING_SENSITIVITY = 3.5  # the power of a signal's derivative, a symbol, over its own


class Segment:
    """Only the blocks from `first` to `stop` are evidence. Parts are replaced, not changed, so a copy is cheap."""

    def __init__(
        self,
        recording: Recording,
        symbols: Symbols,
        channel: FixedChannel | FadingChannel,
        carrier: Carrier,
        clock: SymbolClock,
        noise: Noise,
    ) -> None:
        self.recording, self.symbols, self.channel, self.clock, self.noise = recording, symbols, channel, clock, noise
        self.blocks = recording.periods // BLOCK
        self.lags = symbols.lead + 1
        self.dimensions = recording.sampler.dimensions
        self.first, self.stop, self._learned = 0, self.blocks, 0
        self.carrier, self._taken_at = carrier.predicted(0.0, self.blocks), clock
        recording.take(clock)
        symbols.heard = recording.periods - int(recording.is_present[::-1].argmax()) - self.delay
        self.samples = recording.derotated(self.carrier.phases)

    def copy(self) -> "Segment":
        other = copy.copy(self)
        other.recording, other.symbols = self.recording.copy(), self.symbols.copy()
        return other

    @property
    def channel(self) -> FixedChannel | FadingChannel:
        return self._channel

    @channel.setter
    def channel(self, channel: FixedChannel | FadingChannel) -> None:
        """`delay` is the lag around which its power lies."""
        self._channel, powers = channel, channel.powers
        self.power = float(powers.sum()) + 1e-20
        self.delay = round(float(powers @ np.arange(len(powers))) / self.power) if powers.any() else len(powers) // 2
        self._predicted: tuple[object, np.ndarray] | None = None

    def local_power(self) -> float:
        """That of the taps in the middle of the evidence."""
        return float(
            np.sum(np.abs(self.channel.taps_at(BLOCK * (self.first + self.stop) // 2)) ** 2)
            / self.recording.levels[0] ** 2
        )

    def admit(self, start: int, stop: int) -> None:
        """Make evidence of the periods that hear these symbols."""
        self.first = max((start + self.delay) // BLOCK, 0)
        self.stop = min(-(-(stop + self.delay) // BLOCK), self.blocks)

    def predict(self, blocks: int | None = None) -> np.ndarray:
        periods = BLOCK * (blocks or self.blocks)
        if (
            self._predicted is None
            or self._predicted[0] is not self.symbols.state
            or self._predicted[1].shape[1] < periods
        ):
            self._predicted = self.symbols.state, self.channel.predict(self.symbols.means, periods)
        return np.ascontiguousarray(self._predicted[1][:, :periods])

    def unexplained(self, blocks: int) -> np.ndarray:
        """The power that the symbols' variances leave in each block."""
        return self._left_by(self.symbols.variances, blocks)

    def _left_by(self, variances: np.ndarray, blocks: int) -> np.ndarray:
        return sums.interference(self.channel.powers.astype(float), variances, blocks) * self.channel.strengths[:blocks]

    def errors(self) -> np.ndarray:
        """The power of the model's own error in each block."""
        late = ((np.arange(self.blocks) + 0.5) * BLOCK - self.clock.centre) ** 2 * (
            self.clock.variance * (len(self.samples) == 2 and not self.channel.spread)
        )
        return self.channel.errors(self.blocks) + self.power * (
            self.carrier.variances + _TIMING_SENSITIVITY * late
        ).clip(max=1)

    def evidence(self) -> Evidence:
        variances = self.noise.by_block(self.stop).clip(max=_DISTRUST * self.noise.density) + self.unexplained(
            self.stop
        )
        # Weights in steps of 3 dB lose under 0.1 dB of the estimate, and rarely change, which makes their sums cheap.
        weights = np.exp2(-np.rint(np.log2(variances / self.noise.density))) / self.noise.density
        weights *= self.recording.whole_blocks()[: self.stop]
        weights[: self.first] = 0
        samples = np.ascontiguousarray(self.samples[:, : BLOCK * self.stop])
        return Evidence(samples, self.symbols.means, weights.astype(np.float32), self.dimensions / len(samples))

    def refine(self, relearn: bool = False) -> None:
        """One round over all parts of the model."""
        evidence = self.evidence()
        if not evidence.weights.any():
            return
        if isinstance(self.channel, FixedChannel):
            prediction = self.predict(self.stop)
            if self.symbols.are_hints:
                self._follow_carrier(evidence, prediction)
                return
            evidence = self._follow_carrier(self._follow_clock(evidence, prediction), prediction)
            self.channel = self.channel.fitted(evidence, prediction)
            if self.channel.change > _FADES:
                return self._let_fade(self.channel)
            prediction = self.predict(self.stop)
        else:
            if relearn or self.stop - self.first > 1.25 * self._learned:
                evidence = self._learn_paths(self.channel, evidence)
            self.channel, prediction = self.channel.fitted(evidence, self.recording.periods, tries_spreads=False)
            evidence = self._follow_carrier(evidence, prediction)
        self.measure_noise(evidence, prediction)

    def align(self) -> None:
        """Only the carrier and the clock, for a fixed channel that is known."""
        prediction = self.predict(self.stop)
        self._follow_carrier(self._follow_clock(self.evidence(), prediction), prediction)

    def assume(self, values: np.ndarray) -> None:
        """Take these for the data symbols, as if they were known."""
        self.symbols = symbols = self.symbols.copy()
        places, symbols.state = symbols.lead + symbols.places, object()
        symbols.means[places], symbols.variances[places] = values, 0

    def fit_taps(self, rounds: int) -> None:
        """The first step for a fixed channel of which nothing is known."""
        assert isinstance(self.channel, FixedChannel)
        self.channel = self.channel.fitted(evidence := self.evidence(), self.predict(self.stop), rounds)
        self.measure_noise(evidence, self.predict(self.stop))

    def measure_noise(self, evidence: Evidence, prediction: np.ndarray) -> None:
        self.residual, used = evidence.samples - prediction, evidence.weights > 0
        doubts = self._left_by(self.symbols.doubts, self.stop)
        left = sums.block_powers(self.residual), self.unexplained(self.stop), doubts, self.channel.errors(self.stop)
        self.noise = self.noise.updated(*left, used, self.dimensions, self.power)

    def turn(self, phases: np.ndarray | float) -> None:
        self.carrier = dataclasses.replace(self.carrier, phases=self.carrier.phases + phases)
        self.samples = self.recording.derotated(self.carrier.phases)

    def retuned(self, deviations: float) -> "Segment | None":
        """A copy that assumes another frequency, if the phase at the end is unsure enough for that to matter."""
        carrier, other = self.carrier, self.copy()
        if not isinstance(self.channel, FixedChannel) or carrier.variances[-1] < 0.25**2:
            return None
        slope = (carrier.phases[-1] - carrier.phases[0]) / self.blocks
        variance = carrier.variances[-1] / self.blocks**2
        other.carrier = dataclasses.replace(
            carrier, frequency=slope + deviations * variance**0.5, frequency_variance=variance / 5
        )
        other.align()
        return other

    def _follow_carrier(self, evidence: Evidence, prediction: np.ndarray) -> Evidence:
        products = sums.block_products(prediction, evidence.samples)
        energies = BLOCK * sums.block_powers(prediction)
        if self.recording.steps:
            self._refit_steps(products.real * evidence.weights, energies * evidence.weights)
        if not self.recording.is_real:
            self.carrier = self.carrier.updated(products * evidence.weights, energies * evidence.weights)
            if self.channel.spread:
                self.carrier = self.carrier.along_trend(self.first, self.stop, self.channel.spread)
        return self._again(evidence)

    def _refit_steps(self, products: np.ndarray, energies: np.ndarray) -> None:
        edges = [0, *(min(period // BLOCK, len(products)) for period, _ in self.recording.steps), len(products)]
        prior = 10.0  # as much as a step's size was known from the power alone
        gains = [(products[a:b].sum() + prior) / (energies[a:b].sum() + prior) for a, b in itertools.pairwise(edges)]
        steps = zip(self.recording.steps, gains, gains[1:], strict=False)
        self.recording.set_steps(
            tuple(
                (period, factor * float(np.clip(after / before, 0.5, 2))) for (period, factor), before, after in steps
            )
        )

    def _follow_clock(self, evidence: Evidence, prediction: np.ndarray) -> Evidence:
        if len(prediction) == 1:
            return evidence
        slopes = sums.slopes(prediction)
        scores = -2 * sums.block_products(slopes, evidence.samples - prediction).real * evidence.weights
        information = 2 * BLOCK * sums.block_powers(slopes) * evidence.weights
        return self._set_clock((np.arange(self.stop) + 0.5) * BLOCK, scores, information, evidence)

    def _set_clock(
        self, times: np.ndarray, scores: np.ndarray, information: np.ndarray, evidence: Evidence
    ) -> Evidence:
        """The samples are taken again only if that makes a difference."""
        taken = self._taken_at
        self.clock = dataclasses.replace(self.clock, lateness=taken.lateness, stretch=taken.stretch).updated(
            times, scores, information
        )
        moved = (
            abs(self.clock.lateness - taken.lateness) + abs(self.clock.stretch - taken.stretch) * self.recording.periods
        )
        if _TIMING_SENSITIVITY * self.power * moved**2 < _NEGLIGIBLE * self.noise.density:
            return evidence
        self.recording.take(self.clock)
        self._taken_at = self.clock
        return self._again(evidence)

    def _again(self, evidence: Evidence) -> Evidence:
        self.samples = self.recording.derotated(self.carrier.phases)
        return evidence._replace(samples=np.ascontiguousarray(self.samples[:, : BLOCK * self.stop]))

    def _let_fade(self, fixed: FixedChannel) -> None:
        """Whatever the carrier has followed beyond a straight line may have been fading, so the gains get it back."""
        times = np.arange(self.blocks)
        line = np.polyfit(times[self.first : self.stop], self.carrier.phases[self.first : self.stop], 1)
        self.carrier = dataclasses.replace(self.carrier, scores=Carrier().scores)
        self.turn(np.polyval(line, times) - self.carrier.phases)
        self.channel = FadingChannel.like(
            fixed, self.recording.periods, min(0.3 / (BLOCK * (self.stop - self.first)), 1e-3)
        )
        self.noise = self.noise.trusting()
        for _ in range(3):
            self.refine(relearn=True)

    def _learn_paths(self, channel: FadingChannel, evidence: Evidence) -> Evidence:
        """The Doppler spread and the shapes, and with them the carrier's frequency and the clock."""
        periods, self._learned = self.recording.periods, self.stop - self.first
        channel, prediction = channel.fitted(evidence, periods, tries_spreads=True)
        snapshots = channel.snapshots(evidence, prediction)
        self.channel = channel.reshaped(snapshots, evidence.noise_share, 4 * _NEGLIGIBLE * self.noise.density)
        self.carrier = dataclasses.replace(
            self.carrier, frequency_variance=(0.01 * BLOCK) ** 2, drift_variance=(1e-5 * BLOCK**2) ** 2
        )
        self.turn(channel.common_turn(BLOCK * self.first, min(BLOCK * self.stop, periods - 1)))
        if len(self.samples) == 2:
            self._set_clock(snapshots.times, *self.channel.lateness(snapshots), evidence)
        return self._again(evidence)

    def follow_tones(self) -> bool:
        """Fit the tones again to all that the model leaves, and add those that stand out. True if one is new."""
        recording, count = self.recording, len(self.recording.tones)
        residual = self.samples - self.predict()
        residual = recording.as_taken(residual, self.carrier.phases)
        if (found := tones.follow(recording.tones, residual, recording.clock)) != recording.tones:
            recording.set_tones(found)
            self.samples = recording.derotated(self.carrier.phases)
        return len(found) > count
