import math
import re
import sys
from pathlib import Path

import pytest

from benchmarks.paper import crossing_db

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.slow
def test_the_script_draws_the_figures_that_the_page_shows(spawn, tmp_path):
    process = spawn(sys.executable, "-m", "benchmarks.paper", "--quick", "--threads", 1, tmp_path, cwd=ROOT)
    assert process.wait() == 0, process.log
    shown = set(re.findall(r"\(figures/(.+?)\)", (ROOT / "docs" / "paper.md").read_text()))
    assert {path.name for path in tmp_path.iterdir()} == shown
    assert len(shown) == 4
    for folder in tmp_path, ROOT / "docs" / "figures":
        assert all((folder / name).read_bytes().startswith(b"\x89PNG") for name in shown)
    first_sweep = next(line for line in process.lines if line.startswith("sweep 1,"))
    assert float(first_sweep.split(": ")[1].split(",")[0]) > 0, "negative variances occur"


def test_a_crossing_is_interpolated_on_the_log_axis():
    rows = [{"snr_db": 10, "ber": 1e-2}, {"snr_db": 12, "ber": 1e-4}, {"snr_db": 14, "ber": 0.0}]
    assert crossing_db(rows, 1e-3) == pytest.approx(11)
    assert math.isnan(crossing_db(rows, 1e-5))
