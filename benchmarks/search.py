"""How fast the blind search gets through input that holds no signal, against a radio that gives 2.4 MS/s."""

import functools

import numpy as np

import kalep
from benchmarks.measuring import race, table, timed

_RADIO_RATE, _SAMPLES, _CHUNK = 2.4e6, 12_000_000, 1 << 16
_LINKS = ("bpsk", 2), ("qpsk", 2), ("qam16", 2), ("gmsk", 4)  # with their samples a symbol


def _bits_in(samples: np.ndarray, profile: kalep.Profile) -> int:
    receiver = kalep.Receiver(profile)
    return sum(len(receiver.process(samples[at : at + _CHUNK]).llr) for at in range(0, len(samples), _CHUNK))


def main() -> None:
    white = np.random.default_rng(0).standard_normal(2 * _SAMPLES, np.float32).view(np.complex64)
    inputs = {"white": white, "with DC": white + 1, "coloured": np.convolve(white, np.ones(3, np.float32))}
    rows = []
    for name, spacing in _LINKS:
        rates = {"sample_rate": _RADIO_RATE, "symbol_rate": _RADIO_RATE / spacing}
        profile = kalep.Profile(channel="blind", modulation=name, threads=1, **rates)
        runs = race(*(timed(functools.partial(_bits_in, each, profile)) for each in inputs.values()), rounds=2)
        rows.append([name, *(f"{_SAMPLES / seconds / _RADIO_RATE:.1f}x ({bits})" for bits, seconds in runs)])
    table("blind search on noise: times real time (bits given out)", ["", *inputs], rows)
