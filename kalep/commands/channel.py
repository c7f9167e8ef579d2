"""`kalep channel`: passes a stream through the emulator, keeping its identity and its gaps."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from kalep import link, running
from kalep.commands import CHANNEL_ENDPOINT, TX_ENDPOINT, Invocation
from kalep.commands.wiring import open_sink, open_source, with_stated_rate
from kalep.display import Throughput, print_totals, progress_bar
from kalep.path import emulator_of
from kalep.profile import Profile
from kalep_io.streams.faults import Faults
from kalep_io.streams.wire import Chunk


class _Path:
    """The emulator, started afresh for each stream and after each gap."""

    def __init__(self, profile: Profile) -> None:
        self._emulator = emulator_of(profile)
        self._expected: tuple[str, int, np.dtype] | None = None

    def carry(self, chunk: Chunk, complex_output: bool) -> Iterator[Chunk]:
        if len(chunk.samples):
            if (chunk.stream, chunk.index, chunk.samples.dtype) != self._expected:
                self._emulator.reset(chunk.index, complex_output)
            self._expected = chunk.stream, chunk.index + len(chunk.samples), chunk.samples.dtype
            yield dataclasses.replace(
                chunk, index=self._emulator.position, samples=self._emulator.process(chunk.samples), end=False
            )
        if chunk.end:
            # Samples lost just before the end show only in its index.
            lost = chunk.index + len(chunk.samples) - self._expected[1] if self._expected else 0
            yield dataclasses.replace(
                chunk, index=self._emulator.position + max(lost, 0), samples=self._emulator.flush()
            )

    def end(self) -> Iterator[Chunk]:
        if self._expected:
            yield Chunk(self._expected[0], self._emulator.position, self._emulator.flush(), end=True)


def _warm_up(profile: Profile) -> None:
    """Compile what real and complex samples need, on an emulator of its own so that the stream's noise is untouched."""
    emulator = emulator_of(profile)
    for kind in np.float32, np.complex64:
        emulator.process(np.zeros(256, kind))
        emulator.flush()


def main(invocation: Invocation) -> int:
    faults, passed = Faults(), Throughput()
    stop = running.Stop(invocation.profile.seconds, invocation.profile.heartbeat)

    def relay() -> None:
        with contextlib.ExitStack() as stack:
            source = open_source(invocation.profile, TX_ENDPOINT, faults)
            stack.callback(source.close)
            profile = with_stated_rate(invocation.profile, source.sample_rate_hz)
            path, sample_format = _Path(profile), profile.output_format or profile.format
            rate_hz = source.sample_rate_hz or link.sample_rate_of(profile)
            sink = open_sink(profile, profile.output or CHANNEL_ENDPOINT, sample_format, stop.is_overdue, rate_hz)
            stack.callback(sink.close)
            _warm_up(profile)
            source.connect()
            advance = stack.enter_context(progress_bar(source.total_samples))
            stop.start_clock()
            while not stop.is_due():
                for chunk in source.read():
                    if not all(map(sink.write, path.carry(chunk, sink.is_complex))):
                        return
                    passed.add(len(chunk.samples))
                    advance(len(chunk.samples))
                    if chunk.end:
                        return
            if not stop.signalled:  # time is up, and the peer should not wait for a restart
                for chunk in path.end():
                    sink.write(chunk)

    def conclude(failed: bool) -> int:
        if passed.count or not failed:
            totals = {"samples": passed.count, "samples_per_s": passed.rate(), **faults.totals()}
            print_totals(totals, invocation.profile)
        return 0

    running.run(relay, conclude, stop)
