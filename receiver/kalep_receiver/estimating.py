"""The receiver for a link of which it knows only the waveform."""

from collections.abc import Sequence

import numpy as np

from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation.inspection import inspect_segment
from kalep_receiver.estimation.knowledge import Layout
from kalep_receiver.frame_finder import FrameFinder
from kalep_receiver.frame_receiver import FrameReceiver
from kalep_receiver.lanes import workspace
from kalep_receiver.metering.audit import audits_for
from kalep_receiver.rehearsal import rehearsal
from kalep_receiver.results import Decisions, FrameRecord, FrameResult, Inspection, Mean, Measurement
from kalep_signal.waveform import Waveform


class EstimatingReceiver:
    """Its methods return a list of decisions for each tuning. Bits are numbered over the frames that were found."""

    acquires = True

    def __init__(
        self,
        waveform: Waveform,
        span: int,
        max_offset: float,
        tunings: Sequence[Tuning],
        iterations: int,
        audited: bool = False,
    ) -> None:
        self._waveform, self._tunings, layout = waveform, tunings, Layout.of(waveform)
        self._stream = Stream(waveform.pulse, max_offset, len(layout.known))
        self._finder = FrameFinder(self._stream, layout, FrameReceiver(waveform, tunings, iterations), span, max_offset)
        self.audits = audits_for(tunings, audited and not waveform.code)
        self.restart()

    def reset(self, position: int = 0) -> None:
        self._stream.reset(position)
        self._finder.reset()

    def restart(self) -> None:
        """As if newly built."""
        self._seen: Measurement | None = None
        self.snr_db = Mean()
        self.frames, self._stream.pulses, self._finder.latest = 0, 0, None
        self._finder.paths.clear()
        for audit in filter(None, self.audits):
            audit.reset()
        self.reset()

    @property
    def locked(self) -> bool:
        return self._finder.run > 0

    @property
    def has_found(self) -> bool:
        return self.frames > 0

    def warm_up(self) -> None:
        """Load or compile every kernel, so that the first samples need not wait."""
        rehearse(self._waveform, self._tunings)
        self.process(np.zeros(4096, np.float32))
        self.restart()

    def process(self, chunk: np.ndarray) -> list[list[Decisions]]:
        self._stream.append(chunk)
        return self._collect()

    def flush(self, cut_off: bool = False) -> list[list[Decisions]]:
        """`reset` must follow."""
        if not self._stream.has_ended:
            self._stream.finish()
        return self._collect()

    def inspect(self) -> Inspection | None:
        if not (self._finder.latest and self._seen):
            return None
        inspection = inspect_segment(self._finder.latest, self._stream, self._finder.paths)
        return inspection._replace(snr_db=self._seen.snr_db, frequency_offset=self._seen.frequency_offset)

    def _collect(self) -> list[list[Decisions]]:
        with workspace.one_blas_thread():
            results = list(self._finder.results())
        if not results:
            return [[] for _ in self._tunings]
        for result in results:
            self._audit(result)
            self.snr_db.add(result.seen.snr_db, len(result.llr[0]))
        decisions = [
            [collect(results, number, self.frames, self._waveform.unit_bits)] for number in range(len(self._tunings))
        ]
        self.frames, self._seen = self.frames + len(results), results[-1].seen
        return decisions

    def _audit(self, result: FrameResult) -> None:
        due = [
            (audit, llr)
            for audit, llr in zip(self.audits, result.llr, strict=True)
            if audit and audit.due(self._waveform.unit_symbols, whole=True)
        ]
        by_beam = result.by_beam() if due else np.empty(0)
        for audit, llr in due:
            audit.add(llr, by_beam)


def rehearse(like: Waveform, tunings: Sequence[Tuning]) -> None:
    waveform, samples = rehearsal(like)
    EstimatingReceiver(waveform, 8, 0.0, tunings, 2, audited=True).process(samples)


def collect(results: Sequence[FrameResult], number: int, first_frame: int, frame_bits: int) -> Decisions:
    """These frames with one tuning. Only the first tuning's have records."""
    llrs = [each.llr[number] for each in results]
    raws = [raw for each in results if (raw := each.raw[number]) is not None]
    records = (
        FrameRecord.of(frame, frame * frame_bits, frame_bits, each.llr[0], each.seen)
        for frame, each in enumerate(results if number == 0 else (), first_frame)
    )
    llr = np.concatenate(
        [
            *(np.pad(each, (0, frame_bits - len(each))) if len(each) < frame_bits else each for each in llrs[:-1]),
            llrs[-1],
        ]
    )
    return Decisions(
        first_frame * frame_bits,
        llr,
        np.concatenate(raws) if raws else None,
        frame_bits - len(llrs[-1]),
        tuple(records),
    )
