"""A real `kalep demo`, watched from outside."""

import contextlib
import json
import re
import subprocess
import sys
from collections import defaultdict
from typing import Any, NamedTuple

import psutil

from benchmarks.browser import open_page


class Run(NamedTuple):
    statuses: list[dict[str, Any]]  # the last is the total
    megabytes: dict[str, list[float]]  # each process's resident memory, at every status

    def rate(self, skip_s: float) -> float:
        """Symbols a second, once the first seconds have passed."""
        first, last = next(each for each in self.statuses if each["seconds"] >= skip_s), self.statuses[-1]
        return (last["symbols"] - first["symbols"]) / (last["seconds"] - first["seconds"])

    def memory_rows(self) -> list[list[str]]:
        """The median over the second tenth of the run and over the last, and the peak."""
        rows = []
        for name, sizes in self.megabytes.items():
            tenth = max(len(sizes) // 10, 1)
            early, late = (sorted(part)[tenth // 2] for part in (sizes[tenth : 2 * tenth], sizes[-tenth:]))
            rows.append([name, f"{early:.0f}", f"{late:.0f}", f"{late / early - 1:+.1%}", f"{max(sizes):.0f}"])
        return rows


MEMORY_HEADER = ("process", "MB early", "MB at the end", "growth", "peak MB")


def run_demo(*flags: str, with_page: bool = False) -> Run:
    command, run = [sys.executable, "-m", "kalep", "demo", "--json", *flags], Run([], defaultdict(list))
    with contextlib.ExitStack() as stack:
        demo = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        assert demo.stdout and demo.stderr
        if with_page:
            address = next(found[0] for line in demo.stderr if (found := re.search(r"http://\S+/", line)))
            stack.enter_context(open_page(address))
        for line in demo.stdout:
            run.statuses.append(json.loads(line))
            with contextlib.suppress(psutil.Error, ValueError):  # a child that is starting or ending
                for child in psutil.Process(demo.pid).children():
                    words = child.cmdline()
                    run.megabytes[words[words.index("kalep") + 1]].append(child.memory_info().rss / 1e6)
        if demo.wait():
            raise SystemExit(demo.stderr.read())
    return run
