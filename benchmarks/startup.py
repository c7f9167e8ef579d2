"""How long a user waits for the first result, and the memory that takes, beside an earlier release.

The recording lies in `../shared/data`, or in the folder that KALEP_RECORDINGS names. Without it, kalep makes one.
"""

import functools
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import RECORDINGS, race, table
from benchmarks.release import RELEASE, ROOT, environment_for, unpacked

_RECORDING = RECORDINGS / "mil-188-110a" / "2400-short.s16"
_MODEM = ["--waveform=mil-188-110a", "--sample-rate=48000"]
_COLD_ROUNDS, _WARM_ROUNDS = 2, 7


def _run(tree: Path, arguments: list[str], cache: Path | None) -> tuple[float, float]:
    """The peak MB of its largest process, and its seconds. With no `cache`, it gets an empty one."""
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w+") as log:
        environment = environment_for(tree) | {"NUMBA_CACHE_DIR": str(cache or folder)}
        environment.pop("OPENBLAS_NUM_THREADS", None)  # as a user has it
        started = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-P", *arguments], env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"{tree} failed:\n{Path(log.name).read_text()}")
        return usage.ru_maxrss / 1024, seconds


def _row(trees: list[Path], arguments: list[str], cache: Path | None) -> list[str]:
    runs = [functools.partial(_run, tree, arguments, cache) for tree in trees]
    results = race(*runs, rounds=_WARM_ROUNDS if cache else _COLD_ROUNDS)
    return [
        *(f"{seconds:.2f} ({megabytes:.0f})" for megabytes, seconds in results),
        f"{results[0][1] / results[1][1]:.2f}",
    ]


def _recording(folder: Path) -> Path:
    if _RECORDING.exists():
        return _RECORDING
    message, sent = folder / "message.txt", folder / "sent-by-kalep.s16"
    message.write_text("A line of text, which takes the modem about a second.")
    _run(ROOT, ["-m", "kalep", "tx", *_MODEM, f"--payload={message}", f"--output={sent}"], folder)
    return sent


def main() -> None:
    example = ["-c", re.findall(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S)[0]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trees, recording = [ROOT, unpacked(folder)], _recording(folder)
        receiving = ["-m", "kalep", "rx", *_MODEM, f"--input={recording}", f"--payload-out={folder / 'text'}"]
        cases = {
            "the README's Python example, empty cache": (example, None),
            "the same, warm cache": (example, folder / "cache"),
            f"kalep rx on {recording.name}, warm cache": (receiving, folder / "cache"),
        }
        rows = ([title, *_row(trees, *case)] for title, case in cases.items())
        table("from the command to its end: seconds (peak MB)", ["", "this tree", RELEASE, "ratio"], rows)
