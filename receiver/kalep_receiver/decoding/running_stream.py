"""A code without end on a known channel."""

import functools

import numpy as np

from kalep_receiver.decoding.running import Piece, RunningTurbo, Span
from kalep_receiver.decoding.turbo import trust_in, turbo_tuning
from kalep_receiver.equalization.equalizer import KnownChannelStream
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.windows import even_window
from kalep_signal.channel import Channel
from kalep_signal.code import RunningCode
from kalep_signal.modulation import Modulation


class RunningStream(KnownChannelStream):
    """The code's first period starts at sample 0. Only bits that the interleaver has whole come out."""

    def __init__(
        self,
        channel: Channel,
        noise_var: float,
        modulation: Modulation,
        tuning: Tuning,
        code: RunningCode,
        iterations: int,
        rotations: np.ndarray | None = None,
    ) -> None:
        self._code, self._iterations, self._length = code, iterations, code.sent_bits // modulation.bits_per_symbol
        super().__init__(channel, noise_var, modulation, turbo_tuning(tuning), rotations)

    def reset(self, position: int = 0) -> None:
        super().reset(position)
        self._period = -(-position // self._length)
        self._first_bit = self._period * self._code.information_bits
        self.position = self._period * self._length
        self._trust = trust_in(self.detector.structure.dfe_loss_db, self.tuning.algorithm)
        threads = self.tuning.threads or workspace.available_threads()
        self._turbo = RunningTurbo(self._code, self._iterations, threads, position > 0, self._period)

    def process(self, chunk: np.ndarray) -> list[Span]:
        self.store(chunk)
        return self._from_first_bit(self._decode(self.buffer.end - self.detector.after))

    def flush(self, cut_off: bool = False) -> list[Span]:
        spans = self._from_first_bit([*self._decode(self.buffer.end), self._turbo.flush(with_partial=False)])
        self.reset()
        return spans

    def _decode(self, end: int) -> list[Span | None]:
        spans, size = [], self._code.sent_bits
        while (self._period + 1) * self._length <= end:
            bits = range(self._period * size, (self._period + 1) * size)
            equalize = functools.partial(self._equalize, self._period)
            self._period += 1
            spans.append(self._turbo.add(Piece(bits, equalize(None), self._trust, bits, equalize)))
        self.advance(self._turbo.first_open_bit // size * self._length - self.position)
        return spans

    def _equalize(self, period: int, prior: np.ndarray | None) -> np.ndarray:
        window = even_window(self._length, self.detector.window)
        return self.detect(np.array([period * self._length]), self._length, prior, window)[0]

    def _from_first_bit(self, spans: list[Span | None]) -> list[Span]:
        first = self._first_bit
        return [Span(max(each.offset, first), each.llr[max(first - each.offset, 0) :]) for each in spans if each]
