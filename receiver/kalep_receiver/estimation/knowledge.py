"""What one frame hands on to the next, and how a segment is opened with it or without."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalep_receiver.conditioning import tones
from kalep_receiver.conditioning.sampling import Sampler
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.estimation import sums
from kalep_receiver.estimation.carrier import Carrier
from kalep_receiver.estimation.clock import SymbolClock
from kalep_receiver.estimation.fading import LEAST_SPREAD, FadingChannel
from kalep_receiver.estimation.fixed import FixedChannel
from kalep_receiver.estimation.noise import Noise
from kalep_receiver.estimation.peaks import peak_offset
from kalep_receiver.estimation.recording import Recording, extent
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import BLOCK
from kalep_receiver.estimation.symbols import Symbols
from kalep_receiver.synchronization.significance import PIECE
from kalep_signal.modulation import Modulation
from kalep_signal.waveform import Waveform

WHITE = np.ones(1, np.complex64)

_PULSE_TAILS = 12  # lags


class Layout(NamedTuple):
    """A segment's symbols. Those that are known have a turn of 0, and the others a `known` of 0."""

    known: np.ndarray
    rotations: np.ndarray
    sync_word: range  # the known symbols by which it is found

    @classmethod
    def of(cls, waveform: Waveform) -> "Layout":
        frame = waveform.frame
        assert frame is not None
        rotations = np.resize(1 if waveform.rotations is None else waveform.rotations, frame.length).astype(
            np.complex64
        )
        return cls(frame.known * rotations, rotations * ~frame.is_known, frame.sync_word)


@dataclass(frozen=True)
class Knowledge:
    """As it holds at the sample `start`, at which the next symbol 0 would reach lag 0."""

    start: float
    frequency: float
    scale: float
    whitener: np.ndarray
    tones: tuple[float, ...]  # in cycles a symbol
    channel: FixedChannel | FadingChannel
    carrier: Carrier
    clock: SymbolClock
    noise: Noise

    @classmethod
    def after(cls, segment: Segment, symbols: int, is_still: bool = False) -> "Knowledge":
        """This many symbols after the segment's start. With `is_still`, a fading channel is taken as fixed again."""
        recording = segment.recording
        channel = segment.channel.carried()
        phases = len(segment.samples)
        if isinstance(channel, FadingChannel) and (is_still or channel.spread < LEAST_SPREAD * 1.01):
            taps = channel.taps_at(recording.periods // 2)
            channel = FixedChannel(taps, np.sum(np.abs(taps) ** 2, axis=0) + 1e-3 * segment.noise.density)
        if abs(shift := off_centre(channel.powers)) > 2:
            channel = channel.window(shift, segment.lags)
        else:
            shift = 0
        turning, carrier = segment.carrier.carried(symbols / BLOCK - segment.blocks + 0.5)
        frequency = recording.frequency + turning / (2 * np.pi * recording.clock.step)
        lines = tuple(tone.frequency * phases + recording.frequency for tone in recording.tones)
        scale = recording.scale * float(recording.levels[-1])
        start = recording.time_of(symbols + shift)
        return cls(
            start,
            frequency,
            scale,
            recording.whitener,
            lines,
            channel,
            carrier,
            segment.clock.carried(),
            segment.noise.carried(),
        )


def off_centre(powers: np.ndarray) -> int:
    """By how many lags the middle of the strong ones lies after the middle of all."""
    strong = np.flatnonzero(powers >= 0.01 * powers.max())
    return int(strong[0] + strong[-1] + 1 - len(powers)) // 2


class Opener:
    def __init__(self, modulation: Modulation, sampler: Sampler, span: int) -> None:
        self.modulation, self.sampler, self.span = modulation, sampler, span
        self.lags = span + (_PULSE_TAILS if sampler.phases == 2 else 0)

    def periods(self, symbols: int, lags: int | None = None) -> int:
        """Enough to hear the last symbol's echoes, and what follows it."""
        return -(-(symbols + (lags or self.lags) + 2 * BLOCK) // BLOCK) * BLOCK

    def reach(self, start: float, symbols: int) -> int:
        """The sample up to which a segment whose strongest path starts here may read."""
        return extent(self.sampler, start + self.sampler.phases * self.lags, self.periods(symbols))[1]

    def _symbols(self, layout: Layout, lags: int, periods: int) -> Symbols:
        return Symbols(self.modulation, layout.known, layout.rotations, lags - 1, periods)

    def fresh(
        self,
        stream: Stream,
        layout: Layout,
        start: float,
        frequency: float,
        resolution: float,
        whitener: np.ndarray = WHITE,
    ) -> Segment:
        """`start` is the sample at which the strongest path has symbol 0. Others may lie a span to either side."""
        phases, sync_word = self.sampler.phases, layout.sync_word
        first = round(start) + phases * sync_word.start
        level = np.abs(stream.samples.between(first, first + phases * min(len(sync_word), 4 * PIECE)).astype(complex))
        scale = 1 / (float(np.sqrt(phases * np.mean(level**2))) or 1.0)
        side = max(min(self.span - 1, len(sync_word) // 3), 1) + 2 * (phases - 1)
        priors = 0.2 / (1 + np.arange(-side, side + 1) ** 2)
        carrier = Carrier().loosened(np.pi * resolution)

        def opened(channel: FixedChannel, start: float, noise: Noise) -> Segment:
            lags = len(channel.priors)
            periods = self.periods(len(layout.known), lags)
            recording = Recording(stream, self.sampler, start, periods, frequency, scale, whitener)
            segment = Segment(recording, self._symbols(layout, lags, periods), channel, carrier, SymbolClock(), noise)
            segment.admit(sync_word.start, min(sync_word.stop, sync_word.start + PIECE))
            return segment

        wide = _first_fit(opened(FixedChannel.unknown(phases, priors), start - phases * side, Noise(0.1)))
        assert isinstance(wide.channel, FixedChannel)
        powers = wide.channel.powers
        held = np.convolve(powers, 1 - 0.02 * np.linspace(-1, 1, self.lags) ** 2)  # it prefers them in its middle
        first_lag = int(held.argmax()) - self.lags + 1
        first_lag += off_centre(wide.channel.window(first_lag, self.lags).powers) * (held.max() > 0)
        priors = wide.channel.window(first_lag, self.lags).priors
        return _first_fit(
            opened(FixedChannel.unknown(phases, priors), start + phases * (first_lag - side), wide.noise.trusting())
        )

    def informed(self, stream: Stream, layout: Layout, knowledge: Knowledge) -> tuple[Segment, float]:
        """With the channel that the frame before had; and how much more its known symbols leave than noise should."""
        periods, channel = self.periods(len(layout.known)), knowledge.channel
        recording = Recording(
            stream, self.sampler, knowledge.start, periods, knowledge.frequency, knowledge.scale, knowledge.whitener
        )
        if isinstance(channel, FadingChannel):
            nothing = np.zeros((periods, len(channel.shapes)), np.complex64)
            channel = dataclasses.replace(
                channel,
                gains=nothing,
                error_by_block=np.full(periods // BLOCK, channel.powers.sum()),
                strengths=np.ones(1),
            )
        symbols = self._symbols(layout, self.lags, periods)
        segment = Segment(recording, symbols, channel, knowledge.carrier, knowledge.clock, knowledge.noise)
        if knowledge.tones:
            lines = [tones.Tone((each - knowledge.frequency) / self.sampler.phases, 0j) for each in knowledge.tones]
            recording.set_tones(tones.follow(tuple(lines), recording.taken.copy(), recording.clock)[: len(lines)])
            segment.turn(0.0)
        segment.admit(layout.sync_word.start, layout.sync_word.stop)
        evidence = segment.evidence()
        if isinstance(channel, FadingChannel):
            segment.channel, prediction = channel.fitted(evidence, periods, tries_spreads=False)
        else:
            prediction = segment.predict(segment.stop)
            gain, variance = _common_gain(prediction, evidence.samples, evidence.weights)
            if (abs(gain) - 1) ** 2 > 16 * variance and abs(gain) > 1e-6:  # the level has changed
                recording.set_steps(((0, abs(gain)),))
            segment.turn(float(np.angle(gain)) if abs(gain) > 0 else 0.0)
            evidence = segment.evidence()
        left = sums.block_powers(evidence.samples - prediction)
        expected = (
            segment.dimensions * segment.noise.density
            + segment.unexplained(segment.stop)
            + channel.errors(segment.stop) * isinstance(channel, FixedChannel)
        )
        used = evidence.weights > 0
        ratios = np.sort((left / expected)[used])
        return segment, float(ratios[: max(len(ratios) - 1, 1)].mean()) if used.any() else np.inf

    def aligned(self, knowledge: Knowledge, fresh: Segment) -> Knowledge:
        """The knowledge, moved to where its shapes best match the taps of a burst that was opened afresh."""
        phases = self.sampler.phases
        taps = fresh.channel.taps_at(BLOCK * (fresh.first + fresh.stop) // 2).T.ravel()
        matches = [np.correlate(taps, shape.T.ravel(), "full") for shape in knowledge.channel.shapes]
        fits = np.sum(np.abs(matches) ** 2, axis=0)
        best = int(np.argmax(fits[1:-1])) + 1
        fraction = peak_offset(*np.log(fits[best - 1 : best + 2] + 1e-30)) if phases == 2 else 0.0
        start = fresh.recording.time_of(0) + best - len(taps) + 1 + fraction
        gap = min((start - knowledge.start) / phases / BLOCK, 1e4)
        carrier = knowledge.carrier
        carrier = dataclasses.replace(
            carrier, frequency_variance=carrier.frequency_variance + carrier.drift_variance * gap**2
        )
        frequency = knowledge.frequency + carrier.drift * gap / BLOCK / (2 * np.pi)
        return dataclasses.replace(knowledge, start=start, frequency=frequency, carrier=carrier)


def _common_gain(prediction: np.ndarray, samples: np.ndarray, weights: np.ndarray) -> tuple[complex, float]:
    """The factor that best takes the prediction to the samples, and the variance of its size."""
    energy = float(BLOCK * sums.block_powers(prediction) @ weights) + 1e-30
    return complex(sums.block_products(prediction, samples) @ weights) / energy, 0.5 / energy


def _first_fit(segment: Segment) -> Segment:
    """Taps and noise from the known symbols. A line in the spectrum is a tone if they fit better without it."""

    def fitted(each: Segment) -> Segment:
        for _ in range(2):
            each.fit_taps(rounds=3)
        return each

    best, bare = fitted(segment.copy()), segment
    while len(bare.recording.tones) < tones.MAX_TONES and (
        tone := tones.strongest(bare.recording.taken, bare.recording.clock)
    ):
        bare.recording.set_tones((*bare.recording.tones, tone))
        bare.turn(0.0)
        if (other := fitted(bare.copy())).noise.density > best.noise.density:
            break
        best = other
    return best
