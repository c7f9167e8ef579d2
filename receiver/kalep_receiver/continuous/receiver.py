"""The estimating receiver for signals that must be followed from their start: continuous ones, and blind ones."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.continuous.cutting import Cut
from kalep_receiver.continuous.transmission import Reading
from kalep_receiver.estimating import rehearse
from kalep_receiver.estimation.inspection import PathHistory, inspect_segment
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.lanes import workspace
from kalep_receiver.results import Decisions, FrameRecord, Inspection, Mean, Measurement, Place
from kalep_signal.waveform import Waveform


class Finder(Protocol):
    locked: bool
    has_found: bool  # a signal, even if it gave no bits
    latest: Segment | None
    paths: PathHistory

    def reset(self) -> None: ...

    def cuts(self) -> Iterator[tuple[Cut, int]]: ...

    def measure(self) -> Measurement | None: ...


class ContinuousReceiver:
    """Its methods return a list of decisions for each tuning. Bits are numbered over the messages that were found."""

    acquires = True

    def __init__(
        self,
        likeliest: Waveform,
        max_offset: float,
        readings: Sequence[Reading],
        finder: Callable[[Stream, Reading], Finder],
    ) -> None:
        self._likeliest, self._tunings = likeliest, [each.tuning for each in readings]
        self._streams = [Stream(likeliest.pulse, max_offset, 256) for _ in readings]
        self._finders = list(map(finder, self._streams, readings))
        self.audits = [each.audit for each in readings]
        self.restart()

    def reset(self, position: int = 0) -> None:
        for stream, finder in zip(self._streams, self._finders, strict=True):
            stream.reset(position)
            finder.reset()

    def restart(self) -> None:
        """As if newly built."""
        self.frames, self._bits, self.snr_db = 0, [0] * len(self._tunings), Mean()
        self._streams[0].pulses, self._finders[0].latest = 0, None
        self._finders[0].has_found = False
        self._finders[0].paths.clear()
        for audit in filter(None, self.audits):
            audit.reset()
        self.reset()

    @property
    def locked(self) -> bool:
        return self._finders[0].locked

    @property
    def has_found(self) -> bool:
        return self.frames > 0 or self._finders[0].has_found

    def warm_up(self) -> None:
        """Load or compile the kernels of the likeliest mode, so that the first samples need not wait."""
        rehearse(self._likeliest, self._tunings)
        self.process(np.zeros(4096, np.float32))
        self.restart()

    def process(self, chunk: np.ndarray) -> list[list[Decisions]]:
        for stream in self._streams:
            stream.append(chunk)
        return self._collect()

    def flush(self, cut_off: bool = False) -> list[list[Decisions]]:
        """`reset` must follow."""
        for stream in self._streams:
            if not stream.has_ended:
                stream.finish()
        return self._collect()

    def inspect(self) -> Inspection | None:
        finder = self._finders[0]
        if not (finder.latest and (seen := finder.measure())):
            return None
        inspection = inspect_segment(finder.latest, self._streams[0], finder.paths)
        return inspection._replace(snr_db=seen.snr_db, frequency_offset=seen.frequency_offset)

    def _collect(self) -> list[list[Decisions]]:
        with workspace.one_blas_thread():
            return [[self._decisions(n, *each) for each in finder.cuts()] for n, finder in enumerate(self._finders)]

    def _decisions(self, number: int, cut: Cut, first_sample: int) -> Decisions:
        (offset, llr), first_bit = cut.span, self._bits[number]
        self._bits[number] += len(llr)
        records: tuple[FrameRecord, ...] = ()
        if number == 0 and len(llr) and (seen := self._finders[0].measure()):
            records = (FrameRecord.of(self.frames, first_bit, len(llr), llr, seen),)
            self.frames += 1
            self.snr_db.add(records[0].snr_db, len(llr))
        return Decisions(first_bit, llr, frames=records, place=Place(first_sample, offset, *cut[1:]))
