"""MSK and GMSK from GNU Radio's own modulators."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import kalep
from benchmarks import peer
from tests.requirements import require
from tests.signals import tolerance
from tests.waveforms.keyed import theory

pytestmark = pytest.mark.slow  # each starts a process

SCRIPT = Path(__file__).parents[1] / "link/flowgraphs/frequency_modulator.py"
EBN0_DB = 6


@pytest.mark.parametrize(("block", "name"), [("gmsk_mod", "gmsk"), ("gmskmod_bc", "gmsk"), ("cpmmod_bc", "msk")])
def test_a_transmission_after_a_sync_word_is_received_near_theory(tmp_path, block, name):
    require(peer.is_installed(), "needs GNU Radio")
    rng = np.random.default_rng(0)
    word, bits = np.split(rng.integers(0, 2, 120_128, np.uint8), [128])
    np.r_[np.zeros(16, np.uint8), word, bits, bits[:200]].tofile(tmp_path / "bits")
    subprocess.run([peer.PYTHON, SCRIPT, tmp_path / "bits", tmp_path / "samples", block], check=True)

    path = kalep.Profile(modulation="msk", channel="awgn", ebn0_db=EBN0_DB, frequency_offset=0.01, clock_offset_ppm=50)
    samples = kalep.emulate(np.fromfile(tmp_path / "samples", np.complex64) / 2, path)
    decided = kalep.receive(samples, kalep.Profile(modulation=name, preamble=word.tolist(), preamble_once=True)).bits
    slack = tolerance(theory(name, EBN0_DB), len(bits), burst=2)
    assert theory(name, EBN0_DB) - slack < np.mean(decided[: len(bits)] != bits) < theory(name, EBN0_DB - 0.3) + slack
