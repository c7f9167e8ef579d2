"""`kalep tx`: sends the transmitter's samples, at the symbol rate or as fast as they are taken."""

import contextlib
import logging
import os
import secrets
import stat
import time
from collections.abc import Iterator

import numpy as np

from kalep import link, running
from kalep.commands import INCOMPLETE_PAYLOAD, TX_ENDPOINT, Invocation
from kalep.commands.data_source import PayloadSource, pattern_bits
from kalep.commands.wiring import open_sink
from kalep.display import Throughput, print_totals
from kalep.pattern import announced_prbs_of, sent_pattern_of
from kalep.profile import Profile
from kalep_io.radios.radio import is_radio
from kalep_io.streams.sockets import is_endpoint
from kalep_io.streams.wire import Chunk
from kalep_transmitter.transmitter import CHUNK_SAMPLES

log = logging.getLogger(__name__)

_CHUNK_S = 0.02
_MAX_CATCH_UP_S = 0.25


def main(invocation: Invocation) -> int:
    profile = invocation.profile
    transmitter, where = link.transmitter_of(profile), profile.output or TX_ENDPOINT
    waveform, to_file = transmitter.waveform, _is_file(where)
    if to_file and not (profile.symbols or profile.seconds or profile.payload):
        raise ValueError(f"{where} would grow until the disk is full; give --symbols, --seconds or --payload")
    if profile.payload and profile.symbols:
        raise ValueError("--symbols would cut the payload short; give only one of --symbols and --payload")
    pattern = sent_pattern_of(profile)
    payload = PayloadSource(profile.payload) if profile.payload else None
    stop, sent = running.Stop(profile.seconds, profile.heartbeat), Throughput()
    rate_hz = link.sample_rate_of(profile)
    sink = open_sink(profile, where, profile.output_format or profile.format, stop.is_overdue, rate_hz)
    # A file has no clock to keep, unless the run is given in seconds.
    pace_hz = None if to_file and not profile.seconds else rate_hz
    if waveform.pulse.carrier and not waveform.frame and waveform.pulse.passband_level < 1:
        level_db = 20 * np.log10(waveform.pulse.passband_level)
        log.info(
            "the level is lowered to stay within full scale; to receive it directly, give --gain-db %.2f", level_db
        )

    def chunks() -> Iterator[np.ndarray]:
        size = _chunk_samples(pace_hz)
        symbols = max(int(size / waveform.pulse.samples_per_symbol), 1)
        data: Iterator[np.ndarray | None]
        if payload:
            data = payload.bits(waveform, is_live=not to_file, idle_symbols=symbols if pace_hz else 0)
        else:
            data = pattern_bits(pattern, waveform, profile.symbols, symbols)
        for bits in data:
            if bits is None:
                yield from transmitter.flush(size)
                transmitter.reset()
            else:
                yield from transmitter.process(bits, size) if len(bits) else [np.empty(0, np.float32)]
        if transmitter.bits or not sent.count:
            yield from transmitter.flush(size)

    def send() -> None:
        stream = secrets.token_hex(8)
        due = time.monotonic()
        prbs = announced_prbs_of(profile)
        stop.start_clock()
        with contextlib.closing(sink):
            for samples in chunks():
                if stop.is_due() or not sink.write(Chunk(stream, sent.count, samples, prbs=prbs)):
                    break
                sent.add(len(samples))
                if pace_hz and not is_radio(where):  # a sound card keeps its own time
                    due = max(due + len(samples) / pace_hz, time.monotonic() - _MAX_CATCH_UP_S)
                    while (wait_s := due - time.monotonic()) > 0 and not stop.is_due():
                        time.sleep(min(wait_s, 0.05))
            # After a signal the stream stays open, so that its peers wait for a restart.
            if not stop.signalled:
                sink.write(Chunk(stream, sent.count, np.empty(0, np.float32), end=True))

    running.run(send, lambda failed: _conclude(profile, sent, payload), stop)


def _is_file(where: str) -> bool:
    if is_endpoint(where) or is_radio(where) or where == "-":
        return False
    return not os.path.exists(where) or stat.S_ISREG(os.stat(where).st_mode)


def _chunk_samples(pace_hz: float | None) -> int:
    return min(max(int(pace_hz * _CHUNK_S), 1), CHUNK_SAMPLES) if pace_hz else CHUNK_SAMPLES


def _conclude(profile: Profile, sent: Throughput, payload: PayloadSource | None) -> int:
    spacing = link.samples_per_symbol_of(profile)
    totals = {"samples": sent.count, "symbols": round(sent.count / spacing), "symbols_per_s": sent.rate() / spacing}
    print_totals(totals | ({"payload_bytes": payload.bytes} if payload else {}), profile)
    if payload and not payload.is_sent:
        log.warning("stopped before the end of the payload")
        return INCOMPLETE_PAYLOAD
    return 0
