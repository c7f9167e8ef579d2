"""Makes one forward-moving stream out of whatever chunks arrive."""

import dataclasses
import logging

from kalep_io.streams.faults import Faults
from kalep_io.streams.wire import Chunk

log = logging.getLogger(__name__)

_TAKEOVER_S = 0.5
_TAKEOVER_CHUNKS = 32


class Sequencer:
    """Counts gaps as lost, drops what comes twice or too late, and follows one stream at a time.

    Chunks of another stream wait. If the current stream goes on, they came from a second transmitter and are dropped.
    If it stays silent, its transmitter was restarted, and they take over with none lost.
    """

    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._stream: str | None = None
        self._next = self._late_in_a_row = 0
        self._waiting: list[Chunk] = []
        self._waiting_since = 0.0

    def accept(self, chunk: Chunk, now: float) -> list[Chunk]:
        if self._stream is None:
            self._stream, self._next = chunk.stream, chunk.index
        if chunk.stream == self._stream:
            self._turn_away()
            return self._in_order(chunk)
        if not self._waiting:
            self._waiting_since = now
        self._waiting.append(chunk)
        return self._take_over() if len(self._waiting) >= _TAKEOVER_CHUNKS else []

    def idle(self, now: float) -> list[Chunk]:
        """Call when no chunk is there to be read."""
        return self._take_over() if self._waiting and now - self._waiting_since > _TAKEOVER_S else []

    def _take_over(self) -> list[Chunk]:
        chunks = [chunk for chunk in self._waiting if chunk.stream == self._waiting[-1].stream]
        self._stream, self._next = chunks[0].stream, chunks[0].index
        self._turn_away()
        log.info("the transmitter changed: following stream %r", self._stream)
        return [ordered for chunk in chunks for ordered in self._in_order(chunk)]

    def _turn_away(self) -> None:
        for chunk in self._waiting:
            if chunk.stream != self._stream:
                self._faults.note("foreign", f"a second transmitter sends stream {chunk.stream!r:.40}; ignoring it")
        self._waiting = []

    def _in_order(self, chunk: Chunk) -> list[Chunk]:
        self._late_in_a_row = self._late_in_a_row + 1 if chunk.index < self._next else 0
        if self._late_in_a_row > _TAKEOVER_CHUNKS:  # the sender counts anew, or one wild index misled us
            self._next = chunk.index
        if chunk.index > self._next:
            self._faults.lost_samples += chunk.index - self._next
            self._faults.note("gap", f"{chunk.index - self._next} samples are missing before index {chunk.index}")
        elif chunk.index < self._next:
            self._faults.note("late", f"the frame at index {chunk.index} is a duplicate or out of order")
            chunk = dataclasses.replace(chunk, index=self._next, samples=chunk.samples[self._next - chunk.index :])
        self._next = chunk.index + len(chunk.samples)
        return [chunk] if len(chunk.samples) or chunk.end else []
