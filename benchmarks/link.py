"""The three-process link at full rate: throughput, the monitor's cost, and memory over 1e9 symbols."""

import statistics

from benchmarks.demo_run import MEMORY_HEADER, run_demo
from benchmarks.measuring import table

_CASES = {
    "`--algorithm ep --no-monitor`": (("--algorithm", "ep", "--no-monitor"), False),
    "`--algorithm ep`, the page open in Chromium": (("--algorithm", "ep"), True),
    "lmmse, ep and beam together": (("--no-monitor",), False),
}


def main() -> None:
    rates: dict[str, list[float]] = {name: [] for name in _CASES}
    for _ in range(3):  # in turns, so that a drifting machine treats all alike
        for name, (flags, with_page) in _CASES.items():
            rates[name].append(run_demo(*flags, "--seconds", "25", with_page=with_page).rate(skip_s=10) / 1e6)
    rows = (
        [name, f"{statistics.median(runs):.1f}", f"{min(runs):.1f} to {max(runs):.1f}"] for name, runs in rates.items()
    )
    table("kalep demo", ["", "Msym/s", "range"], rows)
    table("1e9 symbols", MEMORY_HEADER, run_demo("--algorithm", "ep", "--symbols", "1e9").memory_rows())
