"""How the equalizer scales with threads and stream length, and how much of the core it uses."""

import functools

import numba
import numpy as np

from benchmarks.measuring import make_signal, race, random_taps, table, timed
from kalep_core import link
from receiver import workspace
from receiver.equalizer import StreamEqualizer
from receiver.kernels.lanes import LANES, view
from receiver.tuning import Tuning

_ROUNDS = 20_000_000


@numba.njit
def _multiply_add(room: np.ndarray) -> None:
    """Eight independent chains, which hide the instruction's latency and stay in registers."""
    x = view(room)
    a, b, c, d, e, f, g, h = x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]
    for _ in range(_ROUNDS):
        a, b, c, d, e, f, g, h = a * a + a, b * b + b, c * c + c, d * d + d, e * e + e, f * f + f, g * g + g, h * h + h
    x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7] = a, b, c, d, e, f, g, h


def _share_of_peak(taps: int, peak: float) -> list[object]:
    """Counts the matrix work alone: N^2 + 2N to extend, and (N^2 + 3N) / 2 each to update and to eliminate."""
    signal, order = make_signal(10_000_000 // taps, taps=random_taps(taps), snr_db=10), taps - 1
    detector = StreamEqualizer(signal.channel, signal.noise_var, link.modulation_of(signal.profile), Tuning()).detector
    visits = (detector.before + detector.window + detector.after + order) / detector.window
    operations = len(Tuning().alphas_for(detector.link)) * visits * (2 * order**2 + 5 * order)
    rate = len(signal.samples) / race(timed(lambda: signal.equalize("ep")))[0][1]
    return [taps, f"{rate / 1e6:.3g}", f"{rate * operations / 1e9:.1f}", f"{rate * operations / peak:.0%}"]


def main() -> None:
    peak = 8 * LANES * _ROUNDS / race(timed(lambda: _multiply_add(workspace.vectors((8,), np.float32))))[0][1]
    header = ["taps", "Msym/s", "G multiply-adds/s", "share of peak"]
    table(
        f"ep against a peak of {peak / 1e9:.1f} G", header, (_share_of_peak(taps, peak) for taps in (5, 9, 17, 33, 65))
    )

    short, long, rows = make_signal(2_000_000, snr_db=16), make_signal(20_000_000, snr_db=16), []
    for algorithm in "ep", "beam":
        cases = (short, 1), (long, 1), (long, 2)
        runs = (timed(functools.partial(signal.equalize, algorithm, threads)) for signal, threads in cases)
        brief, one, two = (seconds for _, seconds in race(*runs, rounds=15))
        rows.append([algorithm, f"{one / two:.2f}x", f"{one / brief:.1f}x"])
    table("proakis-c", ["", "speed on two threads", "time for 10x the symbols"], rows)
