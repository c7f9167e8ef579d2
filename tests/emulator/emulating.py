import numpy as np

from kalep.path import emulator_of
from kalep.profile import load

SIGNS = np.random.default_rng(0).choice([-1, 1], 20_000).astype(np.float32)
AUDIO = {"symbol_rate": 2400, "sample_rate": 9600, "carrier_hz": 1800}


def emulator(complex_samples=False, **flags):
    """Without noise and echoes, unless the flags have them."""
    defaults = {} if "ebn0_db" in flags else {"snr_db": 300}
    defaults |= {} if {"taps", "channel", "path_delays", "path_delays_s"} & flags.keys() else {"channel": "awgn"}
    block = emulator_of(load("channel", flags=defaults | flags))
    block.reset(0, complex_samples)
    return block


def run(block, *pieces):
    return np.concatenate([*map(block.process, pieces), block.flush()])


def power(samples):
    return float(np.mean(np.abs(samples) ** 2))
