"""Where a process writes samples, bits or LLRs."""

import contextlib
import dataclasses
import io
import os
import sys
from collections.abc import Callable
from typing import Protocol

import numpy as np

from kalep_io import gnuradio
from kalep_io.radios.radio import AUDIO, is_radio
from kalep_io.radios.sound_card import SoundCardSink
from kalep_io.recordings import RAW_FORMATS, encode, format_of, open_writer
from kalep_io.recordings.formats import SIGMF_DATA, SIGMF_META
from kalep_io.streams import wire
from kalep_io.streams.outlet import Outlet
from kalep_io.streams.sockets import SocketSettings, is_endpoint
from kalep_io.streams.wire import Chunk

_MAX_CHUNK_SAMPLES = 1 << 18


class Sink(Protocol):
    is_complex: bool  # the format has room for Q, whether or not the samples have one

    def write(self, chunk: Chunk, /) -> bool:
        """False if it gave up waiting for its peer."""

    def close(self) -> None: ...


def open_sink(
    where: str,
    sample_format: str | None,
    socket: SocketSettings,
    give_up: Callable[[], bool],
    rate_hz: float | None = None,
) -> Sink:
    """`raw` writes an array's own bytes."""
    if is_radio(where):
        if not where.startswith(AUDIO) or sample_format in ("kalep", "raw"):
            raise ValueError(f"cannot write to {where}; of the radios, only audio: is an output, and only for samples")
        return SoundCardSink(where, rate_hz)
    if is_endpoint(where):
        if sample_format not in (None, "kalep", "raw", *RAW_FORMATS):
            raise ValueError(f"a socket's format must be kalep or one of {', '.join(RAW_FORMATS)}, not {sample_format}")
        outlet = Outlet(where, socket.pattern, socket.bind, socket.key, give_up)
        return SocketSink(outlet, sample_format or "kalep", socket.tags)
    if sample_format == "kalep":
        raise ValueError("format kalep is for sockets; give the file's sample format, such as cf32")
    return (
        BytesSink(where) if sample_format == "raw" else RecordingSink(where, format_of(where, sample_format), rate_hz)
    )


def protect_input(source: str | None, where: str) -> None:
    if source and where != "-" and _files_of(where) & _files_of(source):
        raise ValueError(f"{where} is also the input, and writing would destroy it")


def _files_of(where: str) -> set[tuple[int, int]]:
    """The identities of the files behind a name, which may be a link, a redirection or half of a SigMF pair."""
    paths = ["/dev/stdin" if where == "-" else where]
    stem = where.removesuffix(SIGMF_META).removesuffix(SIGMF_DATA)
    if stem != where or not os.path.exists(where):
        paths += [stem + SIGMF_META, stem + SIGMF_DATA]
        if os.path.isfile(stem + SIGMF_META):
            from kalep_io.recordings.sigmf_files import read_pair  # the library is slow to import

            with contextlib.suppress(OSError, ValueError):  # whoever opens it names the fault
                paths.append(read_pair(stem + SIGMF_META)[1])
    return {(status.st_dev, status.st_ino) for status in map(os.stat, filter(os.path.isfile, paths))}


class SocketSink:
    def __init__(self, outlet: Outlet, sample_format: str, tags: bool) -> None:
        self._outlet, self._format, self._tags = outlet, sample_format, tags
        self.is_complex = sample_format.startswith("c")

    def write(self, whole: Chunk) -> bool:
        for first in range(0, len(whole.samples), _MAX_CHUNK_SAMPLES):
            samples = whole.samples[first : first + _MAX_CHUNK_SAMPLES]
            part = dataclasses.replace(whole, index=whole.index + first, samples=samples, end=False)
            if not self._outlet.send(self._pack(part)):
                return False
        # GNU Radio has no end marker, and an empty message would kill its source.
        if whole.end and self._format == "kalep":
            last = dataclasses.replace(whole, index=whole.index + len(whole.samples), samples=whole.samples[:0])
            return self._outlet.send_last(wire.pack(last))
        return True

    def _pack(self, part: Chunk) -> bytes:
        if self._format == "kalep":
            return wire.pack(part)
        payload = part.samples.tobytes() if self._format == "raw" else encode(part.samples, self._format)
        return gnuradio.pack_tagged(part.index, payload) if self._tags else payload

    def close(self) -> None:
        self._outlet.close()


class RecordingSink:
    def __init__(self, path: str, sample_format: str, rate_hz: float | None) -> None:
        self._writer = open_writer(path, sample_format, rate_hz)
        self.is_complex = sample_format.startswith("c")

    def write(self, chunk: Chunk) -> bool:
        if len(chunk.samples):
            self._writer.write(chunk.samples)
        return True

    def close(self) -> None:
        self._writer.close()


class BytesSink:
    is_complex = False

    def __init__(self, path: str) -> None:
        self._name = "standard output" if path == "-" else path
        self._file = io.FileIO(sys.stdout.fileno() if path == "-" else path, "w", closefd=path != "-")

    def write(self, chunk: Chunk) -> bool:
        data = np.ascontiguousarray(chunk.samples).view(np.uint8).data
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._name) from None
        return True

    def close(self) -> None:
        self._file.close()
