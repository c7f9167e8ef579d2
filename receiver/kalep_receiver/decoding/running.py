"""A code without end. Its decoder slides along the stream, and holds no more than the interleaver does."""

import numpy as np

from kalep_receiver.decoding.decoder import Decoder
from kalep_receiver.decoding.fit import FitTest
from kalep_receiver.decoding.turbo import Decoded, Equalized, Trellis, iterate
from kalep_signal.code import RunningCode
from kalep_signal.sample_buffer import SampleBuffer


class RunningDecoder:
    """It starts with this period. Unless the stream `is_joined` there, all before it were zeros.

    With `keeps_torn`, `flush` also gives those bits of which the interleaver still lacks some.
    """

    def __init__(
        self, code: RunningCode, iterations: int, threads: int, period: int, is_joined: bool, keeps_torn: bool
    ) -> None:
        self._code, self._iterations, self._is_joined, self._keeps_torn = code, iterations, is_joined, keeps_torn
        self._decoder = Decoder.for_code(code, threads)
        self._outputs = self._decoder.outputs
        self._sent, self._priors = (SampleBuffer(period * code.sent_bits) for _ in range(2))
        self._blocks: list[Equalized] = []  # that may be equalized again
        self._heard = self._sent.end  # the sent bits from here on are erased or still to come
        self._earliest = np.minimum.accumulate(code.sources_of(0, 2 * code.sent_bits)[::-1])[::-1][: code.sent_bits]
        self._done = self._whole_steps()
        self._batch = int(np.ptp(code.sources)) // self._outputs // 2

    def add(self, block: Equalized) -> Decoded | None:
        if (is_heard := block.llr.ravel() != 0).any():
            self._heard = block.bits.stop - int(is_heard[::-1].argmax())
        self._sent.append(np.zeros(block.bits.start - self._sent.end, np.float32))
        self._sent.append(block.llr.ravel().clip(-block.limit, block.limit))
        self._priors.append(np.zeros(self._sent.end - self._priors.end, np.float32))
        self._blocks.append(block)
        stop = self._whole_steps() - self._decoder.overlap
        return self._decode(stop) if stop > self._done + self._batch else None

    def flush(self) -> Decoded | None:
        if not len(self._sent):
            return None
        last = int(self._code.sources_of(self._sent.start, self._sent.end).max()) // self._outputs + 1
        stop = last if self._keeps_torn else min(self._whole_steps(), last)
        return self._decode(stop) if stop > self._done else None

    def _whole_steps(self, end: int | None = None) -> int:
        """The first step of the encoder of which a bit is sent at `end` or later; by default, is still to come."""
        periods, place = divmod(self._sent.end if end is None else end, self._code.sent_bits)
        return (int(self._earliest[place]) + periods * self._code.coded_bits) // self._outputs

    def _bit_at(self, step: int) -> int:
        periods, step = divmod(step, self._code.steps)
        return periods * self._code.information_bits + min(step, self._code.information_bits)

    def _decode(self, stop: int) -> Decoded:
        code, overlap, low = self._code, self._decoder.overlap, self._done - self._decoder.overlap
        sources = code.sources_of(self._sent.start, self._sent.end) - low * self._outputs
        steps = np.arange(low, max(low + int(sources.max()) // self._outputs + 1, stop))
        is_free = (steps >= 0) | self._is_joined
        is_free &= steps % code.steps < code.information_bits if code.tail else True
        is_due, size = is_free & (steps >= self._done) & (steps < stop), len(steps) * self._outputs
        places = np.where(sources < 0, size, sources)
        trellis = Trellis(self._decoder, places, size, is_free, is_due)

        def equalize(rows: np.ndarray, priors: np.ndarray) -> np.ndarray:
            sent, first = self._sent.samples(), self._sent.start
            np.copyto(self._priors.samples(), priors[0], where=sources >= overlap * self._outputs)
            for block in self._blocks:
                if block.again:
                    llr = block.again(rows, self._priors.between(block.heard.start, block.heard.stop)[None])[0]
                    sent[block.bits.start - first : block.bits.stop - first] = llr.clip(-block.limit, block.limit)
            return sent[None]

        sample = self._sent.samples()[-self._sent.start % code.sent_bits :].copy()
        test = FitTest(1, is_free, self._outputs)
        [llr], _ = iterate(trellis, self._sent.samples()[None], equalize, self._iterations, test)
        self._retire(sources, (self._whole_steps() - low) * self._outputs, (stop - overlap - low) * self._outputs)
        first, self._done = self._bit_at(self._done if self._is_joined else max(self._done, 0)), stop
        return Decoded(
            first, llr, torn_from=self.torn_from, fit=test.result(is_due, first), sample=sample if len(sample) else None
        )

    @property
    def torn_from(self) -> int:
        """From this information bit on, the decoder would need sent bits that have not been heard."""
        return self._bit_at(self._whole_steps(self._heard) - self._decoder.overlap)

    def _retire(self, sources: np.ndarray, whole: int, first_needed: int) -> None:
        """A block is done once all its bits were whole, though the decoder may still read them."""
        start = self._sent.start
        while self._blocks and sources[self._blocks[0].bits.start - start :][: len(self._blocks[0].bits)].max() < whole:
            self._blocks.pop(0)
        first = start + int(np.argmax(sources >= first_needed))
        first = min(first, self._blocks[0].bits.start) if self._blocks else first
        self._sent.drop_before(first)
        self._priors.drop_before(first)
