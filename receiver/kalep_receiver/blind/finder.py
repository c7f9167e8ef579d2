"""Finds where a signal with no known symbols is present, starts on it, and follows it until it is lost."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from kalep_receiver.blind.lock import lost_at
from kalep_receiver.blind.pieces import BlindPieces
from kalep_receiver.blind.start import start_blindly
from kalep_receiver.blind.steady import SteadyPieces, stands_still
from kalep_receiver.conditioning.sampling import Sampler
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.continuous.cutting import Cut
from kalep_receiver.continuous.transmission import Transmission
from kalep_receiver.continuous.trial import evidence
from kalep_receiver.decoding.running import Piece, Span
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation.deciding import Decider
from kalep_receiver.estimation.held import HeldChannel
from kalep_receiver.estimation.inspection import PathHistory, measure
from kalep_receiver.estimation.knowledge import Opener
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import BLOCK
from kalep_receiver.results import Measurement
from kalep_signal.code import RunningCode
from kalep_signal.differential import decode_differentially
from kalep_signal.waveform import Waveform

_BLOCKS = (4096, 9216, 1024)  # symbols of a start: the usual, then for a hard channel, then for a restless one
_RUNS = 7, 256  # steady pieces between two that renew the model, at first and at most
_SHORTEST = 400
_SMOOTHED, _SILENT = 192, 0.3  # symbols, and the share of the level below which they hold no signal


class BlindFinder:
    def __init__(
        self, stream: Stream, waveform: Waveform, span: int, max_offset: float, tuning: Tuning, iterations: int
    ) -> None:
        self._stream, self._waveform, self._max_offset, self._phases = stream, waveform, max_offset, stream.phases
        self._tuning, self._iterations = tuning, iterations
        self._opener = Opener(waveform.modulation, Sampler(stream.phases, stream.pulse.rolloff), span)
        self._decider = Decider(waveform.modulation, Tuning("beam", threads=tuning.threads))
        self.latest: Segment | None = None
        self.paths = PathHistory()
        self.reset()

    def reset(self) -> None:
        self._cursor, self._level, self._first_sample, self.locked = 0, 0.0, 0, False
        self._followed: tuple[BlindPieces, Transmission] | None = None
        self._steady: SteadyPieces | None = None
        self._steady_seen: Measurement | None = None
        self._run = _RUNS[0]
        self._previous: np.ndarray = np.empty(0, np.float32)  # the LLRs of the last symbol

    def cuts(self) -> Iterator[tuple[Cut, int]]:
        """What the samples so far complete, with the first sample of its lock."""
        stream = self._stream
        while (self._followed or self._cursor < stream.end) and stream.holds(self._reach()):
            if self._followed:
                yield from ((self._decoded(cut), self._first_sample) for cut in self._follow(*self._followed))
            else:
                self._start()
        stream.drop_before(self._cursor - 1024 * self._phases)

    def measure(self) -> Measurement | None:
        return self._steady_seen or (self.latest and measure(self.latest, self._stream))

    def _reach(self) -> int:
        if not self._followed:
            return self._opener.reach(self._cursor, _BLOCKS[1])
        return max(self._followed[0].reach + self._phases * _SMOOTHED, self._steady.reach if self._steady else 0)

    def _levels(self, start: int, symbols: int) -> np.ndarray:
        """The power around each symbol, within the signal's band."""
        samples = self._stream.samples.between(start, start + self._phases * symbols)
        powers = np.abs(samples.reshape(symbols, -1).sum(axis=1, dtype=complex)) ** 2
        return ndimage.uniform_filter1d(powers, _SMOOTHED)

    def _start(self) -> None:
        levels = self._levels(self._cursor, _BLOCKS[1])
        self._level = float(np.quantile(levels[: _BLOCKS[0]], 0.9))
        is_silent = np.append(levels <= _SILENT * self._level, True)
        if is_silent[0]:
            onset = int(np.argmin(is_silent[: _BLOCKS[0]])) or _BLOCKS[0] - _SMOOTHED
            self._cursor += self._phases * (onset + _SMOOTHED // 8)
            return
        differs = is_silent | np.append(_SILENT * levels > self._level, True)
        present = min(int(np.argmax(differs)), (self._stream.end - self._cursor) // self._phases)
        start = self._cursor - self._phases * (self._opener.lags // 2)
        stream = self._stream.until(self._cursor + self._phases * present if present < _BLOCKS[1] else np.inf)
        for length in dict.fromkeys(min(block, present) for block in _BLOCKS if present >= _SHORTEST):
            segment = start_blindly(
                stream, self._opener, self._decider, start, length, self._max_offset, length == min(_BLOCKS[0], present)
            )
            if segment and (skipped := self._align_code(segment)) is not None:
                pieces = BlindPieces(self._stream, self._opener, self._waveform, segment, skipped)
                self._followed = pieces, Transmission(pieces, self._waveform, self._tuning, self._iterations, True)
                self._first_sample = self._stream.input_sample(pieces.sighting_at(0).start)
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

    def _follow(self, pieces: BlindPieces, transmission: Transmission) -> Iterator[Cut]:
        if steady := self._steady:
            position = pieces.position
            for piece in steady.receive(self._stream, pieces.bits):
                pieces.skip(steady.held.knowledge_at(steady.track), steady.decided)
                self._cursor, self._steady_seen = round(steady.track.start), steady.seen
                yield from transmission.add_equalized(piece)
            if pieces.position > position:
                return
        self._run = min(6 * self._run, _RUNS[1]) if steady and not steady.left else _RUNS[0]
        self._steady = self._steady_seen = None
        yield from self._follow_closely(pieces, transmission)

    def _follow_closely(self, pieces: BlindPieces, transmission: Transmission) -> Iterator[Cut]:
        first, until = (round(pieces.sighting_at(symbol).start) for symbol in (pieces.position, pieces.stop))
        levels = self._levels(first, (until - first) // self._phases + _SMOOTHED)
        silent = np.flatnonzero(levels[_SMOOTHED // 2 : -_SMOOTHED // 2] <= _SILENT * self._level) + _SMOOTHED // 2
        limit = first + self._phases * int(silent[0]) if len(silent) else np.inf
        opened, symbols = pieces.open(limit), range(pieces.position - pieces.low, pieces.stop - pieces.low)
        if opened:
            segment, piece = opened[0], transmission.first_pass(*opened)
            if (lost := lost_at(segment)) is not None and lost < symbols.stop:
                kept = max(lost - symbols.start, 0)
                piece, limit = (
                    _cut_short(piece, kept * self._waveform.modulation.bits_per_symbol),
                    min(limit, first + self._phases * kept),
                )
            self.latest, self._level = segment, float(np.median(levels))
            yield from transmission.add_equalized(piece)
            self.paths.add(segment, symbols)
            pieces.close(segment)
        least = self._phases * (BLOCK if symbols.start else _SHORTEST)  # so that a bad start is not made again
        self._cursor = max(round(min(limit, until) if opened else first), self._cursor + least)
        self.locked = bool(opened) and limit >= min(until, self._stream.end - self._phases * _SMOOTHED)
        if not opened or limit < until or (self._stream.has_ended and until >= self._stream.end):
            yield from transmission.finish()
            self._followed = None
        elif stands_still(segment := opened[0]):
            (knowledge, decided), decider = pieces.handover, transmission.decider
            if held := HeldChannel.of(knowledge, self._opener.sampler, [decider], segment.recording.is_real):
                self._steady = SteadyPieces(held, decider, decided, measure(segment, self._stream), self._run)

    def _decoded(self, cut: Cut) -> Cut:
        if not self._waveform.is_differential or not len(cut.span.llr):
            return cut
        bits = self._waveform.modulation.bits_per_symbol
        llr = np.concatenate([np.zeros(bits, np.float32) if cut.is_first else self._previous, cut.span.llr])
        self._previous = llr[-bits:]
        return cut._replace(span=Span(cut.span.offset, decode_differentially(llr, self._waveform.modulation)))


def _cut_short(piece: Piece, bits: int) -> Piece:
    """With the later bits erased."""
    return dataclasses.replace(piece, llr=piece.llr * (np.arange(len(piece.llr)) < bits), equalize=None)
