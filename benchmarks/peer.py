"""GNU Radio as a peer. It lives in the system's Python, so it runs in a process of its own."""

import functools
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")


@functools.cache
def is_installed() -> bool:
    probe = [PYTHON, "-c", "import gnuradio.trellis"]
    return Path(PYTHON).exists() and subprocess.run(probe, capture_output=True).returncode == 0


def run(block: str, **arrays: ArrayLike) -> tuple[np.ndarray, float]:
    """The decided bits, and the seconds that the flowgraph ran, for a function of `gnuradio_blocks.py`."""
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(source, **arrays)
        script = Path(__file__).with_name("gnuradio_blocks.py")
        subprocess.run([PYTHON, script, block, source, result], check=True, stdout=subprocess.DEVNULL)
        with np.load(result) as outcome:
            return outcome["bits"], float(outcome["seconds"])
