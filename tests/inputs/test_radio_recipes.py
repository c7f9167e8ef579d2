import re
from pathlib import Path

import numpy as np
import pytest

import kalep
from tests import radios

PAGE = (Path(__file__).parents[2] / "docs" / "radios.md").read_text()


@pytest.mark.parametrize("ppm", [20, -40], ids=["one crystal", "two crystals"])
def test_the_hackrf_recipe_covers_real_crystals(ppm):
    center_hz, flags = re.search(r"hackrf_transfer -r - -f (\d+) .* kalep rx --input - (.*)", PAGE).groups()
    profile = kalep.Profile(**dict(re.findall(r"--(\S+) (\S+)", flags)))
    sps, bits = round(profile.sample_rate / profile.symbol_rate), radios.prbs(15, 2 * 2400)
    samples = radios.shaped(np.pad(radios.in_frames(radios.symbols_of(bits, "bpsk")), 500), sps=sps)
    samples = radios.with_frequency_offset(samples, 1e-6 * ppm * int(center_hz) / profile.symbol_rate, sps)
    samples = radios.with_noise(radios.with_clock_offset(samples, ppm), 20)
    assert np.array_equal(kalep.receive(samples, profile).bits, bits)
