"""Error rate and speed of each equalizer on one thread, beside GNU Radio's on the same samples."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import COMPLEX_TAPS, Signal, gnuradio, make_signal, race, random_taps, table, timed
from kalep_receiver.equalization.limits import MAX_STATES
from kalep_signal.modulation import Modulation

_OURS = ("lmmse", "dfe", "ep", "beam", "bcjr")
_THEIRS = ("LMS", "LMS DFE", "Viterbi", "SISO")
_TRAINING = 20_000
_TRELLIS_WORK = 1 << 25  # states times symbols

Run = Callable[[], tuple[np.ndarray, float]]


class Outcome(NamedTuple):
    rate: float
    ber: float

    def __str__(self) -> str:
        return f"{self.rate / 1e6:.3g} ({self.ber:.1e})"


def _ours(signal: Signal) -> dict[str, Run]:
    states = 2 ** (Modulation.of(signal.profile.modulation).bits_per_symbol * len(signal.channel.taps) - 1)
    has_trellis = states <= MAX_STATES and len(signal.channel.denominator) == 1
    runs = {name: timed(functools.partial(signal.equalize, name)) for name in _OURS if name != "bcjr"}
    start = signal._replace(samples=signal.samples[: 16 * _TRELLIS_WORK // states])
    return runs | ({"bcjr": timed(functools.partial(start.equalize, "bcjr"))} if has_trellis else {})


def _theirs(signal: Signal) -> dict[str, Run]:
    scale, count = signal.channel.energy**-0.5, len(signal.channel.taps)
    taps, samples = signal.channel.taps * scale, signal.samples * scale
    adaptive = functools.partial(
        gnuradio, "adaptive", samples=samples[:300_000], training=1 - 2.0 * signal.bits[:_TRAINING]
    )
    runs = {
        "LMS": adaptive(forward=max(31, 3 * count), feedback=0),
        "LMS DFE": adaptive(forward=2 * count + 1, feedback=count - 1),
    }
    if count <= 12:
        symbols = _TRELLIS_WORK >> count - 1
        runs["Viterbi"] = gnuradio("viterbi", samples=samples[: max(symbols, 20_000)], taps=taps)
        runs["SISO"] = gnuradio(
            "siso", samples=samples[: max(symbols // 16, 10_000)], taps=taps, noise_var=signal.noise_var * scale**2
        )
    return runs


def _measure(signal: Signal, runs: dict[str, Run]) -> dict[str, Outcome]:
    outcomes, bits_per_symbol = {}, len(signal.bits) / len(signal.samples)
    for name, (result, seconds) in zip(runs, race(*runs.values(), rounds=5), strict=True):
        ber = signal.ber(result < 0 if name in _OURS else result, skip=_TRAINING if "LMS" in name else 0)
        outcomes[name] = Outcome(len(result) / bits_per_symbol / seconds, ber)
    return outcomes


def _table(title: str, names: tuple[str, ...], results: dict[str, dict[str, Outcome]]) -> None:
    table(title, ["link", *names], ([link, *(row.get(name, "-") for name in names)] for link, row in results.items()))


def main() -> None:
    links = {"proakis-c, 16 dB": make_signal(2_000_000, snr_db=16)}
    for count, symbols in (3, 2_000_000), (8, 1_000_000), (12, 1_000_000), (17, 500_000), (33, 300_000), (65, 300_000):
        links[f"{count} taps, 10 dB"] = make_signal(symbols, taps=random_taps(count), snr_db=10)
    results = {name: _measure(signal, _ours(signal) | _theirs(signal)) for name, signal in links.items()}
    _table("BPSK: Msym/s (BER)", _OURS, results)
    _table("GNU Radio: Msym/s (BER)", _THEIRS, results)
    ratios = (
        [link, *(f"{row[name].rate / row['Viterbi'].rate:.1f}x" for name in ("ep", "beam"))]
        for link, row in results.items()
        if "Viterbi" in row
    )
    table("Speed over GNU Radio's Viterbi equalizer", ["link", "ep", "beam"], ratios)
    pairs = ("lmmse", "LMS"), ("beam", "LMS DFE")
    ratios = (
        [link, *(f"{row[ours].rate / row[theirs].rate:.1f}x" for ours, theirs in pairs)]
        for link, row in results.items()
    )
    table("Speed over GNU Radio's adaptive equalizers", ["link", *(" over ".join(pair) for pair in pairs)], ratios)

    others = {
        "iir-0.9, bpsk, 16 dB": make_signal(4_000_000, channel="iir-0.9", snr_db=16),
        "proakis-c, pam4, 26 dB": make_signal(300_000, modulation="pam4", snr_db=26),
        "complex, qpsk, 11 dB": make_signal(300_000, taps=COMPLEX_TAPS, modulation="qpsk", snr_db=11),
        "complex, psk8, 16 dB": make_signal(500_000, taps=COMPLEX_TAPS, modulation="psk8", snr_db=16),
        "complex, qam16, 19 dB": make_signal(500_000, taps=COMPLEX_TAPS, modulation="qam16", snr_db=19),
        "complex, qam64, 26 dB": make_signal(500_000, taps=COMPLEX_TAPS, modulation="qam64", snr_db=26),
    }
    _table("Other links: Msym/s (BER)", _OURS, {name: _measure(each, _ours(each)) for name, each in others.items()})
