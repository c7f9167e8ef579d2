"""One transmission in a known mode, from its pieces to its messages."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kalep_receiver.continuous.cutting import Cut, Cutter
from kalep_receiver.continuous.pieces import Pieces
from kalep_receiver.decoding.running import Piece, RunningTurbo, Span
from kalep_receiver.decoding.turbo import turbo_tuning
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation.deciding import Decider
from kalep_receiver.estimation.knowledge import Layout
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.tracking import USELESS_DOUBT, Tracker
from kalep_receiver.metering.audit import Audit
from kalep_signal.code import RunningCode
from kalep_signal.messages import MessageFormat
from kalep_signal.waveform import Waveform

_EDGE = 8  # symbols


class Reading(NamedTuple):
    """How one of a receiver's algorithms reads each transmission."""

    tuning: Tuning
    iterations: int
    audit: Audit | None = None


class Transmission:
    def __init__(self, pieces: Pieces, waveform: Waveform, reading: Reading, is_joined: bool) -> None:
        tuning, iterations, self._audit = reading
        self._pieces, code, modulation = pieces, waveform.code, waveform.modulation
        self.decider = Decider(modulation, turbo_tuning(tuning) if code else tuning)
        self._tracker = Tracker(Decider(modulation, Tuning("beam", threads=tuning.threads, for_decoder=bool(code))))
        self._turbo: RunningTurbo | None = None
        if isinstance(code, RunningCode):
            self._turbo = RunningTurbo(code, iterations, tuning.threads or 1, is_joined)
        unit = 1 if code or waveform.frame else modulation.bits_per_symbol
        self._cutter = Cutter(waveform.message or MessageFormat(), is_joined, unit)
        self._lost: list[range] = []  # pieces without signal, which count only if it comes back

    @property
    def is_over(self) -> bool:
        return self._cutter.is_over

    def add(self, opened: tuple[Segment, Layout] | None) -> Iterator[Cut]:
        """The next piece."""
        if opened is None:
            self._lost.append(self._pieces.bits)
            return
        erased, self._lost = [Piece(bits, np.zeros(len(bits), np.float32)) for bits in self._lost], []
        for piece in *erased, *([self.first_pass(*opened)] if self._pieces.bits else []):
            if piece.bits:
                yield from self.add_equalized(piece)

    def add_equalized(self, piece: Piece) -> Iterator[Cut]:
        if self._turbo:
            return self._cuts(self._turbo.add(piece))
        symbols = len(piece.bits) // self.decider.modulation.bits_per_symbol
        if self._audit and piece.by_beam and self._audit.due(symbols, whole=True):
            is_heard = piece.llr != 0
            self._audit.add(piece.llr[is_heard], piece.by_beam()[is_heard])
        return self._cuts(Span(piece.bits.start, piece.llr))

    def finish(self) -> Iterator[Cut]:
        span = self._turbo.flush(with_partial=True) if self._turbo and not self.is_over else None
        yield from self._cuts(span, final=True)

    def _cuts(self, span: Span | None, final: bool = False) -> Iterator[Cut]:
        for cut in self._cutter.process(span, final):
            yield cut._replace(torn_from=self._turbo.first_torn_bit) if self._turbo else cut

    def first_pass(self, segment: Segment, layout: Layout) -> Piece:
        """With a decoder and probes, the known symbols are enough to start from. Else the model needs decisions."""
        pieces, tracker, length = self._pieces, self._tracker, segment.symbols.length
        leans_on_probes = self._turbo is not None and not pieces.is_sparse
        if not leans_on_probes:
            is_decided = segment.symbols.doubt() < USELESS_DOUBT
            tracker.converge(segment, None if is_decided else tracker.advance(segment, layout, pieces.is_first))
        latest, trust = self.decider.decide(segment, 0, length), self.decider.trust(segment)
        if leans_on_probes:
            tracker.relearn(segment, None, latest.clip(-trust, trust))
        margin = (
            segment.symbols.data_between(0, pieces.position - pieces.low).stop * self.decider.modulation.bits_per_symbol
        )
        bits, heard = pieces.bits, range(pieces.bits.start - margin, pieces.bits.start - margin + len(latest))

        # A decoder that has little else to go on would believe what the filters make of the signal's edge.
        last = segment.symbols.heard - _EDGE * (self._turbo is not None)
        is_heard = np.repeat(segment.symbols.places < last, self.decider.modulation.bits_per_symbol)

        def own(llr: np.ndarray) -> np.ndarray:
            return (llr * is_heard)[margin:][: len(bits)]

        def equalize(prior: np.ndarray) -> np.ndarray:
            nonlocal latest
            tracker.relearn(segment, prior, latest.clip(-trust, trust))
            latest = self.decider.decide(segment, 0, length, prior)
            return own(latest)

        return Piece(bits, own(latest), trust, heard, equalize, lambda: own(tracker.decider.decide(segment, 0, length)))
