"""The receiver on a live stream: it follows restarts and gaps, and counts each algorithm's errors."""

from collections.abc import Iterator, Sequence

import numpy as np

from kalep import link
from kalep.profile import Profile
from kalep_io.streams.wire import Chunk
from kalep_receiver.metering.counter import BerCounter
from kalep_receiver.results import Decisions


class Meter:
    """Runs each of `algorithms` on the same samples. What it returns are the decisions of the first."""

    def __init__(self, profile: Profile, algorithms: Sequence[str]) -> None:
        self.waveform, self.receiver = link.waveform_of(profile), link.receiver_of(profile, algorithms, audited=True)
        self.code = self.waveform.block_code
        self.counters = {name: BerCounter(self.code, compares=not profile.payload_out) for name in algorithms}
        self._wanted_bits = self.waveform.information_bits(profile.symbols or 2**62)
        self._decided_bits = [0] * len(algorithms)
        self.symbol_rate = profile.symbol_rate
        self.samples = 0
        self._stream: str | None = None
        self._next = 0

    @property
    def symbols(self) -> int:
        return round(self.samples / self.waveform.pulse.samples_per_symbol)

    @property
    def is_done(self) -> bool:
        return min(self._decided_bits) >= self._wanted_bits

    def receive(self, chunks: Sequence[Chunk]) -> Iterator[Decisions]:
        for chunk in _coalesce(chunks):
            if len(chunk.samples):
                yield from self._process(chunk)
            if chunk.end:
                yield from self.finish(cut_off=chunk.index + len(chunk.samples) != self._next)

    def finish(self, cut_off: bool) -> list[Decisions]:
        """Decide what is held. A stream that was `cut_off` loses the few symbols whose samples are incomplete."""
        decisions = self._count(self.receiver.flush(cut_off))
        for counter in self.counters.values():
            counter.finish()
        return decisions

    def _process(self, chunk: Chunk) -> Iterator[Decisions]:
        is_new = chunk.stream != self._stream
        if is_new or chunk.index != self._next:
            yield from self.finish(cut_off=True)
            self.receiver.reset(chunk.index)
        if is_new:
            for counter in self.counters.values():
                counter.start(chunk.prbs, in_place=not self.receiver.acquires)
        self._stream, self._next = chunk.stream, chunk.index + len(chunk.samples)
        self.samples += len(chunk.samples)
        yield from self._count(self.receiver.process(chunk.samples))

    def _count(self, results: list[list[Decisions]]) -> list[Decisions]:
        first = []
        for number, (counter, spans) in enumerate(zip(self.counters.values(), results, strict=True)):
            for decisions in spans:
                room = self._wanted_bits - self._decided_bits[number]
                wanted, _ = decisions.split(room)
                if len(wanted.llr):
                    self._decided_bits[number] += len(wanted.llr)
                    counter.count(wanted)
                if number == 0 and room and (len(wanted.llr) or decisions.frames or decisions.place):
                    frames = tuple(each for each in decisions.frames if each.first_bit < decisions.first_bit + room)
                    first.append(
                        wanted._replace(frames=frames, missing=decisions.missing, place=decisions.place).filled()
                    )
        return first


def _coalesce(chunks: Sequence[Chunk]) -> Iterator[Chunk]:
    """Join chunks that follow on from each other, so that the kernels get many windows at once."""
    run: list[Chunk] = []
    for chunk, following in zip(chunks, [*chunks[1:], None], strict=False):
        run.append(chunk)
        expected = chunk.stream, chunk.index + len(chunk.samples), chunk.samples.dtype
        if following is None or chunk.end or (following.stream, following.index, following.samples.dtype) != expected:
            samples = np.concatenate([part.samples for part in run]) if len(run) > 1 else chunk.samples
            yield Chunk(chunk.stream, run[0].index, samples, chunk.end, run[0].prbs)
            run = []
