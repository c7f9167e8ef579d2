"""Signals and frames for the tests of the live link, made as another program would make them."""

import math

import msgpack
import numpy as np

from kalep_signal.prbs import Prbs
from tests.processes import free_endpoint

PROAKIS_C = [0.227, 0.46, 0.688, 0.46, 0.227]
TYPES = {"f32": "<f4", "cf32": "<c8", "u8": "u1"}

# At this SNR the search makes no errors, so any that are counted come from a fault.
CLEAN_CHANNEL = ("--snr-db", 30)
CLEAN_RECEIVER = (*CLEAN_CHANNEL, "--algorithm", "beam")


def sent_bits(count, start=0):
    return Prbs.standard(23).bits(start, count)


def heard(count, start=0, snr_db=30):
    """These samples of PRBS23 as BPSK through proakis-c."""
    earlier = min(start, len(PROAKIS_C))
    symbols = 1.0 - 2.0 * sent_bits(earlier + count, start - earlier)
    noise = np.random.default_rng(start).normal(0, 10 ** (-snr_db / 20), count)
    return (np.convolve(symbols, PROAKIS_C)[earlier:][:count] + noise).astype(np.float32)


def frame(index, samples=(), **changes):
    data = np.asarray(samples, "<f4").tobytes()
    fields = {"version": 1, "stream": "bench", "index": index, "type": "f32", "data": data, "prbs": 23}
    return msgpack.packb(fields | changes)


def frames_from(socket):
    """Each frame's fields, with its `values`, up to and with the end."""
    while True:
        fields = msgpack.unpackb(socket.recv())
        yield fields | {"values": np.frombuffer(fields["data"], TYPES[fields["type"]])}
        if fields["end"]:
            return


def wiring():
    """The arguments that join the three commands on free ports."""
    sent, received = free_endpoint(), free_endpoint()
    return {
        "tx": ("tx", "--json", "--output", sent),
        "channel": ("channel", "--json", "--input", sent, "--output", received),
        "rx": ("rx", "--json", "--input", received),
    }


def is_ready(status):
    """A receiver prints its first line once its kernels are loaded."""
    return "bits" in status


def has_ber(counts, expected, burst=4):
    """Within five deviations, for errors that come `burst` at a time, and 5% for the expected figure itself."""
    errors = expected * counts["bits"]
    return counts["bits"] > 0 and abs(counts["errors"] - errors) < 5 * math.sqrt(burst * errors) + 0.05 * errors
