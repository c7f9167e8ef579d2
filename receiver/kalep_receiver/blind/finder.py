"""Finds where a signal with no known symbols is present, starts on it, and hands it to a follower."""

from collections.abc import Iterator

import numpy as np

from kalep_receiver.blind.follower import Follower
from kalep_receiver.blind.pieces import BlindPieces
from kalep_receiver.blind.presence import first_stretch
from kalep_receiver.blind.start import start_blindly
from kalep_receiver.conditioning.sampling import Sampler
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.continuous.cutting import Cut
from kalep_receiver.continuous.transmission import Reading, Transmission
from kalep_receiver.continuous.trial import evidence
from kalep_receiver.decoding.running import Span
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation.deciding import Decider
from kalep_receiver.estimation.inspection import PathHistory
from kalep_receiver.estimation.knowledge import Opener
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.results import Measurement
from kalep_signal.code import RunningCode
from kalep_signal.differential import decode_differentially
from kalep_signal.waveform import Waveform

_BLOCKS = (4096, 9216, 1024)  # symbols of a start: the usual, then for a hard channel, then for a restless one
_SHORTEST = 400


class BlindFinder:
    has_found = False  # only its bits show that

    def __init__(self, stream: Stream, waveform: Waveform, span: int, max_offset: float, reading: Reading) -> None:
        self._stream, self._waveform, self._max_offset, self._phases = stream, waveform, max_offset, stream.phases
        self._reading = reading
        self._opener = Opener(waveform.modulation, Sampler(stream.phases, stream.pulse.rolloff), span)
        self._decider = Decider(waveform.modulation, Tuning("beam", threads=reading.tuning.threads))
        self.latest: Segment | None = None
        self._seen: Measurement | None = None
        self.paths = PathHistory()
        self.reset()

    def reset(self) -> None:
        self._cursor, self.locked = 0, False
        self._follower: Follower | None = None
        self._previous: np.ndarray = np.empty(0, np.float32)  # the LLRs of the last symbol

    def cuts(self) -> Iterator[tuple[Cut, int]]:
        """What the samples so far complete, with the first sample of its lock."""
        stream = self._stream
        while True:
            if self._follower and stream.holds(self._follower.reach):
                yield from self._follow(self._follower)
            elif self._follower or self._cursor >= stream.end:
                break
            elif stream.holds(self._opener.reach(self._cursor, _BLOCKS[1])):
                self._start()
            else:
                break
        stream.drop_before((self._follower.cursor if self._follower else self._cursor) - 1024 * self._phases)

    def measure(self) -> Measurement | None:
        return self._seen

    def _follow(self, follower: Follower) -> Iterator[tuple[Cut, int]]:
        for cut in follower.step():
            self._seen = follower.seen
            yield self._decoded(cut), follower.first_sample
        self.latest, self.locked = follower.latest or self.latest, follower.is_locked
        if follower.is_over:  # the cursor moves on in any case, so that a bad start is not made again
            self._follower, self._cursor = None, max(follower.cursor, self._cursor + self._phases * _SHORTEST)

    def _start(self) -> None:
        stop, level, is_silent = first_stretch(self._stream, self._cursor, _BLOCKS[0], _BLOCKS[1])
        if is_silent:
            self._cursor = stop
            return
        present = (min(stop, self._stream.end) - self._cursor) // self._phases
        start = self._cursor - self._phases * (self._opener.lags // 2)
        stream = self._stream.until(stop if present < _BLOCKS[1] else np.inf)
        for length in dict.fromkeys(min(block, present) for block in _BLOCKS if present >= _SHORTEST):
            searches_clock = length == min(_BLOCKS[0], present)
            segment = start_blindly(
                stream, self._opener, self._decider, start, length, self._max_offset, searches_clock
            )
            if segment and (skipped := self._align_code(segment)) is not None:
                pieces = BlindPieces(self._stream, self._opener, self._waveform, segment, skipped)
                transmission = Transmission(pieces, self._waveform, self._reading, is_joined=True)
                self._follower = Follower(self._stream, pieces, transmission, level, self.paths)
                return
        self._cursor, self.locked = self._cursor + self._phases * max(min(present, _BLOCKS[0]), 1), False

    def _align_code(self, segment: Segment) -> int | None:
        """Turn the symbols as the code needs them, and return the place of their first bit in its period."""
        code, modulation = self._waveform.code, self._waveform.modulation
        if not isinstance(code, RunningCode):
            return 0
        llr, group = {}, code.sent_bits // np.gcd(code.sent_bits, code.steps) * len(code.encoder.polynomials)
        for angle in modulation.symmetries():
            (turned := segment.copy()).turn(angle)
            llr[angle] = self._decider.decide(turned, 0, min(segment.symbols.length, 2048))
        scores = {
            (angle, skipped): evidence(code, np.pad(each, (skipped, 0)), modulation.bits_per_symbol)
            for angle, each in llr.items()
            for skipped in range(group)
        }
        angle, skipped = max(scores, key=lambda each: scores[each])
        segment.turn(angle)
        return skipped if scores[angle, skipped] > 20 else None

    def _decoded(self, cut: Cut) -> Cut:
        if not self._waveform.is_differential or not len(cut.span.llr):
            return cut
        bits = self._waveform.modulation.bits_per_symbol
        llr = np.concatenate([np.zeros(bits, np.float32) if cut.is_first else self._previous, cut.span.llr])
        self._previous = llr[-bits:]
        return cut._replace(span=Span(cut.span.offset, decode_differentially(llr, self._waveform.modulation)))
