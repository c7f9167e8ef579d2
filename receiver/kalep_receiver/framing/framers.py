"""From decoded bits to what the receiver hands on: bits in their place, frames that stand alone, or messages."""

import numpy as np

from kalep_receiver.decoding.turbo import Decoded
from kalep_receiver.framing.messages import Cut, Cutter
from kalep_receiver.interfaces import Detection, TrackedBlock
from kalep_receiver.results import Decisions, FrameRecord, Measurement, Place, expected_errors, expected_errors_by_row
from kalep_signal.differential import decode_differentially
from kalep_signal.messages import MessageFormat

_SPARE_SYMBOLS = 32  # that a code block may lack at its end, and still count as whole


class Bits:
    """Each keeps the number that it has in the stream."""

    frames: int | None = None
    is_over = False  # the signal has nothing more to give

    def restart(self) -> None:
        """Number all that follows from 0."""

    def begin(self, detection: Detection, first_bit: int, first_sample: int) -> None:
        self._waveform, self._first_bit = detection.modes[0].waveform, first_bit

    def add(self, decoded: Decoded | None, block: TrackedBlock | None) -> list[Decisions]:
        """With no block, the signal has ended."""
        if decoded is None:
            return []
        early = max(self._first_bit - decoded.offset, 0)
        return [Decisions(decoded.offset + early, decoded.llr[early:], decoded.raw)]


class Frames(Bits):
    """Bits are numbered over the frames that were found. One that the input cuts short is left out if it is coded."""

    frames: int = 0

    def restart(self) -> None:
        self.frames = 0

    def add(self, decoded: Decoded | None, block: TrackedBlock | None) -> list[Decisions]:
        if decoded is None or block is None:
            return []
        size, (_, llr, raw, _, _), seen = self._waveform.unit_bits, decoded, block.measure()
        errors, missing = expected_errors_by_row(llr.reshape(-1, size)).tolist(), 0
        if raw is None and (missing := min(len(llr) - block.heard_bits, size)):
            llr = llr[:-missing]
            errors[-1] = expected_errors(llr[(len(errors) - 1) * size :])
        spare = _SPARE_SYMBOLS * self._waveform.modulation.bits_per_symbol
        if raw is not None and errors[-1] >= 0.5 and block.heard_bits < len(raw) - spare:
            llr, raw, errors = llr[:-size], raw[: -len(raw) // len(errors)], errors[:-1]
        first, last, self.frames = self.frames, len(errors) - 1, self.frames + len(errors)
        records = tuple(
            FrameRecord.of(first + n, (first + n) * size, size, each, seen[n], missing * (n == last))
            for n, each in enumerate(errors)
        )
        return [Decisions(first * size, llr, raw, missing, records)] if records else []


class Messages(Bits):
    """Bits are numbered over the messages that were found. A record covers those that come out together."""

    frames: int = 0

    def restart(self) -> None:
        self.frames = self._bits = 0

    def begin(self, detection: Detection, first_bit: int, first_sample: int) -> None:
        self._waveform = waveform = detection.modes[0].waveform
        unit = 1 if waveform.code or waveform.frame else waveform.modulation.bits_per_symbol
        self._cutter = Cutter(waveform.message or MessageFormat(), not len(detection.preamble), unit)
        self._first_sample, self._torn_from, self.is_over = first_sample, 2**62, False
        self._previous = np.empty(0, np.float32)  # the LLRs of the last symbol
        self._seen: Measurement | None = None

    def add(self, decoded: Decoded | None, block: TrackedBlock | None) -> list[Decisions]:
        self._seen = block.measure()[0] if block else self._seen
        self._torn_from = decoded.torn_from if decoded else self._torn_from
        decisions = [self._decisions(cut) for cut in self._cutter.process(decoded, final=block is None)]
        self.is_over = self._cutter.is_over
        return decisions

    def _decisions(self, cut: Cut) -> Decisions:
        llr, first_bit = cut.llr, self._bits
        if self._waveform.is_differential and len(llr):
            bits = self._waveform.modulation.bits_per_symbol
            points = np.concatenate([np.zeros(bits, np.float32) if cut.is_first else self._previous, llr])
            self._previous, llr = points[-bits:], decode_differentially(points, self._waveform.modulation)
        records: tuple[FrameRecord, ...] = ()
        if len(llr) and self._seen:
            records = (FrameRecord.of(self.frames, first_bit, len(llr), expected_errors(llr), self._seen),)
        self.frames, self._bits = self.frames + len(records), self._bits + len(llr)
        ends = cut.is_first, cut.has_start, cut.is_last, cut.has_end
        place = Place(self._first_sample, cut.offset, *ends, self._torn_from)
        return Decisions(first_bit, llr, frames=records, place=place)
