"""A radio as a source of chunks. A thread of its own reads it, so that the radio never waits for the receiver."""

import threading
from collections import deque

from kalep_io.radios.radio import NOTHING, POLL_S, Block, Radio
from kalep_io.streams.faults import Faults
from kalep_io.streams.raw_messages import zero_non_finite
from kalep_io.streams.source import BATCH_SAMPLES
from kalep_io.streams.wire import Chunk

_BACKLOG_SAMPLES = 1 << 25  # 14 s at 2.4 MS/s, which outlasts the compilation of a kernel
_GATHER_S = 0.05  # small blocks would cost the receiver more for each sample


class RadioSource:
    total_samples: int | None = None
    is_live = True

    def __init__(self, name: str, radio: Radio, faults: Faults, backlog_samples: int = _BACKLOG_SAMPLES) -> None:
        self.sample_rate_hz = radio.sample_rate_hz
        self._name, self._radio, self._faults = name, radio, faults
        self._backlog_samples = backlog_samples
        self._backlog: deque[Chunk] = deque()
        self._waiting_samples = 0
        self._changed = threading.Condition()
        self._restarts = self._next = 0
        self._is_dropping = self._is_closing = self._has_ended = False
        self._thread = threading.Thread(target=self._fill, daemon=True)

    def connect(self) -> None:
        self._radio.start()
        self._thread.start()

    def read(self) -> list[Chunk]:
        chunks, size = [], 0
        with self._changed:
            self._changed.wait_for(lambda: self._has_ended or self._waiting_samples >= BATCH_SAMPLES, _GATHER_S)
            while self._backlog and size < BATCH_SAMPLES:
                chunks.append(self._backlog.popleft())
                size += len(chunks[-1].samples)
            self._waiting_samples -= size
        return chunks

    def close(self) -> None:
        self._is_closing = True
        if self._thread.is_alive():
            self._thread.join(5 * POLL_S)
        if not self._thread.is_alive():  # a driver that hangs in a read would crash if it were closed
            self._radio.close()

    def _fill(self) -> None:
        try:
            for block in self._radio.blocks():
                if self._is_closing:
                    break
                self._add(block)
        except OSError as error:
            self._faults.note("disconnected", f"{self._name}: {error.strerror or error}")
        finally:
            with self._changed:
                self._backlog.append(Chunk(f"radio {self._restarts}", self._next, NOTHING.samples, end=True))
                self._has_ended = True
                self._changed.notify()

    def _add(self, block: Block) -> None:
        self._restarts += block.is_restart
        self._faults.lost_samples += block.lost
        index = self._next + block.lost
        self._next = index + len(block.samples)
        if not len(block.samples):
            return
        if not self._has_room():
            self._faults.lost_samples += len(block.samples)
            return
        chunk = Chunk(f"radio {self._restarts}", index, zero_non_finite(block.samples, index, self._faults))
        with self._changed:
            self._backlog.append(chunk)
            self._waiting_samples += len(chunk.samples)
            if self._waiting_samples >= BATCH_SAMPLES:
                self._changed.notify()

    def _has_room(self) -> bool:
        """A full backlog stays shut until it is half empty: each gap costs a lock, so one long gap is best."""
        if self._is_dropping:
            self._is_dropping = self._waiting_samples > self._backlog_samples // 2
        elif self._waiting_samples >= self._backlog_samples:
            self._is_dropping = True
            self._faults.note("overflow", "the receiver is slower than the radio, so samples are dropped")
        return not self._is_dropping
