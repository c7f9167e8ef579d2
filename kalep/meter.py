"""The receiver on a live stream: it follows restarts and gaps, and counts each algorithm's errors."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kalep import link
from kalep.pattern import own_pattern_of
from kalep.profile import Profile
from kalep.reception import assembly_of, gauge_of, receiver_of
from kalep_io.streams.wire import Chunk
from kalep_receiver.framing.records import StandardRecord
from kalep_receiver.framing.scale import Scale
from kalep_receiver.metering.clipping import Clipping
from kalep_receiver.metering.counter import BerCounter
from kalep_receiver.metering.diagnosis import Ambiguity, Diagnosis
from kalep_receiver.metering.outage import Outage
from kalep_receiver.metering.spectrum import InputSpectrum
from kalep_receiver.rehearsal import rehearse
from kalep_receiver.results import Decisions, Inspection
from kalep_signal.waveform import Waveform

_BLOCK_SYMBOLS = 4096  # what a receiver without single frames takes at once, at a signal's ends


class Meter:
    """Runs each of `algorithms` on the same samples. What it returns are the decisions of the first."""

    def __init__(self, profile: Profile, algorithms: Sequence[str]) -> None:
        self.waveform = link.waveform_of(profile)
        self.gauge = gauge_of(profile)
        self.receiver = receiver_of(profile, algorithms[0], is_audited=True, gauge=self.gauge)
        others = {name: receiver_of(profile, name, is_audited=True, announces=False) for name in algorithms[1:]}
        self._receivers = {algorithms[0]: self.receiver} | others
        self._profile, self.name = profile, link.name_of(profile, self.waveform)
        self._own = own = own_pattern_of(profile)
        self._count_as(self.waveform)
        is_blind = profile.channel == "blind" and not profile.payload_out
        self._ambiguities = [Ambiguity.of(self.waveform, own) for _ in algorithms if is_blind]
        self.clipping = Clipping()
        self._wanted_bits = self.waveform.information_bits(profile.symbols or 2**62)
        self._decided_bits = [0] * len(algorithms)
        self.symbol_rate, self.sample_rate = profile.symbol_rate, link.sample_rate_of(profile)
        self.spectrum = InputSpectrum()
        self._scale = Scale.of(self.waveform.pulse, is_told_channel=not self.receiver.estimates)
        self.samples = 0
        self._outage = self._outage_from(0)
        self._unheard_earlier = 0  # in the streams before this one
        self._stream: str | None = None
        self._next = 0

    def _count_as(self, waveform: Waveform) -> None:
        self.waveform, self.code, self._frame_samples = waveform, waveform.block_code, _frame_samples(waveform)
        frame = (waveform.unit_bits, self._frame_samples) if self._frame_samples else None
        compares, in_place = not self._profile.payload_out, not self.receiver.estimates
        self.counters = {name: BerCounter(self.code, compares, in_place, frame, self._own) for name in self._receivers}
        self._diagnosis = Diagnosis(waveform.modulation, self.code, self._own)

    def _other_mode(self, decisions: Decisions) -> dict[str, Any]:
        """Its keys, for a frame that stands alone and names another mode than the one that is counted."""
        record = decisions.frames[0] if self._frame_samples and decisions.frames else None
        if isinstance(record, StandardRecord) and (record.bit_rate, record.interleave) != self.waveform.mode:
            return {"bit_rate": record.bit_rate, "interleave": record.interleave}
        return {}

    def warm_up(self) -> None:
        """Load or compile the kernels that this link is likely to need, so that its first samples need not wait."""
        for name, receiver in self._receivers.items():
            rehearse(receiver, assembly_of(self._profile, name))

    def _outage_from(self, origin: int) -> Outage:
        block_samples = _BLOCK_SYMBOLS * self.waveform.pulse.samples_per_symbol
        return Outage(origin, self._frame_samples or block_samples, may_be_bursts=bool(self._frame_samples))

    @property
    def unheard_samples(self) -> int:
        """Those before the first frame and after the last, if frames were due there. It holds once the run is over."""
        with_start = not next(iter(self.counters.values())).has_start
        return self._unheard_earlier + self._outage.samples(None if self.is_done else self._next, with_start)

    @property
    def advice(self) -> str | None:
        """What is odd about the PRBS that the bits follow, or would follow."""
        counter = next(iter(self.counters.values()))
        reference, tally = counter.reference, counter.tally
        if reference and counter.has_inverted_bits:
            is_all = tally.errors > 0.75 * tally.bits and not reference.is_complement
            which = f"the bits follow {reference.family} inverted" if is_all else "some bits came inverted"
            return f"{which}, so they count as errors; check the polarity"
        if reference and reference.is_complement and tally.bits >= 1024:
            return f"the bits follow {reference.family} inverted, and are counted so; check the polarity"
        if counter.jumps > 1 and not self._ambiguities:
            return "the PRBS keeps jumping back, or too far to count the loss; check whether the sender repeats itself"
        return (self._ambiguities[0] if self._ambiguities else self._diagnosis).finding

    @property
    def snr_db(self) -> float | None:
        """The mean over all that was received."""
        return None if (own := self.receiver.snr_db) is None else own + self._scale.snr_shift_db

    def inspect(self) -> Inspection | None:
        self.gauge.refresh()
        return (seen := self.receiver.inspect()) and self._scale.inspection(seen)

    def estimated_ber(self, name: str) -> float | None:
        """What the LLRs predict, or what `beam` finds in a sample of the decisions if that is more."""
        own, audit = self.counters[name].estimated_ber, self._receivers[name].audit
        return max(own, audit.estimated_ber) if audit and own is not None else own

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
                lost = chunk.index + len(chunk.samples) - self._next
                yield from self.finish(cut_off=lost != 0)
                self._outage.lose(lost * (chunk.stream == self._stream))

    def drain(self) -> list[Decisions]:
        """For a stream that comes slowly: decide what its samples allow, without waiting to fill a long block."""
        return self._count([each.drain() for each in self._receivers.values()])

    def finish(self, cut_off: bool) -> list[Decisions]:
        """Decide what is held. A stream that was `cut_off` loses the few symbols whose samples are incomplete."""
        decisions = self._count([each.flush(cut_off) for each in self._receivers.values()], is_flush=True)
        for counter in self.counters.values():
            counter.finish()
        return decisions

    def _process(self, chunk: Chunk) -> Iterator[Decisions]:
        is_new = chunk.stream != self._stream
        if is_new or chunk.index != self._next:
            yield from self.finish(cut_off=True)
            for receiver in self._receivers.values():
                receiver.reset(chunk.index)
        if is_new:
            self._unheard_earlier = self.unheard_samples
            self._outage = self._outage_from(chunk.index)
            for counter in self.counters.values():
                counter.start(chunk.prbs)
        else:
            self._outage.lose(chunk.index - self._next)
            for counter in self.counters.values() if chunk.index != self._next else ():
                counter.note_gap()
        self._stream, self._next = chunk.stream, chunk.index + len(chunk.samples)
        self.samples += len(chunk.samples)
        self.clipping.add(chunk.samples)
        samples = link.unswapped(chunk.samples, self._profile, chunk.index)
        self.spectrum.add(samples)
        yield from self._count([each.process(samples) for each in self._receivers.values()])

    def _count(self, results: list[list[Decisions]], is_flush: bool = False) -> list[Decisions]:
        """Returns those of the first algorithm that `--symbols` leaves room for."""
        if results[0] and not any(self._decided_bits) and (keys := self._other_mode(results[0][0])):
            announced = next(iter(self.counters.values())).announced
            self._count_as(link.waveform_of(self._profile.replace(**keys)))
            self._outage.usual_gap = self._frame_samples or 0
            for counter in self.counters.values():
                counter.start(announced)
        for decisions in results[0]:
            self._outage.add(decisions)
        first = []
        for number, (counter, spans) in enumerate(zip(self.counters.values(), results, strict=True)):
            for decisions in spans:
                room = self._wanted_bits - self._decided_bits[number]
                wanted = decisions.split(room)[0]._replace(place=decisions.place)
                self._decided_bits[number] += len(wanted.llr)
                if len((intact := wanted.intact(is_flush)).llr):
                    self._compare(number, counter, intact._replace(frames=decisions.frames))
                if number == 0 and room and (len(wanted.llr) or decisions.frames or decisions.place):
                    frames = tuple(each for each in decisions.frames if each.first_bit < decisions.first_bit + room)
                    first.append(wanted._replace(frames=frames, missing=decisions.missing).filled())
        return first

    def _compare(self, number: int, counter: BerCounter, decisions: Decisions) -> None:
        if self._other_mode(decisions):
            counter.leave_out(len(decisions.llr))
            return
        bits = self._ambiguities[number].resolved(decisions, counter.locked) if self._ambiguities else None
        counter.count(decisions, bits)
        if number == 0 and not (counter.locked or self._profile.payload_out or self._ambiguities):
            self._diagnosis.add(decisions)


def _frame_samples(waveform: Waveform) -> float | None:
    """Of a frame that stands alone."""
    if waveform.frame is None or waveform.is_continuous:
        return None
    return (len(waveform.lead_in) + waveform.frame.length) * waveform.pulse.samples_per_symbol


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
