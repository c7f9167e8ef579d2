"""From decoded bits to what the receiver hands on: bits in their place, frames that stand alone, or messages."""

from collections import deque

import numpy as np

from kalep_receiver.decoding.fit import doubted
from kalep_receiver.decoding.turbo import Decoded
from kalep_receiver.framing.messages import Cut, Cutter
from kalep_receiver.framing.records import with_mode
from kalep_receiver.framing.scale import Scale
from kalep_receiver.interfaces import Detection, TrackedBlock
from kalep_receiver.results import Decisions, FrameRecord, Measurement, Place, expected_errors, expected_errors_by_row
from kalep_signal.differential import DifferentialDecoder
from kalep_signal.messages import MessageFormat

_SPARE_SYMBOLS = 32  # that a code block may lack at its end, and still count as whole


class Bits:
    """Each keeps the number that it has in the stream."""

    frames: int | None = None
    is_over = False  # the signal has nothing more to give
    _is_told_channel = True

    def restart(self) -> None:
        """Number all that follows from 0."""

    def begin(self, detection: Detection, first_bit: int, first_sample: int) -> None:
        waveform = detection.modes[0].waveform
        self._waveform, self._first_bit = waveform, first_bit
        knows_phase = waveform.frame is not None or self._is_told_channel
        self._steps = DifferentialDecoder(waveform, knows_phase) if waveform.is_differential else None

    def _data(self, llr: np.ndarray, first_bit: int) -> np.ndarray:
        """From the LLRs of the symbols' labels."""
        return self._steps.process(llr, first_bit) if self._steps else llr

    def _measure(self, block: TrackedBlock) -> list[Measurement]:
        return list(map(Scale.of(self._waveform.pulse, self._is_told_channel).measurement, block.measure()))

    def add(self, decoded: Decoded | None, block: TrackedBlock | None) -> list[Decisions]:
        """With no block, the signal has ended."""
        if decoded is None:
            return []
        early = max(self._first_bit - decoded.offset, 0)
        return [Decisions(decoded.offset + early, self._data(decoded.believed, decoded.offset)[early:], decoded.raw)]


class _Found(Bits):
    """Bits are numbered over the frames or messages that were found."""

    frames: int = 0
    _is_told_channel = False

    def restart(self) -> None:
        self.frames = self._bits = 0


class Frames(_Found):
    """One that the input cuts short is left out if it is coded."""

    def add(self, decoded: Decoded | None, block: TrackedBlock | None) -> list[Decisions]:
        if decoded is None or block is None:
            return []
        size, seen = self._waveform.unit_bits, self._measure(block)
        llr, raw = self._data(decoded.believed, 0), decoded.raw
        errors, missing = expected_errors_by_row(llr.reshape(-1, size)).tolist(), 0
        if raw is None and (missing := min(len(llr) - block.heard_bits, size)):
            llr = llr[:-missing]
            errors[-1] = expected_errors(llr[(len(errors) - 1) * size :])
        spare = _SPARE_SYMBOLS * self._waveform.modulation.bits_per_symbol
        if raw is not None and errors[-1] >= 0.5 and block.heard_bits < len(raw) - spare:
            llr, raw, errors = llr[:-size], raw[: -len(raw) // len(errors)], errors[:-1]
        first_bit, last, records = self._bits, len(errors) - 1, []
        for n, each in enumerate(errors):
            record = FrameRecord.of(self.frames, self._bits, size, each, seen[n], missing * (n == last))
            records.append(with_mode(record, self._waveform, llr[n * size : (n + 1) * size]))
            self.frames, self._bits = self.frames + 1, self._bits + size
        return [Decisions(first_bit, llr, raw, missing, tuple(records))] if records else []


class Messages(_Found):
    """A record covers the bits that come out together."""

    def begin(self, detection: Detection, first_bit: int, first_sample: int) -> None:
        super().begin(detection, first_bit, first_sample)
        waveform = self._waveform
        is_bare = not (waveform.code or waveform.frame)
        unit = waveform.modulation.bits_per_symbol if is_bare or waveform.is_differential else 1
        self._cutter = Cutter(waveform.message or MessageFormat(), not len(detection.preamble), unit, is_bare)
        self._first_sample, self._torn_from, self.is_over = first_sample, 2**62, False
        self._seen: Measurement | None = None
        self._misfits: deque[range] = deque()  # that have yet to come out; the cutter goes by the decoder's own LLRs

    def add(self, decoded: Decoded | None, block: TrackedBlock | None) -> list[Decisions]:
        self._seen = self._measure(block)[0] if block else self._seen
        self._torn_from = decoded.torn_from if decoded else self._torn_from
        self._misfits += decoded.fit.misfits if decoded else ()
        decisions = [self._decisions(cut) for cut in self._cutter.process(decoded, final=block is None)]
        self.is_over = self._cutter.is_over
        return decisions

    def _decisions(self, cut: Cut) -> Decisions:
        while self._misfits and self._misfits[0].stop <= cut.offset:
            self._misfits.popleft()
        llr, first_bit = self._data(doubted(cut.llr, cut.offset, self._misfits), cut.offset), self._bits
        records: tuple[FrameRecord, ...] = ()
        if len(llr) and self._seen:
            record = FrameRecord.of(self.frames, first_bit, len(llr), expected_errors(llr), self._seen)
            records = (with_mode(record, self._waveform, llr),)
        self.frames, self._bits = self.frames + len(records), self._bits + len(llr)
        ends = cut.is_first, cut.has_start, cut.is_last, cut.has_end
        place = Place(self._first_sample, cut.offset, *ends, self._torn_from)
        return Decisions(first_bit, llr, frames=records, place=place)
