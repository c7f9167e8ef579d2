"""From a segment that has been opened to its bits: tracking, equalization and the turbo loop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalep_receiver.decoding.turbo import SETTLED_LLR, TurboLoop, turbo_tuning
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation import edges
from kalep_receiver.estimation.deciding import Decider
from kalep_receiver.estimation.knowledge import Layout
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.tracking import Tracker, learn_from_known
from kalep_receiver.results import expected_errors
from kalep_signal.waveform import Waveform

_OTHER_FREQUENCIES = (-1.8, 1.8)  # in deviations; tried where only the decoder can tell which is right
_TRACKING_ALGORITHMS = ("ep", "beam", "bcjr")


class Outcome(NamedTuple):
    segment: Segment
    llr: np.ndarray  # of the information bits
    raw: np.ndarray | None  # on a coded link, of the sent bits before any decoding
    misfit: float  # the share of the blocks that the model does not explain; or if coded, the expected errors
    is_good: bool
    is_calm: bool = False  # what was known before the frame would have done for it


class FrameReceiver:
    def __init__(self, waveform: Waveform, tunings: Sequence[Tuning], iterations: int, learns: bool = True) -> None:
        self._learns = learns
        self.code, modulation = waveform.block_code, waveform.modulation
        tunings = [turbo_tuning(tuning) if self.code else tuning for tuning in tunings]
        self.deciders = [Decider(modulation, tuning) for tuning in tunings]
        self.tracker = Tracker(
            Decider(modulation, Tuning("beam", threads=tunings[0].threads, for_decoder=bool(self.code)))
        )
        self.loops = [TurboLoop(self.code, iterations, tuning) for tuning in tunings] if self.code else []
        self.tail: np.ndarray | None = None  # what followed the last frame

    def receive(
        self, segment: Segment, layout: Layout, following: np.ndarray, is_fresh: bool
    ) -> tuple[Outcome, Segment]:
        """With the first algorithm; and the segment from which the others start."""
        edges.set_tail(segment, self.tail)
        learn_from_known(segment, layout, is_fresh)
        if segment.symbols.places[0] < layout.sync_word.start:
            edges.recognize_lead(segment)
        first, spread = self.deciders[0], segment.channel.spread
        leads = first.tuning.algorithm in _TRACKING_ALGORITHMS and not is_fresh and not self.code
        llr = self.tracker.advance(segment, layout, is_fresh, first if leads else None)
        if (tail := edges.recognize_tail(segment, following)) is not self.tail:
            edges.set_tail(segment, tail)
            self.tail, llr = tail, None
        if self.code:
            is_calm = not self.tracker.improve(segment) and llr is not None
            outcome = self.finish(segment.copy(), 0)
            for deviations in _OTHER_FREQUENCIES:
                other = None if outcome.is_good else segment.retuned(deviations)
                if other and (retried := self.finish(other.copy(), 0)).misfit < outcome.misfit / 2:
                    outcome, segment = retried, other
            return outcome._replace(is_calm=is_calm), segment
        llr = self.tracker.converge(segment, llr)
        if is_fresh and (restarted := self.tracker.restart(segment, layout, spread)) is not segment:
            segment, llr = restarted, None
        outcome = self.finish(segment, 0, llr if leads and self.tracker.led else None)
        return outcome._replace(is_calm=llr is not None), segment

    def finish(self, segment: Segment, number: int, llr: np.ndarray | None = None) -> Outcome:
        decider, length = self.deciders[number], segment.symbols.length
        if not self.code:
            misfit = int(np.count_nonzero(segment.noise.excess)) / (segment.stop - segment.first)
            return Outcome(
                segment, decider.decide(segment, 0, length) if llr is None else llr, None, misfit, misfit < 0.03
            )
        latest = np.empty(0, np.float32)

        def equalize(blocks: np.ndarray, priors: np.ndarray | None) -> np.ndarray:
            nonlocal latest
            if priors is not None and self._learns:
                self.tracker.relearn(segment, priors[0], latest.clip(-trust, trust))
            latest = decider.decide(segment, 0, length, None if priors is None else priors[0])
            return latest[None]

        trust = decider.trust(segment)
        decoded = self.loops[number].run(equalize, 1, trust)
        errors = expected_errors(decoded.llr[0])
        is_good = errors < 0.5
        if is_good and number == 0 and self._learns:  # the next frame gains by the symbols that are now sure
            segment.symbols.learn(SETTLED_LLR * (1 - 2 * self.code.encode(decoded.llr[0] < 0).astype(np.float32)))
            segment.refine(relearn=True)
        return Outcome(segment, decoded.llr[0], decoded.raw[0], errors, is_good)
