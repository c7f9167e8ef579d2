"""Follows one blind lock until the signal stops or is lost: steadily where it can, and else with the whole model."""

import dataclasses
from collections.abc import Generator, Iterator

import numpy as np

from kalep_receiver.blind.lock import lost_at
from kalep_receiver.blind.pieces import BlindPieces
from kalep_receiver.blind.presence import SMOOTHED, silence_within
from kalep_receiver.blind.steady import SteadyPieces, stands_still
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.continuous.cutting import Cut
from kalep_receiver.continuous.transmission import Transmission
from kalep_receiver.estimation.held import HeldChannel
from kalep_receiver.estimation.inspection import PathHistory, measure
from kalep_receiver.estimation.knowledge import Layout
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.results import Measurement

_FIRST_RUN, _LONGEST_RUN = 7, 256  # steady pieces between two that renew the model


class Follower:
    """`latest` is the last segment, `seen` what the last piece showed, and `cursor` the sample that it has reached."""

    def __init__(
        self, stream: Stream, pieces: BlindPieces, transmission: Transmission, level: float, paths: PathHistory
    ) -> None:
        self._stream, self._pieces, self._transmission, self._paths = stream, pieces, transmission, paths
        self._level, self._run, self.cursor = level, _FIRST_RUN, round(pieces.sighting_at(0).start)
        self.first_sample, self.is_locked, self.is_over = stream.input_sample(self.cursor), False, False
        self._steady: SteadyPieces | None = None
        self.latest: Segment | None = None
        self.seen: Measurement | None = None

    @property
    def reach(self) -> int:
        """The sample up to which the next step may read."""
        return max(self._pieces.reach + self._stream.phases * SMOOTHED, self._steady.reach if self._steady else 0)

    def step(self) -> Iterator[Cut]:
        """One piece or more."""
        pieces, position = self._pieces, self._pieces.position
        if steady := self._steady:
            for piece in steady.receive(self._stream, pieces.bits):
                pieces.skip(steady.held.knowledge_at(steady.track), steady.decided)
                self.cursor, self.seen = round(steady.track.start), steady.seen
                yield from self._transmission.add_equalized(piece)
        if pieces.position == position:
            self._run = min(6 * self._run, _LONGEST_RUN) if steady and not steady.left else _FIRST_RUN
            yield from self._step_closely()

    def _step_closely(self) -> Iterator[Cut]:
        pieces, stream = self._pieces, self._stream
        first, until = (round(pieces.sighting_at(symbol).start) for symbol in (pieces.position, pieces.stop))
        limit, self._level = silence_within(stream, first, until, self._level)
        if opened := pieces.open(limit):
            limit = min(limit, first + stream.phases * (yield from self._receive(*opened)))
        self.cursor = round(min(limit, until)) if opened else first
        self.is_locked = bool(opened) and limit >= min(until, stream.end - stream.phases * SMOOTHED)
        self.is_over = not opened or limit < until or (stream.has_ended and until >= stream.end)
        self._steady = None if self.is_over else self._steady_run()
        if self.is_over:
            yield from self._transmission.finish()

    def _receive(self, segment: Segment, layout: Layout) -> Generator[Cut, None, float]:
        """Returns how many of the piece's symbols came before the lock was lost, or infinity. The rest are erased."""
        pieces, piece = self._pieces, self._transmission.first_pass(segment, layout)
        symbols = range(pieces.position - pieces.low, pieces.stop - pieces.low)
        lost = lost_at(segment)
        kept = max(lost - symbols.start, 0) if lost is not None and lost < symbols.stop else np.inf
        if kept < np.inf:
            is_kept = np.arange(len(piece.llr)) < kept * segment.symbols.modulation.bits_per_symbol
            piece = dataclasses.replace(piece, llr=piece.llr * is_kept, equalize=None)
        self.latest, self.seen = segment, measure(segment, self._stream)
        yield from self._transmission.add_equalized(piece)
        self._paths.add(segment, symbols)
        pieces.close(segment)
        return kept

    def _steady_run(self) -> SteadyPieces | None:
        segment, decider = self.latest, self._transmission.decider
        if not (segment and self.seen and stands_still(segment)):
            return None
        knowledge, decided = self._pieces.handover
        held = HeldChannel.of(knowledge, segment.recording.sampler, [decider], segment.recording.is_real)
        return SteadyPieces(held, decider, decided, self.seen, self._run) if held else None
