"""The pieces of a signal that was started blindly."""

import dataclasses

import numpy as np

from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.continuous.pieces import MARGIN, Pieces
from kalep_receiver.estimation.knowledge import Knowledge, Layout, Opener
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.synchronization.synchronizer import Sighting
from kalep_signal.framing import FrameFormat
from kalep_signal.waveform import Waveform

SYMBOLS = 4096


class BlindPieces(Pieces):
    """The first is the segment that the start made. The code's first period starts `skipped` bits before it."""

    def __init__(self, stream: Stream, opener: Opener, waveform: Waveform, first: Segment, skipped: int) -> None:
        sighting = Sighting(first.recording.time_of(first.delay), first.recording.frequency, True)
        framed = dataclasses.replace(waveform, frame=FrameFormat(np.zeros(SYMBOLS)))
        super().__init__(stream, None, opener, framed, np.empty(0), sighting)
        self._first, self._skipped = first, skipped

    @property
    def stop(self) -> int:
        return self.position + SYMBOLS if self.position else self._first.symbols.length - MARGIN

    @property
    def bits(self) -> range:
        return range(super().bits.start + self._skipped, super().bits.stop + self._skipped)

    def open(self, limit: float) -> tuple[Segment, Layout] | None:
        return super().open(limit) if self.position else (self._first, self._layout())

    @property
    def handover(self) -> tuple[Knowledge, np.ndarray]:
        """What the last piece left for the next: the model, and the symbols of the margin."""
        assert self._knowledge and self._decided is not None
        return self._knowledge, self._decided

    def skip(self, knowledge: Knowledge, decided: np.ndarray) -> None:
        """Go on past a piece that was received without a segment."""
        self._knowledge, self._decided, self.low, self.position = knowledge, decided, self.stop - MARGIN, self.stop
