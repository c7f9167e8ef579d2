"""How long a user waits for the first result, and the memory that takes, beside an earlier release.

The recording lies in `../shared/data`, or in the folder that KALEP_RECORDINGS names. Without it, kalep makes one.
"""

import functools
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import RECORDINGS, race, table
from benchmarks.release import RELEASE, ROOT, environment_for, unpacked

_RECORDING = RECORDINGS / "mil-188-110a" / "2400-short.s16"
_MODEM = ["--waveform=mil-188-110a", "--sample-rate=48000"]
_COLD_ROUNDS, _WARM_ROUNDS = 3, 9
# A process inherits its parent's peak memory, so a small one starts the command.
_STOPWATCH = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, time.perf_counter() - started)
"""


def _run(tree: Path, arguments: list[str], cache: Path | None) -> tuple[float, float]:
    """The peak MB of its largest process, and its seconds. With no `cache`, it gets an empty one."""
    with tempfile.TemporaryDirectory() as folder:
        environment = environment_for(tree) | {"NUMBA_CACHE_DIR": str(cache or folder)}
        for unusual in "OPENBLAS_NUM_THREADS", "PYTHONDONTWRITEBYTECODE":
            environment.pop(unusual, None)
        command = [sys.executable, "-c", _STOPWATCH, sys.executable, "-P", *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{tree} failed:\n{done.stderr}")
    kilobytes, seconds = map(float, done.stdout.split())
    return kilobytes / 1024, seconds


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
