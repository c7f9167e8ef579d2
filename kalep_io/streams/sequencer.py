"""Makes one forward-moving stream out of whatever frames arrive."""

import dataclasses
import logging

from kalep_io.streams.faults import Faults
from kalep_io.streams.wire import Frame

log = logging.getLogger(__name__)

_TAKEOVER_S = 0.5
_TAKEOVER_FRAMES = 32


class Sequencer:
    """Counts gaps as lost, drops what comes twice or too late, and follows one stream at a time.

    Frames of another stream wait. If the current stream goes on, they came from a second transmitter and are dropped.
    If it stays silent, its transmitter was restarted, and they take over with none lost.
    """

    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._stream: str | None = None
        self._next = self._late_in_a_row = 0
        self._waiting: list[Frame] = []
        self._waiting_since = 0.0

    def accept(self, frame: Frame, now: float) -> list[Frame]:
        if self._stream is None:
            self._stream, self._next = frame.stream, frame.index
        if frame.stream == self._stream:
            self._turn_away()
            return self._in_order(frame)
        if not self._waiting:
            self._waiting_since = now
        self._waiting.append(frame)
        return self._take_over() if len(self._waiting) >= _TAKEOVER_FRAMES else []

    def idle(self, now: float) -> list[Frame]:
        """Call when no frame is there to be read."""
        return self._take_over() if self._waiting and now - self._waiting_since > _TAKEOVER_S else []

    def _take_over(self) -> list[Frame]:
        frames = [frame for frame in self._waiting if frame.stream == self._waiting[-1].stream]
        self._stream, self._next = frames[0].stream, frames[0].index
        self._turn_away()
        log.info("the transmitter changed: following stream %r", self._stream)
        return [ordered for frame in frames for ordered in self._in_order(frame)]

    def _turn_away(self) -> None:
        for frame in self._waiting:
            if frame.stream != self._stream:
                self._faults.note("foreign", f"a second transmitter sends stream {frame.stream!r:.40}; ignoring it")
        self._waiting = []

    def _in_order(self, frame: Frame) -> list[Frame]:
        self._late_in_a_row = self._late_in_a_row + 1 if frame.index < self._next else 0
        if self._late_in_a_row > _TAKEOVER_FRAMES:  # the sender counts anew, or one wild index misled us
            self._next = frame.index
        if frame.index > self._next:
            self._faults.lost_samples += frame.index - self._next
            self._faults.note("gap", f"{frame.index - self._next} samples are missing before index {frame.index}")
        elif frame.index < self._next:
            self._faults.note("late", f"the frame at index {frame.index} is a duplicate or out of order")
            frame = dataclasses.replace(frame, index=self._next, samples=frame.samples[self._next - frame.index :])
        self._next = frame.index + len(frame.samples)
        return [frame] if len(frame.samples) or frame.end else []
