"""Finds the frames in a stream, and chooses how each is received."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from kalep_receiver.conditioning.colour import better_whitener, noise_spectra
from kalep_receiver.conditioning.sampling import Sampler
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.estimation.held import HeldChannel
from kalep_receiver.estimation.inspection import PathHistory, measure
from kalep_receiver.estimation.knowledge import WHITE, Knowledge, Layout, Opener
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import BLOCK
from kalep_receiver.frame_receiver import FrameReceiver, Outcome
from kalep_receiver.results import FrameResult
from kalep_receiver.steady import SteadyRun
from kalep_receiver.synchronization.synchronizer import Sighting, Synchronizer

Attempt = tuple[Outcome, Segment]  # with the first tuning, and the segment from which the others start

_SAME_CHANNEL = 1.25  # the most that a frame's known symbols may leave, over the noise, but for chance
_LEAST_ENERGY = 12.0  # of the known symbols, over the noise
_MAX_SPECTRA = 64
_MAX_COLOURED_SNR = 10**3.3  # above it, what is left is the model's own error as much as noise
_STEADY_SYMBOLS = (1 << 14, 1 << 20)  # of the first run and of the longest, after which the taps are learned again
_BATCH_SYMBOLS = 1 << 18


class FrameFinder:
    """It looks for a frame where the last one ended, and failing that, everywhere."""

    def __init__(self, stream: Stream, layout: Layout, frames: FrameReceiver, span: int, max_offset: float) -> None:
        self._stream, self._layout, self._frames, self._length = stream, layout, frames, len(layout.known)
        self._phases, rolloff = stream.phases, stream.pulse.rolloff
        preamble = layout.known[layout.sync_word.start : layout.sync_word.stop]
        self._synchronizer = Synchronizer(preamble, self._phases, rolloff, span, max_offset)
        self._opener = Opener(frames.deciders[0].modulation, Sampler(self._phases, rolloff), span)
        self._following = layout.known[: int(np.flatnonzero(layout.rotations)[0])]
        self.latest: Segment | None = None
        self.paths = PathHistory()
        self.reset()

    def reset(self) -> None:
        self._cursor = -self._phases * self._opener.span  # no anchor that is still to be found starts before this
        self._sightings: list[Sighting] = []
        self._knowledge: Knowledge | None = None  # from the last good frame
        self._expected: Knowledge | None = None  # of the frame that would follow the last one directly
        self.run, self._data_until = 0, 0.0
        self._steady: SteadyRun | None = None
        self._calm, self._patience, self._steady_symbols = 0, 1, _STEADY_SYMBOLS[0]
        self._whitener, self._frames.tail = WHITE, None
        self._spectra: np.ndarray = noise_spectra(np.empty((1, 0)))

    def results(self) -> Iterator[FrameResult]:
        """Each frame that the samples so far complete."""
        stream, lead = self._stream, self._phases * self._layout.sync_word.start
        while True:
            if self._steady:
                results = self._receive_steadily(self._steady)
                yield from results
                if not results and self._steady:
                    break
                continue
            if not self._expected and not self._sightings:
                if self._cursor >= stream.end or not stream.holds(self._cursor + self._synchronizer.reach):
                    break
                self._sightings = self._synchronizer.search(stream.samples, self._cursor, self._data_until)
                self._cursor += self._synchronizer.stride
                continue
            start = self._expected.start if self._expected else self._sightings[0].start - lead
            if not stream.holds(self._opener.reach(start, self._length)):
                break
            if expected := self._expected:
                self._expected, attempt = None, self._follow(expected) if start + lead < stream.end else None
                has_ended = start + self._phases * (self._opener.lags + self._layout.sync_word.stop) > stream.end
                self.run *= attempt is not None or has_ended
            else:
                attempt = self._acquire(self._sightings.pop(0), start)
                attempt = attempt and (self._faded_before(attempt[0].segment) or attempt)
            if attempt and (result := self._accept(*attempt)):
                yield result
        held = min([self._cursor, *(round(each.start) for each in self._sightings)])
        stream.drop_before(held - self._synchronizer.margin - self._phases * (2 * self._length + 512))

    def _follow(self, expected: Knowledge) -> Attempt | None:
        informed, misfit = self._opener.informed(self._stream, self._layout, expected)
        strongest = expected.start + self._phases * int(expected.channel.powers.argmax())
        fits = _fits(informed, misfit)
        is_evident = fits and informed.local_power() * len(self._layout.sync_word) > 40 * informed.noise.density
        if not (fits or self.run > 1):  # after a lone burst, a search is surer of where the next one starts
            return None
        if not (is_evident or self._is_there(strongest, expected.frequency, may_have_faded=fits and self.run > 1)):
            return None
        return self._best(informed if fits else None, functools.partial(self._open, strongest, expected.frequency))

    def _is_there(self, start: float, frequency: float, may_have_faded: bool) -> bool:
        """Probes repeat, so they match at wrong starts too. They count only if the anchor may be in a fade."""
        known, sync_word = self._layout.known, self._layout.sync_word
        if not may_have_faded:
            known, start = known[sync_word.start : sync_word.stop], start + self._phases * sync_word.start
        return self._synchronizer.is_present(self._stream.samples, start, frequency, known)

    def _acquire(self, sighting: Sighting, start: float) -> Attempt | None:
        is_whole = start + self._phases * self._layout.sync_word.stop <= self._stream.end
        if not is_whole or not (sighting.is_sure or self._frames.code or not self._synchronizer.resists_data):
            return None
        open_fresh, informed = functools.partial(self._open, start, sighting.frequency), None
        fresh = open_fresh(self._whitener)
        if self._knowledge and sighting.is_sure:
            aligned = self._opener.aligned(self._knowledge, fresh)
            informed, misfit = self._opener.informed(self._stream, self._layout, aligned)
            informed = informed if _fits(informed, misfit) and _noise(informed) < 4 * _noise(fresh) else None
        attempt = self._best(informed, open_fresh, fresh, sighting.is_sure)
        # What is left of strong tones can pass for a preamble, until the model has taken them out.
        has_signal = _snr(attempt[0].segment) * np.count_nonzero(self._layout.known) > _LEAST_ENERGY
        return attempt if has_signal and (sighting.is_sure or self._confirms(attempt[0])) else None

    def _faded_before(self, found: Segment) -> Attempt | None:
        """The frame before, if its probes show it though its anchor was too weak. The found one then follows it."""
        if not found.channel.spread or np.count_nonzero(self._layout.known) < 2 * len(self._layout.sync_word):
            return None
        earlier = Knowledge.after(found, -self._length)
        strongest = earlier.start + self._phases * int(earlier.channel.powers.argmax())
        first_free = self._data_until - self._phases * (self._layout.sync_word.start + self._opener.lags)
        if strongest < first_free or not self._is_there(strongest, earlier.frequency, may_have_faded=True):
            return None
        informed, misfit = self._opener.informed(self._stream, self._layout, earlier)
        return self._frames.receive(informed, self._layout, self._following, False) if _fits(informed, misfit) else None

    def _open(self, start: float, frequency: float, whitener: np.ndarray) -> Segment:
        return self._opener.fresh(self._stream, self._layout, start, frequency, self._synchronizer.resolution, whitener)

    def _best(
        self,
        informed: Segment | None,
        open_fresh: Callable[[np.ndarray], Segment],
        opened: Segment | None = None,
        is_sure: bool = True,
    ) -> Attempt:
        """With what earlier frames knew, and if that goes badly, without. Then perhaps with the noise whitened."""
        receive = functools.partial(self._frames.receive, layout=self._layout, following=self._following)
        best = receive(informed, is_fresh=False) if informed else None
        if not (best and best[0].is_good):
            fresh = receive(opened or open_fresh(self._whitener), is_fresh=True)
            best = best if best and best[0].misfit <= fresh[0].misfit else fresh
        if is_sure and (whitener := self._better_whitener(best[0].segment)) is not None:
            whitened = receive(open_fresh(whitener), is_fresh=True)
            if whitened[0].is_good >= best[0].is_good and _is_white(whitened[0].segment, self._layout):
                self._whitener, self._knowledge, best = whitener, None, whitened
        return best

    def _better_whitener(self, segment: Segment) -> np.ndarray | None:
        """The colour of the noise is read off the known symbols, which no wrong decision can tint."""
        if (
            _snr(segment) > _MAX_COLOURED_SNR
            or segment.recording.is_real
            or segment.recording.whitener is not self._whitener
        ):
            return None
        self._spectra = np.concatenate([self._spectra, _spectra(segment, self._layout)])[-_MAX_SPECTRA:]
        if (whitener := better_whitener(self._spectra, self._opener.sampler, self._whitener)) is not None:
            self._spectra = self._spectra[:0]
        return whitener

    def _confirms(self, outcome: Outcome) -> bool:
        """Whether the data fit far better than any symbols could fit noise."""
        if not (code := self._frames.code):
            return outcome.is_good and _snr(outcome.segment) > 3.3 * len(outcome.segment.symbols.modulation.points)
        # By the first pass, because a model that has learned from the decoder agrees with it in any case.
        assert outcome.raw is not None
        agreements = np.tanh(outcome.raw.clip(-8, 8) / 2) * (1 - 2.0 * code.encode(outcome.llr < 0))
        return outcome.is_good and np.log1p(agreements).sum() > 0.8 * np.log(2) * code.information_bits + 10

    def _accept(self, outcome: Outcome, start: Segment) -> FrameResult | None:
        segment, sync_word, frames = outcome.segment, self._layout.sync_word, self._frames
        periods = (self._stream.end - segment.recording.time_of(0)) / (self._phases * segment.recording.clock.step)
        arrived = int(np.searchsorted(segment.symbols.places, periods - int(segment.channel.powers.argmax()) + 0.25))
        if frames.code and not outcome.is_good and arrived < len(segment.symbols.places) - segment.lags:
            self._cursor, self._sightings = self._stream.end, []
            return None
        self.latest, self._expected = segment, Knowledge.after(segment, self._length)
        self.paths.add(segment, range(self._length))
        if outcome.is_good or self._knowledge is None:
            self._knowledge = self._expected
        # Samples may have been dropped within the frame, and then the next starts early.
        looks_back = self.run > 0 or not outcome.is_good or self._synchronizer.resists_data
        resumes = sync_word.stop if looks_back else self._length + sync_word.start - segment.lags // 2
        self._cursor, self._sightings = round(segment.recording.time_of(resumes + segment.delay)), []
        self._data_until = segment.recording.time_of(self._length + sync_word.start)
        self.run += 1

        outcomes = [outcome, *(frames.finish(start.copy(), number) for number in range(1, len(frames.deciders)))]
        kept = None if frames.code else arrived * segment.symbols.modulation.bits_per_symbol
        seen = measure(segment, self._stream)
        by_beam = functools.partial(frames.tracker.decider.decide, segment, 0, self._length)
        self._calm = (
            self._calm + 1
            if outcome.is_good and outcome.is_calm and frames.tail is self._following and self.run > 1
            else 0
        )
        if self._calm >= self._patience:
            held = HeldChannel.of(self._expected, self._opener.sampler, frames.deciders, segment.recording.is_real)
            self._steady = SteadyRun.after(held, self._layout, frames, seen)
            self._calm, self._patience = 0, self._patience if self._steady else min(2 * self._patience, 64)
        return FrameResult(
            [each.llr[:kept] for each in outcomes], [each.raw for each in outcomes], seen, lambda: by_beam()[:kept]
        )

    def _receive_steadily(self, steady: SteadyRun) -> list[FrameResult]:
        """Each run that lasts may be longer, and each that fails early makes the next wait longer."""
        wanted = max(self._steady_symbols // self._length, 4)
        results, goes_on = steady.receive(
            self._stream, min(wanted - steady.count, max(_BATCH_SYMBOLS // self._length, 1))
        )
        if results:
            self._knowledge = self._expected = steady.knowledge
            self._cursor = round(
                self._expected.start + self._phases * (self._layout.sync_word.stop + self._opener.lags - self._length)
            )
            self._data_until = self._expected.start + self._phases * self._layout.sync_word.start
            self.run += len(results)
        if steady.count == wanted:
            self._steady = None
            self._patience = 1
            self._steady_symbols = min(4 * self._steady_symbols, _STEADY_SYMBOLS[1])
        elif not goes_on:
            self._steady, self._steady_symbols = None, max(self._steady_symbols // 2, _STEADY_SYMBOLS[0])
            self._patience = min(2 * self._patience, 64) if steady.count < 4 else 1
        return results


def _fits(informed: Segment, misfit: float) -> bool:
    """Whether the known symbols leave the old noise: more means another channel, and far less another level."""
    return 0.2 < misfit < _SAME_CHANNEL + 3 / (BLOCK * (informed.stop - informed.first)) ** 0.5


def _noise(segment: Segment) -> float:
    return segment.noise.density / segment.recording.scale**2


def _snr(segment: Segment) -> float:
    return segment.power / segment.noise.density


def _spectra(segment: Segment, layout: Layout) -> np.ndarray:
    known = slice(layout.sync_word.start + segment.delay + 6, layout.sync_word.stop + segment.delay - 6)
    return noise_spectra((segment.samples - segment.predict())[:, known]) / segment.noise.density


def _is_white(segment: Segment, layout: Layout) -> bool:
    return better_whitener(_spectra(segment, layout), segment.recording.sampler, WHITE) is None
