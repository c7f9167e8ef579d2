"""Where a process reads its samples."""

import functools
import queue
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np

from kalep_io.recordings import RAW_FORMATS, open_reader
from kalep_io.streams import wire
from kalep_io.streams.faults import Faults
from kalep_io.streams.inlet import Inlet
from kalep_io.streams.raw_messages import RawMessages, zero_non_finite
from kalep_io.streams.read_ahead import ReadAhead
from kalep_io.streams.sequencer import Sequencer
from kalep_io.streams.sockets import POLL_MS, SocketSettings, check_endpoint, is_endpoint
from kalep_io.streams.stereo import MonoIfAlike
from kalep_io.streams.wire import Chunk, Refused

BATCH_SAMPLES = 1 << 19


class Source(Protocol):
    sample_rate_hz: float | None
    total_samples: int | None
    is_live: bool  # its samples come when their sender likes

    def connect(self) -> None:
        """Call it last before reading. A sender that finds its peer may send all it has, and not wait to deliver it."""

    def read(self) -> list[Chunk]:
        """The chunks that are there, in order; none after a short wait. The last of all has `end` set."""

    def close(self) -> None: ...


def open_source(
    where: str, sample_format: str | None, socket: SocketSettings, faults: Faults, may_be_real: bool = False
) -> Source:
    """If the signal `may_be_real`, a stereo file is looked at before it is taken for I and Q."""
    if not is_endpoint(where):
        if sample_format in ("kalep", "raw"):
            raise ValueError(f"format {sample_format} is for sockets; give the file's sample format, such as cf32")
        return FileSource(where, sample_format, faults, may_be_real)
    unpack: Callable[[memoryview], list[Chunk]] = _unpack_frame
    if sample_format in RAW_FORMATS:
        unpack = RawMessages(sample_format, socket.tags, faults, socket.rate_hz).unpack
    elif sample_format not in (None, "kalep"):
        raise ValueError(
            f"a socket's input format must be kalep or one of {', '.join(RAW_FORMATS)}, not {sample_format}"
        )
    check_endpoint(where, socket.bind)
    return SocketSource(functools.partial(Inlet, where, socket.pattern, socket.bind, socket.key), unpack, faults)


def _unpack_frame(message: memoryview) -> list[Chunk]:
    chunk = wire.unpack(message)
    if chunk.samples.dtype == np.uint8:
        raise Refused("malformed", "a frame holds bits (u8), not samples")
    return [chunk]


class SocketSource:
    sample_rate_hz: float | None = None
    total_samples: int | None = None
    is_live = True

    def __init__(
        self, open_inlet: Callable[[], Inlet], unpack: Callable[[memoryview], list[Chunk]], faults: Faults
    ) -> None:
        self._open_inlet, self._unpack, self._faults = open_inlet, unpack, faults
        self._sequencer = Sequencer(faults)
        self._inlet: Inlet | None = None

    def connect(self) -> None:
        self._inlet = self._open_inlet()

    def read(self) -> list[Chunk]:
        """Takes what has queued up, so that small messages fill the lanes, but never waits for more."""
        assert self._inlet, "connect comes before read"
        chunks: list[Chunk] = []
        size = 0
        for count in range(256):
            message = self._inlet.receive(0 if count else POLL_MS)
            if message is None:
                return chunks + self._sequencer.idle(time.monotonic())
            try:
                for arrived in self._unpack(message):
                    chunks += self._sequencer.accept(arrived, time.monotonic())
                    size += len(arrived.samples)
            except Refused as refusal:
                self._faults.note(refusal.cause, str(refusal))
            if size >= BATCH_SAMPLES:
                break
        return chunks

    def close(self) -> None:
        if self._inlet:
            self._inlet.close()


class FileSource:
    def __init__(self, path: str, sample_format: str | None, faults: Faults, may_be_real: bool = False) -> None:
        self._reader, self._faults = open_reader(path, sample_format), faults
        may_be_mono = may_be_real and self._reader.is_audio and self._reader.is_complex
        self._read = functools.partial((MonoIfAlike(self._reader) if may_be_mono else self._reader).read, BATCH_SAMPLES)
        self.sample_rate_hz, self.total_samples = self._reader.sample_rate_hz, self._reader.total_samples
        self._sequencer, self._next = Sequencer(faults), 0
        self.is_live = path == "-" or Path(path).is_fifo()
        self._pipe = ReadAhead(self._read) if self.is_live else None

    def connect(self) -> None:
        """A file waits for its reader."""

    def read(self) -> list[Chunk]:
        try:
            part = self._pipe.take(POLL_MS / 1000) if self._pipe else self._read()
        except queue.Empty:
            return []
        index, samples = part or (self._next, np.empty(0, np.float32))
        self._next = index + len(samples)
        samples = zero_non_finite(samples, index, self._faults)
        return self._sequencer.accept(Chunk("file", index, samples, end=part is None), 0.0)

    def close(self) -> None:
        self._reader.close()
