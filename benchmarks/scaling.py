"""How the equalizer scales with threads and stream length, and how much of the core it uses."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np

from benchmarks.measuring import Signal, make_signal, race, random_taps, table, timed
from kalep import link
from kalep_receiver.equalization.known import KnownChannelEqualizer
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.vector import LANES, view

_ROUNDS = 20_000_000
_SYMBOLS = 20_000_000


@numba.njit
def _multiply_add(room: np.ndarray) -> None:
    """Eight independent chains, which hide the instruction's latency and stay in registers."""
    x = view(room)
    a, b, c, d, e, f, g, h = x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]
    for _ in range(_ROUNDS):
        a = a * a + a
        b = b * b + b
        c = c * c + c
        d = d * d + d
        e = e * e + e
        f = f * f + f
        g = g * g + g
        h = h * h + h
    x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7] = a, b, c, d, e, f, g, h


def _share_of_peak(taps: int, peak: float) -> list[object]:
    """Counts the matrix work alone: N^2 + 2N to extend, and (N^2 + 3N) / 2 each to update and to eliminate."""
    signal, order = make_signal(10_000_000 // taps, taps=random_taps(taps), snr_db=10), taps - 1
    equalizer = KnownChannelEqualizer(signal.channel, link.waveform_of(signal.profile).modulation, Tuning())
    window, before, after = equalizer.windows(signal.noise_var, is_complex=False)
    visits = (before + window + after + order) / window
    operations = len(Tuning().alphas_for(equalizer.model.structure)) * visits * (2 * order**2 + 5 * order)
    rate = len(signal.samples) / race(timed(lambda: signal.equalize("ep")))[0][1]
    return [taps, f"{rate / 1e6:.3g}", f"{rate * operations / 1e9:.1f}", f"{rate * operations / peak:.0%}"]


@functools.cache
def _signal(symbols: int) -> Signal:
    return make_signal(symbols, snr_db=16)


def _equalize(symbols: int, algorithm: str, threads: int = 1) -> None:
    _signal(symbols).equalize(algorithm, threads)


def _scaling(algorithm: str, pool: ProcessPoolExecutor) -> list[str]:
    """Two processes that share nothing show what the machine's second core can give."""
    runs = (
        timed(lambda: _equalize(_SYMBOLS // 10, algorithm)),
        timed(lambda: _equalize(_SYMBOLS, algorithm)),
        timed(lambda: _equalize(_SYMBOLS, algorithm, threads=2)),
        timed(lambda: list(pool.map(_equalize, [_SYMBOLS // 2] * 2, [algorithm] * 2))),
    )
    tenth, one, threads, processes = (seconds for _, seconds in race(*runs, rounds=25))
    return [algorithm, f"{one / threads:.2f}x", f"{one / processes:.2f}x", f"{one / tenth:.1f}x"]


def main() -> None:
    peak = 8 * LANES * _ROUNDS / race(timed(lambda: _multiply_add(workspace.vectors((8,), np.float32))))[0][1]
    header = ["taps", "Msym/s", "G multiply-adds/s", "share of peak"]
    table(
        f"ep against a peak of {peak / 1e9:.1f} G", header, (_share_of_peak(taps, peak) for taps in (5, 9, 17, 33, 65))
    )

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        header = ["", "speed on two threads", "on two processes", "time for 10x the symbols"]
        table("proakis-c", header, (_scaling(algorithm, pool) for algorithm in ("ep", "beam")))
