"""The turbo loop for a code without end. It slides along the stream, and holds no more than the interleaver does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalep_receiver.decoding.decoder import MAX_INPUT_LLR, Decoder
from kalep_receiver.decoding.turbo import MAX_PRIOR_LLR
from kalep_receiver.results import expected_errors
from kalep_signal.code import RunningCode
from kalep_signal.sample_buffer import SampleBuffer

_SETTLED_BER = 1e-7


@dataclass(frozen=True)
class Piece:
    """A stretch of the sent bits. Given priors for the bits in `heard`, `equalize` returns new LLRs for `bits`."""

    bits: range
    llr: np.ndarray  # without priors
    trust: float = 0.0  # the largest LLR that the decoder believes
    heard: range = range(0)
    equalize: Callable[[np.ndarray], np.ndarray] | None = None
    by_beam: Callable[[], np.ndarray] | None = None  # for an audit


class Span(NamedTuple):
    offset: int  # of the first information bit; below 0 if its period began before the stream was joined
    llr: np.ndarray


class RunningTurbo:
    """It starts with this period. Unless the stream `is_joined` there, all before it were zeros."""

    def __init__(self, code: RunningCode, iterations: int, threads: int, is_joined: bool, period: int = 0) -> None:
        self._code, self._iterations, self._is_joined = code, iterations, is_joined
        self._decoder = Decoder.for_code(code, threads)
        self._outputs = self._decoder.outputs
        self._sent, self._priors = (SampleBuffer(period * code.sent_bits) for _ in range(2))
        self._pieces: list[Piece] = []
        self._heard = self._sent.end  # the sent bits from here on are erased or still to come
        self._done = self._whole_steps()
        self._batch = int(np.ptp(code.sources)) // self._outputs // 2

    @property
    def first_open_bit(self) -> int:
        """No piece that starts before this sent bit will be equalized again."""
        return self._pieces[0].bits.start if self._pieces else self._sent.end

    @property
    def first_torn_bit(self) -> int:
        """From this information bit on, the decoder would need sent bits that have not been heard."""
        return self._bit_at(self._whole_steps(self._heard) - self._decoder.overlap)

    def add(self, piece: Piece) -> Span | None:
        if len(heard := np.flatnonzero(piece.llr)):
            self._heard = piece.bits.start + int(heard[-1]) + 1
        llr = np.pad(piece.llr.clip(-piece.trust, piece.trust), (piece.bits.start - self._sent.end, 0))
        self._sent.append(llr)
        self._priors.append(np.zeros(len(llr), np.float32))
        self._pieces.append(piece)
        stop = self._whole_steps() - self._decoder.overlap
        return self._decode(stop) if stop > self._done + self._batch else None

    def flush(self, with_partial: bool) -> Span | None:
        """The rest; `with_partial` also those bits of which the interleaver still lacks some."""
        if not len(self._sent):
            return None
        last = int(self._code.sources_of(self._sent.start, self._sent.end).max()) // self._outputs + 1
        stop = last if with_partial else min(self._whole_steps(), last)
        return self._decode(stop) if stop > self._done else None

    def _whole_steps(self, end: int | None = None) -> int:
        """The first step of the encoder of which a bit is sent at `end` or later; by default, is still to come."""
        end = self._sent.end if end is None else end
        return int(self._code.sources_of(end, end + self._code.sent_bits).min()) // self._outputs

    def _bit_at(self, step: int) -> int:
        periods, step = divmod(step, self._code.steps)
        return periods * self._code.information_bits + min(step, self._code.information_bits)

    def _decode(self, stop: int) -> Span:
        code, low = self._code, self._done - self._decoder.overlap
        sources = (code.sources_of(self._sent.start, self._sent.end) - low * self._outputs).clip(0)
        steps = np.arange(low, max(low + int(sources.max()) // self._outputs + 1, stop))
        is_free = (steps % code.steps < code.information_bits) & ((steps >= 0) | self._is_joined)
        is_due = is_free & (steps >= self._done) & (steps < stop)
        is_open = sources >= self._decoder.overlap * self._outputs
        sent = self._sent.samples()
        llr = None
        for iteration in range(1, self._iterations + 1):
            totals = np.bincount(sources, sent, len(steps) * self._outputs).astype(np.float32)
            totals[0] = 0  # all that lies before the first step
            coded = totals.clip(-MAX_INPUT_LLR, MAX_INPUT_LLR)
            information_odds, coded_odds = self._decoder.odds(coded[None], is_free)
            llr, before = np.log(information_odds[0, is_due]), llr
            is_settled = expected_errors(llr) <= _SETTLED_BER * len(llr)
            if (
                is_settled
                or iteration == self._iterations
                or (before is not None and ((llr < 0) == (before < 0)).all())
            ):
                break
            extrinsic = (np.log(coded_odds[0]) - coded + totals)[sources] - sent
            np.copyto(self._priors.samples(), extrinsic.clip(-MAX_PRIOR_LLR, MAX_PRIOR_LLR), where=is_open)
            self._equalize_again()
        assert llr is not None
        self._retire(sources >= (stop - self._decoder.overlap - low) * self._outputs)
        first = self._bit_at(self._done if self._is_joined else max(self._done, 0))
        self._done = stop
        return Span(first, llr)

    def _equalize_again(self) -> None:
        sent, first = self._sent.samples(), self._sent.start
        for piece in self._pieces:
            if piece.equalize:
                llr = piece.equalize(self._priors.between(piece.heard.start, piece.heard.stop))
                sent[piece.bits.start - first : piece.bits.stop - first] = llr.clip(-piece.trust, piece.trust)

    def _retire(self, is_needed: np.ndarray) -> None:
        """A piece is done once all its bits were whole, though the decoder may still read them."""
        whole, code = self._whole_steps() * self._outputs, self._code
        while self._pieces and code.sources_of(self._pieces[0].bits.start, self._pieces[0].bits.stop).max() < whole:
            self._pieces.pop(0)
        first = min(self._sent.start + int(np.argmax(is_needed)), self.first_open_bit)
        self._sent.drop_before(first)
        self._priors.drop_before(first)
