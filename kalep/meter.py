"""The whole receiver: frames of samples in, decisions and error counts out."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from kalep import link
from kalep.profile import Profile
from kalep_io.streams.wire import Chunk
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.known_channel import KnownChannelReceiver
from kalep_receiver.metering.counter import BerCounter
from kalep_receiver.results import Decisions
from kalep_signal.channel import is_complex_link

if TYPE_CHECKING:
    from kalep_receiver.estimating import EstimatingReceiver


class Meter:
    """Runs each of `algorithms` on the same samples. What it returns are the decisions of the first."""

    def __init__(self, profile: Profile, algorithms: Sequence[str]) -> None:
        self._profile, self._tunings = profile, [Tuning.of(profile, name) for name in algorithms]
        self.code = link.code_of(profile)
        self.counters = {name: BerCounter(self.code) for name in algorithms}
        self._wanted_bits = link.information_bits(profile, profile.symbols or 2**62)
        self._decided_bits = [0] * len(algorithms)
        self.samples = 0
        self._stream: str | None = None
        self._next = 0
        self._complex_samples = self._q_is_unused = False
        self.receiver = self._build_receiver()
        # On such a link, complex samples whose Q is exactly zero are real ones, with real noise.
        self._is_real_link = not (
            self.receiver.acquires or is_complex_link(link.channel_of(profile), link.modulation_of(profile))
        )

    def _build_receiver(self) -> "KnownChannelReceiver | EstimatingReceiver":
        if link.frame_of(self._profile):
            from kalep_receiver.estimating import EstimatingReceiver  # with much of SciPy

            return EstimatingReceiver(self._profile, self._tunings)
        return KnownChannelReceiver(self._profile, self._tunings, self._complex_samples)

    @property
    def symbols(self) -> int:
        return round(self.samples / link.samples_per_symbol_of(self._profile))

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
        if is_new or self._q_is_unused:
            self._q_is_unused = self._is_real_link and not chunk.samples.imag.any()
        samples = chunk.samples.real if self._q_is_unused else chunk.samples
        changed_type = np.iscomplexobj(samples) != self._complex_samples and not self.receiver.acquires

        if is_new or changed_type or chunk.index != self._next:
            yield from self.finish(cut_off=True)
            if changed_type:
                self._complex_samples = np.iscomplexobj(samples)
                self.receiver = self._build_receiver()
            self.receiver.reset(chunk.index)
        if is_new:
            for counter in self.counters.values():
                counter.start(chunk.prbs, in_place=not self.receiver.acquires)
        self._stream, self._next = chunk.stream, chunk.index + len(samples)
        self.samples += len(samples)
        yield from self._count(self.receiver.process(samples))

    def _count(self, results: list[list[Decisions]]) -> list[Decisions]:
        first = []
        for number, (counter, spans) in enumerate(zip(self.counters.values(), results, strict=True)):
            for decisions in spans:
                wanted, _ = decisions.split(self._wanted_bits - self._decided_bits[number])
                if len(wanted.llr):
                    self._decided_bits[number] += len(wanted.llr)
                    counter.count(wanted)
                    if number == 0:
                        first.append(_filled(wanted, decisions.missing))
        return first


def _filled(decisions: Decisions, missing: int) -> Decisions:
    """Frames keep their size in the output, so that a reader can tell them apart."""
    return decisions._replace(llr=np.pad(decisions.llr, (0, missing))) if missing else decisions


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
