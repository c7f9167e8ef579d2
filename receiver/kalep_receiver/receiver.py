"""The receiver's one loop. It searches for a signal, tracks it block by block, and winds it up once it is lost.

Ways of receiving differ only in the stages that they bring: how a signal is found, what is known of its channel, and
how its bits are coded and framed. This file alone knows their order.
"""

import enum
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalep_receiver.conditioning.baseband import Baseband, MatchedBaseband
from kalep_receiver.decoding.blocks import NoDecoder, fits_code
from kalep_receiver.decoding.misfit import MisfitWatch
from kalep_receiver.decoding.running import RunningDecoder
from kalep_receiver.decoding.trial import MOST_BLOCKS, Trial
from kalep_receiver.decoding.turbo import Decoded, Equalized
from kalep_receiver.equalization.passes import Passes
from kalep_receiver.framing.framers import Bits
from kalep_receiver.framing.schedule import Schedule
from kalep_receiver.interfaces import Acquisition, Detection, Equalizers, SymbolMap, TrackedBlock, Tracker
from kalep_receiver.lanes import workspace
from kalep_receiver.metering.audit import Audit
from kalep_receiver.metering.gauge import Gauge
from kalep_receiver.results import Decisions, Inspection, expected_errors_by_row
from kalep_signal.waveform import Waveform

log = logging.getLogger(__name__)

_BAD_ERRORS = 0.5  # that the decoder expects in a code block
_CACHED_SAMPLES = 1 << 16  # of the input at a time; a known channel needs more, to fill its threads
_NEAR_END = 1024  # samples; a signal that stops so near the input's end may have gone on


class State(enum.Enum):
    SEARCH = enum.auto()
    TRACK = enum.auto()
    LOST = enum.auto()


class Stages(NamedTuple):
    """Those that depend on a signal's mode are made once it is found. A decoder is told the period it starts in."""

    baseband: Baseband | MatchedBaseband
    acquisition: Acquisition
    tracker: Tracker
    equalizers: Callable[[Waveform], Equalizers]
    decoder: Callable[[Detection, int], NoDecoder | RunningDecoder]
    schedule: Callable[[Detection], Schedule]
    framer: Bits
    watch: MisfitWatch
    audit: Audit | None = None
    gauge: Gauge | None = None


@dataclass
class _Lock:
    detection: Detection
    waveform: Waveform
    schedule: Schedule
    decoder: NoDecoder | RunningDecoder
    trial: Trial | None  # while the mode is open
    position: int  # the next block's first symbol
    last_heard: float | None = None  # the sample up to which blocks were received
    absent: int = 0  # blocks in a row


class _Reading(NamedTuple):
    block: TrackedBlock
    decoded: Decoded | None
    misfit: float  # below 1, it is good
    llr: np.ndarray | None = None  # of the sent bits, from the equalizer alone


class Receiver:
    def __init__(self, stages: Stages, announces: bool = True) -> None:
        """It `announces` in the log each mode that it finds."""
        self._stages, self._announces, self.audit, self.gauge = stages, announces, stages.audit, stages.gauge
        self._baseband, self._acquisition, self._tracker = stages[:3]
        self._framer, self.estimates = stages.framer, stages.tracker.estimates
        self._steps = {State.SEARCH: self._search, State.TRACK: self._track, State.LOST: self._wind_up}
        self._decisions: list[Decisions] = []
        self.restart()

    def reset(self, position: int = 0) -> None:
        """Forget the stream. The next sample has this position."""
        self._baseband.reset(position)
        self._acquisition.reset()
        self._tracker.reset()
        self._state, self.locked, self._hurries = State.SEARCH, not self.estimates, False

    def restart(self) -> None:
        """As if newly built."""
        self.reset()
        self.doubts: list[str] = []  # why some bits may be wrong, however sure their LLRs are
        for stage in self._acquisition, self._tracker, self._framer, self._stages.watch:
            stage.restart()
        for meter in self.audit, self.gauge:
            if meter:
                meter.reset()

    @property
    def frames(self) -> int | None:
        return self._framer.frames

    @property
    def has_found(self) -> bool:
        """A signal, even if it gave no bits."""
        return bool(self.frames) or self._acquisition.has_found

    @property
    def snr_db(self) -> float | None:
        """The mean over all that was received."""
        return self._tracker.snr_db.value

    @property
    def doubt(self) -> str | None:
        """The latest."""
        return self.doubts[-1] if self.doubts else None

    @property
    def misfit(self) -> str | None:
        """What to change, if the signal does not follow the code. It is among the `doubts` too."""
        return self._stages.watch.advice

    def inspect(self) -> Inspection | None:
        return self._tracker.inspect()

    def process(self, chunk: np.ndarray) -> list[Decisions]:
        """Where the stream is cut changes nothing."""
        step, decisions = _CACHED_SAMPLES if self.estimates else max(len(chunk), 1), []
        for first in range(0, len(chunk), step):
            self._baseband.append(chunk[first : first + step])
            decisions += self._run(hurries=False)
        return decisions

    def drain(self) -> list[Decisions]:
        """For a stream that comes slowly: all that its samples allow, in shorter blocks if need be."""
        return self._run(hurries=True)

    def flush(self, cut_off: bool = False) -> list[Decisions]:
        """`reset` must follow. If the stream was `cut_off`, its last symbols may lack samples."""
        self._baseband.finish(cut_off)
        return self._run(hurries=True)

    def _run(self, hurries: bool) -> list[Decisions]:
        """Each state's step returns False once it needs more samples."""
        self._hurries = hurries
        with workspace.one_blas_thread(self.estimates):
            while self._steps[self._state]():
                self._note(self.misfit)
        oldest = min(self._acquisition.oldest_needed(), self._baseband.end)
        if self._state is State.TRACK:
            lock = self._lock
            oldest = min(oldest, self._tracker.expected(lock.position)[0])
            oldest = min(oldest, lock.detection.start if lock.trial else lock.last_heard or oldest)
        self._baseband.drop_before(round(oldest) - self._tracker.history)
        decisions, self._decisions = self._decisions, []
        return decisions

    def _search(self) -> bool:
        if detection := self._acquisition.search():
            self._begin(detection)
        return detection is not None

    def _begin(self, detection: Detection, likelier: Waveform | None = None) -> None:
        waveform, schedule = detection.modes[0].waveform, self._stages.schedule(detection)
        position = self._tracker.begin(detection, schedule.least, schedule.most)
        period = max(position, 0) // waveform.unit_symbols
        trial = Trial(detection.modes, self._stages.equalizers) if len(detection.modes) > 1 else None
        self._lock = _Lock(detection, waveform, schedule, self._stages.decoder(detection, period), trial, position)
        self._framer.begin(detection, period * waveform.unit_bits, self._input_sample(0))
        if self.gauge:
            self.gauge.begin(waveform, not self.estimates)
        self._stages.watch.begin(waveform, likelier)
        self._state = State.TRACK
        if self._announces and waveform.name and waveform.is_continuous and not trial:
            log.info("receiving %s, from sample %d", waveform.name, self._input_sample(position + detection.lead))

    def _track(self) -> bool:
        lock, tracker, baseband = self._lock, self._tracker, self._baseband
        stop = lock.schedule.stop_after(lock.position, tracker.block_symbols(lock.position, self._hurries))
        (start, frequency), (until, _) = tracker.expected(lock.position), tracker.expected(stop)
        if baseband.has_ended and (stop <= lock.position or start >= baseband.end):
            self._state = State.LOST
            return True
        if stop <= lock.position or not tracker.has_samples(stop + lock.schedule.margin):
            return False
        symbols = lock.schedule.symbol_map(lock.position, stop)
        if (presence := self._acquisition.presence(start, until, frequency, symbols)) is None:
            return False
        if (readings := tracker.track(symbols, presence.end) if presence.end > start else ()) is None:
            return True  # it asks for a shorter block

        block = self._receive(readings, symbols, lock.schedule.bits(lock.position, stop))
        lock.position, lock.absent = stop, 0 if block else lock.absent + 1
        if block:
            lock.last_heard = min(tracker.expected(stop)[0], block.end if block.is_lost else presence.end)
        self.locked = not lock.trial if block else self.locked and self._is_near_end(start)
        is_gone = presence.is_final or lock.absent >= self._acquisition.patience or lock.last_heard is None
        if is_gone or self._framer.is_over or (block and block.is_lost):
            self._state = State.LOST
        elif lock.trial and not self._begin_with_winner(is_final=False) and lock.trial.blocks == MOST_BLOCKS:
            self._stages.watch.fail(lock.trial)
            self._acquisition.resume(tracker.expected(stop // 2)[0])  # the trial starts again, with its later half
            self._state = State.SEARCH
        return True

    def _receive(self, readings: Iterable[TrackedBlock], symbols: SymbolMap, bits: range) -> TrackedBlock | None:
        lock, code, best = self._lock, self._lock.waveform.block_code, self._best(readings, bits)
        if lock.trial and (best or lock.last_heard is not None):
            lock.trial.add(best and best.block, len(bits))
        if best is None:
            self._tracker.close(symbols, None, False, None)
            return None
        block, decoded, misfit, llr = best
        self._note(self._tracker.doubt)
        sent = code.encode(decoded.llr < 0) if code and decoded and misfit < 1 and block.learns else None
        self._tracker.close(symbols, block, misfit < 1, sent)  # what it learns there makes the measurements surer
        if self.gauge and llr is not None:
            self.gauge.add(block, llr, bits, decoded)
        if not lock.trial:
            self._hand_on(decoded, block)
        if self.audit and decoded and not lock.waveform.code:
            beam = self._stages.equalizers(lock.waveform).beam
            self.audit.sample(decoded.llr, block, beam, lock.waveform.modulation.bits_per_symbol)
        return block

    def _hand_on(self, decoded: Decoded | None, block: TrackedBlock | None) -> None:
        decisions = self._framer.add(self._stages.watch.checked(decoded), block)
        self._decisions += self.gauge.labelled(decisions) if self.gauge else decisions

    def _note(self, doubt: str | None) -> None:
        if doubt and doubt not in self.doubts:
            self.doubts.append(doubt)
            log.log(logging.WARNING if self._announces else logging.DEBUG, "%s", doubt)

    def _best(self, readings: Iterable[TrackedBlock], bits: range) -> _Reading | None:
        """The first that is good, or else the best. By a decoder's account, a later one must be clearly better."""
        code, best = self._lock.waveform.block_code, None
        for reading in filter(None, (self._read(block, bits) for block in readings)):
            best = reading if best is None or reading.misfit < best.misfit * (0.5 if code else 1) else best
            if best.misfit < 1:
                break
        return best

    def _read(self, block: TrackedBlock, bits: range) -> _Reading | None:
        """Equalize and decode. None if the code had to confirm a weak detection, and does not."""
        lock, waveform, code = self._lock, self._lock.waveform, self._lock.waveform.block_code
        if lock.trial or not bits:
            return _Reading(block, None, block.misfit)
        passes = Passes(block, self._stages.equalizers(waveform).own, is_coded=waveform.code is not None)
        needs_proof = lock.last_heard is None and not lock.detection.is_sure
        if code and needs_proof and not fits_code(code, passes.first):
            return None
        first = bits.start - block.own_bits.start
        heard = range(first, first + passes.size)
        decoded = lock.decoder.add(Equalized(bits, passes.first, passes.limit, heard, passes.again))
        if not (decoded and code and block.learns):
            return _Reading(block, decoded, block.misfit, passes.first)
        misfit = expected_errors_by_row(decoded.believed.reshape(len(block.starts), -1)).max() / _BAD_ERRORS
        if needs_proof and not (misfit < 1 and fits_code(code, passes.first, decoded.llr)):
            return None
        return _Reading(block, decoded, misfit, passes.first)

    def _begin_with_winner(self, is_final: bool) -> bool:
        """Go back to the signal's start, if the trial has found its mode."""
        if (trial := self._lock.trial) and (mode := trial.winner(is_final)):
            self._begin(self._lock.detection._replace(modes=(mode,)), trial.likelier)
            return True
        return False

    def _wind_up(self) -> bool:
        if self._begin_with_winner(is_final=True):
            return True
        lock, is_over, self._state = self._lock, self._framer.is_over, State.SEARCH
        if lock.trial and lock.trial.blocks and self._announces and lock.waveform.name:
            cause = "is idle, or too short or weak to show its mode; give --bit-rate and --interleave"
            log.warning("the signal from sample %.0f on %s", self._baseband.input_time(lock.detection.start), cause)
        elif lock.trial:
            self._stages.watch.fail(lock.trial)
        elif lock.last_heard is not None:
            decoded = None if is_over else lock.decoder.flush()
            if self.gauge:
                self.gauge.settle(decoded, is_final=True)
            self._hand_on(decoded, None)
        may_have_gone_on = self._is_near_end(lock.last_heard or 0) or (is_over and self._baseband.has_ended)
        self.locked &= may_have_gone_on or not self.estimates
        self._acquisition.resume(lock.last_heard)
        return True

    def _is_near_end(self, sample: float) -> bool:
        return self._baseband.has_ended and sample + _NEAR_END >= self._baseband.end

    def _input_sample(self, symbol: int) -> int:
        return round(self._baseband.input_time(self._tracker.expected(symbol)[0]))
