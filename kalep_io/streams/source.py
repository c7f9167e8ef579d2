"""Where a process reads its samples."""

import select
import sys
import time
from collections.abc import Callable
from typing import Protocol

import numpy as np

from kalep_io.recordings import RAW_FORMATS, open_reader
from kalep_io.streams import wire
from kalep_io.streams.faults import Faults
from kalep_io.streams.inlet import Inlet
from kalep_io.streams.raw_messages import RawMessages, zero_non_finite
from kalep_io.streams.sequencer import Sequencer
from kalep_io.streams.sockets import POLL_MS, SocketSettings, is_endpoint
from kalep_io.streams.wire import Chunk, Refused

BATCH_SAMPLES = 1 << 19


class Source(Protocol):
    sample_rate_hz: float | None
    total_samples: int | None

    def read(self) -> list[Chunk]:
        """The chunks that are there, in order; none after a short wait. The last of all has `end` set."""

    def close(self) -> None: ...


def open_source(where: str, sample_format: str | None, socket: SocketSettings, faults: Faults) -> Source:
    if not is_endpoint(where):
        if sample_format in ("kalep", "raw"):
            raise ValueError(f"format {sample_format} is for sockets; give the file's sample format, such as cf32")
        return FileSource(where, sample_format, faults)
    unpack: Callable[[memoryview], Chunk] = wire.unpack
    if sample_format in RAW_FORMATS:
        unpack = RawMessages(sample_format, socket.tags, faults).unpack
    elif sample_format not in (None, "kalep"):
        raise ValueError(
            f"a socket's input format must be kalep or one of {', '.join(RAW_FORMATS)}, not {sample_format}"
        )
    return SocketSource(Inlet(where, socket.pattern, socket.bind, socket.key), unpack, faults)


class SocketSource:
    sample_rate_hz: float | None = None
    total_samples: int | None = None

    def __init__(self, inlet: Inlet, unpack: Callable[[memoryview], Chunk], faults: Faults) -> None:
        self._inlet, self._unpack, self._faults = inlet, unpack, faults
        self._sequencer = Sequencer(faults)

    def read(self) -> list[Chunk]:
        """Takes what has queued up, so that small messages fill the lanes, but never waits for more."""
        chunks: list[Chunk] = []
        size = 0
        for count in range(256):
            message = self._inlet.receive(0 if count else POLL_MS)
            if message is None:
                return chunks + self._sequencer.idle(time.monotonic())
            try:
                chunks += self._sequencer.accept(arrived := self._samples_in(message), time.monotonic())
                size += len(arrived.samples)
            except Refused as refusal:
                self._faults.note(refusal.cause, str(refusal))
            if size >= BATCH_SAMPLES:
                break
        return chunks

    def _samples_in(self, message: memoryview) -> Chunk:
        arrived = self._unpack(message)
        if arrived.samples.dtype == np.uint8:
            raise Refused("malformed", "a frame holds bits (u8), not samples")
        return arrived

    def close(self) -> None:
        self._inlet.close()


class FileSource:
    def __init__(self, path: str, sample_format: str | None, faults: Faults) -> None:
        self._reader, self._faults = open_reader(path, sample_format), faults
        self.sample_rate_hz, self.total_samples = self._reader.sample_rate_hz, self._reader.total_samples
        self._sequencer, self._next = Sequencer(faults), 0
        self._is_standard_input = path == "-"

    def read(self) -> list[Chunk]:
        if self._is_standard_input and not select.select([sys.stdin], [], [], POLL_MS / 1000)[0]:
            return []
        part = self._reader.read(BATCH_SAMPLES)
        index, samples = part or (self._next, np.empty(0, np.float32))
        self._next = index + len(samples)
        samples = zero_non_finite(samples, index, self._faults)
        return self._sequencer.accept(Chunk("file", index, samples, end=part is None), 0.0)

    def close(self) -> None:
        self._reader.close()
