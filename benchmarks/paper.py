"""Redraws the four figures of Hu, Loeliger, Dauwels and Kschischang (2006), and prints what docs/paper.md quotes."""

import argparse
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import damping
from benchmarks.damping import Run
from kalep.profile import Profile
from kalep.sweep import plot
from kalep.sweep.local import run_locally
from kalep.sweep.plan import Plan
from kalep.sweep.points import Counts
from kalep.sweep.rows import Row, row_of
from kalep.sweep.settings import describe_link
from kalep_receiver.equalization.tuning import SCHEDULE_A_ALPHAS
from kalep_signal.code import Encoder

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"
TARGETS = (1e-2, 1e-3, 1e-4)


def rising(first: float, last: float, sweeps: int) -> tuple[float, ...]:
    return tuple(np.geomspace(first, last, sweeps).tolist())


# Among the best at 16 to 20 dB of a dozen geometric sequences of this length, tried on another seed.


class Paper:
    def __init__(self, folder: Path, quick: bool, threads: int | None) -> None:
        self._folder, self._quick, self._threads = folder, quick, threads

    def fir_uncoded(self) -> None:
        link = Profile(channel="proakis-c", snr_db=self._levels(10, 22, 1), min_errors=3000, max_bits=10**7)
        curves = {name: _using(link, name) for name in ("lmmse", "dfe", "ep", "beam", "bcjr")}
        curves["ep-a, 4 sweeps"] = _using(link, "ep-a", alphas=(0.065, 0.35, 0.6, 0.5))
        curves["ep-a, 20 sweeps"] = _using(link, "ep-a")
        self._curves("fir-uncoded.png", curves)

    def fir_coded(self) -> None:
        levels, code = self._levels(4, 8.5, 0.25), Encoder.named("k7")
        link = Profile(channel="proakis-c", code=code, snr_db=levels, min_errors=20000, max_bits=4 * 10**6)
        choices = ("lmmse", 4), ("ep", 4), ("bcjr", 4), ("lmmse", 8), ("ep", 8)
        curves = {f"{name}, {count} iterations": _using(link, name, iterations=count) for name, count in choices}
        self._curves("fir-coded.png", curves)

    def iir_uncoded(self) -> None:
        link = Profile(channel="iir-0.9", snr_db=self._levels(10, 22, 1), min_errors=3000, max_bits=5 * 10**6)
        curves = {name: _using(link, name) for name in ("lmmse", "dfe", "ep", "beam")}
        curves["ep-a, 20 sweeps"] = _using(link, "ep-a")
        self._curves("iir-uncoded.png", curves)

    def alphas(self) -> None:
        trial = damping.Trial(1 << (14 if self._quick else 21), self._threads)
        long_run = rising(0.01, 1, 180) + (1.0,) * 20
        runs = {
            "B, default": Run("ep", trial.default_alphas),
            "B, rising to 1": Run("ep", long_run),
            "B, undamped": Run("ep", (1.0,) * 20),
            "A, 20 sweeps": Run("ep-a", SCHEDULE_A_ALPHAS),
            "A, rising to 1": Run("ep-a", long_run),
            "A, undamped": Run("ep-a", (1.0,) * 20),
        }
        rates = {label: trial.ber_by_sweep(run) for label, run in runs.items()}
        plot.save_figure(damping.draw_runs(runs, rates), self._folder / "alphas.png")

        print(f"\nalphas.png: BER after each number of sweeps, at {damping.SNR_DB:g} dB")
        for label, run in runs.items():
            print(f"{label}: " + ", ".join(f"{count}: {ber:.2e}" for count, ber in rates[label].items()))
            print(f"    LLRs settled at the end: {trial.settled_share(run):.2%}")
        print("\nthe share of negative variances under Schedule B: of Minka's message, and of the damped message")
        for alphas in trial.default_alphas[:1], trial.default_alphas, long_run:
            minka, damped = trial.negative_shares(alphas)
            print(f"sweep {len(alphas)}, alpha {alphas[-1]:.3g}: {minka:.2e}, {damped:.2e}")

    def _levels(self, first: float, last: float, step: float) -> tuple[float, ...]:
        return tuple(np.linspace(first, last, 2 if self._quick else round((last - first) / step) + 1).tolist())

    def _curves(self, name: str, profiles: dict[str, Profile]) -> None:
        print(f"\n{name}: the SNR at which each curve reaches a BER, then its points")
        curves = {}
        for label, profile in profiles.items():
            max_bits = 1 << 14 if self._quick else profile.max_bits
            plan = Plan(profile.replace(max_bits=max_bits, threads=self._threads))
            curves[label] = rows = measure(plan)
            crossings = (f"{target:.0e} at {crossing_db(rows, target):.2f} dB" for target in TARGETS)
            print(f"{label}: {', '.join(crossings).replace('at nan dB', 'not measured')}")
            print("    " + ", ".join(f"{row['snr_db']:g}: {row['ber']:.2e}" for row in rows), flush=True)
        plot.save_figure(plot.draw_curves(curves, describe_link(plan)), self._folder / name)


def _using(link: Profile, algorithm: str, **options: Any) -> Profile:
    return link.replace(algorithm=(algorithm,), **options)


def measure(plan: Plan) -> list[Row]:
    """One algorithm's curve, up to its first point without errors."""
    rows = []
    for point in plan.points():
        totals = dict(run_locally(plan, {point: Counts()}))
        rows.append(row_of(plan, point, totals[point]))
        if not rows[-1]["errors"]:
            break
    return rows


def crossing_db(rows: Sequence[Row], target: float) -> float:
    """Where the curve first falls to the target, with log BER taken as straight between points; NaN if it does not."""
    for left, right in itertools.pairwise(rows):
        if left["ber"] > target >= right["ber"] > 0:
            share = math.log(left["ber"] / target) / math.log(left["ber"] / right["ber"])
            return left["snr_db"] + share * (right["snr_db"] - left["snr_db"])
    return math.nan


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="for the figures; default: docs/figures")
    parser.add_argument("--quick", action="store_true", help="few points and bits, to try the script")
    parser.add_argument("--threads", type=int, help="default: one for each core")
    arguments = parser.parse_args()
    if arguments.quick and not arguments.folder:
        parser.error("--quick needs a folder, so that it does not replace the manual's figures")
    folder = arguments.folder or FIGURES
    folder.mkdir(parents=True, exist_ok=True)
    paper = Paper(folder, arguments.quick, arguments.threads)
    for draw in paper.fir_uncoded, paper.fir_coded, paper.iir_uncoded, paper.alphas:
        draw()


if __name__ == "__main__":
    main()
