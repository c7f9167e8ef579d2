"""`kalep tx`: sends the transmitter's samples, at the symbol rate or as fast as they are taken."""

import contextlib
import os
import secrets
import stat
import time

import numpy as np

from kalep import link, running
from kalep.commands import TX_ENDPOINT, Invocation
from kalep.display import Throughput, print_totals
from kalep.profile import Profile
from kalep_io.streams.sink import open_sink
from kalep_io.streams.sockets import is_endpoint
from kalep_io.streams.wire import Chunk
from kalep_transmitter.transmitter import Transmitter

_CHUNK_SAMPLES = 1 << 16
_CHUNK_S = 0.02
_MAX_CATCH_UP_S = 0.25


def main(invocation: Invocation) -> int:
    profile = invocation.profile
    transmitter, where = Transmitter(profile), profile.output or TX_ENDPOINT
    to_file = _is_file(where)
    if to_file and not profile.symbols and not profile.seconds:
        raise ValueError(f"{where} would grow until the disk is full; give --symbols or --seconds")
    stop, sent = running.Stop(profile.seconds, profile.heartbeat), Throughput()
    rate_hz = link.sample_rate_of(profile)
    sink = open_sink(where, profile.output_format or profile.format, profile, stop.is_overdue, rate_hz)
    # A file has no clock to keep, unless the run is given in seconds.
    pace_hz = None if to_file and not profile.seconds else rate_hz

    def send() -> None:
        stream, due = secrets.token_hex(8), time.monotonic()
        stop.start_clock()
        with contextlib.closing(sink):
            for samples in transmitter.samples(_chunk_samples(pace_hz)):
                if stop.is_due() or not sink.write(Chunk(stream, sent.count, samples, prbs=profile.prbs)):
                    break
                sent.add(len(samples))
                if pace_hz:
                    due = max(due + len(samples) / pace_hz, time.monotonic() - _MAX_CATCH_UP_S)
                    while (wait_s := due - time.monotonic()) > 0 and not stop.is_due():
                        time.sleep(min(wait_s, 0.05))
            # After a signal the stream stays open, so that its peers wait for a restart.
            if not stop.signalled:
                sink.write(Chunk(stream, sent.count, np.empty(0, np.float32), end=True))

    running.run(send, lambda failed: _conclude(profile, transmitter, sent), stop)


def _is_file(where: str) -> bool:
    return (
        not is_endpoint(where) and where != "-" and (not os.path.exists(where) or stat.S_ISREG(os.stat(where).st_mode))
    )


def _chunk_samples(pace_hz: float | None) -> int:
    return min(max(int(pace_hz * _CHUNK_S), 1), _CHUNK_SAMPLES) if pace_hz else _CHUNK_SAMPLES


def _conclude(profile: Profile, transmitter: Transmitter, sent: Throughput) -> int:
    spacing = transmitter.samples_per_symbol
    totals = {"samples": sent.count, "symbols": round(sent.count / spacing), "symbols_per_s": sent.rate() / spacing}
    print_totals(totals, profile)
    return 0
