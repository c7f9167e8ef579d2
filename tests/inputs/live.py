"""A signal for the tests of live radios, and a server that speaks rtl_tcp."""

import contextlib
import socket
import struct
import threading

import numpy as np

from kalep.commands.wiring import open_source
from kalep.profile import Profile
from kalep_io.streams.faults import Faults
from tests import radios

FRAMES, FRAME_BITS = 12, 4800
RATE_HZ = 250_000
FRAME = "--modulation", "qpsk", "--preamble", 256
LINK = *FRAME, "--symbol-rate", RATE_HZ // radios.SAMPLES_PER_SYMBOL, "--threads", 1, "--json"
GREETING = b"RTL0" + struct.pack(">II", 5, 29)


def frames_of_prbs():
    """Within full scale, and between stretches of noise."""
    symbols = radios.in_frames(radios.symbols_of(radios.prbs(15, FRAMES * FRAME_BITS), "qpsk"))
    samples = radios.with_frequency_offset(radios.shaped(np.pad(symbols, 1000)), radios.FREQUENCY_OFFSET)
    return (0.25 * radios.with_noise(samples, 25)).astype(np.complex64)


def assert_all_frames(total):
    assert (total["bits"], total["errors"], total["lost_samples"]) == (FRAMES * FRAME_BITS, 0, 0)


def chunks_of(source):
    """All that a connected source gives."""
    chunks = []
    with contextlib.closing(source):
        while not (chunks and chunks[-1].end):
            chunks += source.read()
    return chunks


def samples_in(chunks):
    return np.concatenate([chunk.samples for chunk in chunks])


def connected(where, **keys):
    faults = Faults()
    source = open_source(Profile(**keys), where, faults)
    try:
        source.connect()
    except ValueError:
        source.close()
        raise
    return source, faults


class RtlTcpServer:
    """Greets one client on a loopback port, and calls `serve` with its socket. `commands` has each one's last value."""

    def __init__(self, serve, greeting=GREETING):
        self._listener, self.commands = socket.create_server(("127.0.0.1", 0)), {}
        self.where = f"rtl_tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._run, args=(serve, greeting), daemon=True)
        self._thread.start()

    def join(self):
        self._thread.join()

    def _run(self, serve, greeting):
        with self._listener, self._listener.accept()[0] as client, contextlib.suppress(OSError):
            client.sendall(greeting)
            serve(client)
            client.shutdown(socket.SHUT_WR)
            with client.makefile("rb") as stream:
                self.commands = dict(struct.iter_unpack(">BI", stream.read()))
