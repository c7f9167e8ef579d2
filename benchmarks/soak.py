"""Twenty minutes at full rate."""

from benchmarks.demo_run import MEMORY_HEADER, run_demo
from benchmarks.measuring import table


def main() -> None:
    run = run_demo("--algorithm", "ep", "--seconds", "1200")
    total, moments = run.statuses[-1], [each for each in run.statuses if each["recent_ber"] is not None]
    inside = sum(each["recent_ber_low"] <= total["ber"] <= each["recent_ber_high"] for each in moments) / len(moments)
    header = ["bits", "lost samples", "Msym/s", "BER", "one-second intervals that hold it"]
    row = [
        f"{total['bits']:,}",
        total["lost_samples"],
        f"{run.rate(0) / 1e6:.1f}",
        f"{total['ber']:.3e}",
        f"{inside:.1%}",
    ]
    table("Soak", header, [row])
    table("Memory", MEMORY_HEADER, run.memory_rows())
