"""The palette blocks, in GNU Radio's own Python, which has no kalep."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from benchmarks.peer import PYTHON, is_installed
from kalep import Profile, emulate, receive, transmit
from tests.requirements import require

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples" / "gnuradio" / "receiver.grc"
WITH_TAGS = Path(__file__).with_name("flowgraphs") / "with_tags.py"
FRAMED = {"modulation": "qpsk", "preamble": 256, "samples_per_symbol": 2}
PLAIN = Profile(modulation="qpsk", channel="proakis-b", snr_db=20, algorithm="beam")
BITS = np.random.default_rng(0).integers(0, 2, 30_000)


@pytest.fixture
def in_home(kalep, spawn, tmp_path):
    """Runs a command for a new user who has taken the manual's one step."""
    require(is_installed(), "GNU Radio is not installed")
    home = os.environ | {"HOME": str(tmp_path)}
    assert kalep("install-blocks", env=home).wait() == 0

    def run(*command, status=0, **variables):
        process = spawn(*command, cwd=tmp_path, env=home | variables)
        assert process.wait() == status, process.log
        return process

    return run


def through_block(in_home, folder, name, settings, samples, *offsets, status=0):
    samples.astype("c8").tofile(folder / "in.cf32")
    arguments = name, json.dumps(settings), "in.cf32", *offsets
    return in_home(PYTHON, WITH_TAGS, *arguments, status=status, PYTHONPATH=str(folder / ".grc_gnuradio"))


def test_grcc_builds_a_flowgraph_from_the_palette_and_it_decodes_to_the_end(in_home, tmp_path):
    framed = Profile(**FRAMED, code="k7", channel="proakis-b", snr_db=12, frequency_offset=0.005)
    for name, profile in ("framed", framed), ("plain", PLAIN):
        emulate(transmit(BITS, profile), profile).tofile(tmp_path / f"{name}.cf32")
    in_home("grcc", "--output", tmp_path, EXAMPLE)
    in_home(PYTHON, "kalep_receiver_example.py")

    decoded, equalized = (np.fromfile(tmp_path / f"{name}.f32", "f4") for name in ("decoded", "equalized"))
    assert np.array_equal(decoded, receive(np.fromfile(tmp_path / "framed.cf32", "c8"), framed).llr)
    assert np.array_equal(decoded[: len(BITS)] < 0, BITS) and np.array_equal(equalized < 0, BITS)


def test_the_equalizer_puts_a_tag_on_its_symbols_first_llr(in_home, tmp_path):
    settings = {"taps": [0.407, 0.815, 0.407], "noise_var": 0.01, "modulation": "qpsk"}
    out = through_block(
        in_home, tmp_path, "Equalizer", settings, emulate(transmit(BITS, PLAIN), PLAIN), 0, 10000, 14999
    )
    assert out.status["tags"] == [["0", 0], ["10000", 20000], ["14999", 29998]]


def test_the_receiver_places_tags_marks_frames_and_sends_the_payload(in_home, tmp_path):
    profile, text = Profile(**FRAMED, channel="awgn", snr_db=25), "kalep " * 200
    samples = emulate(transmit(text.encode(), profile), profile)
    in_preamble, in_data = 2 * (8 + 2656 + 100), 2 * (8 + 2656 + 256 + 1000)
    out = through_block(in_home, tmp_path, "Receiver", {"keys": FRAMED}, samples, in_preamble, in_data).status
    assert dict(tag for tag in out["tags"] if tag[0] != "frame") == {str(in_preamble): 4800, str(in_data): 6800}
    assert [offset for key, offset in out["tags"] if key == "frame"] == [0, 4800, 9600]
    assert (out["items"], out["payload"]) == (3 * 4800, text)


def test_a_flowgraph_that_is_run_again_or_paused_gives_the_same_bits_and_tags(in_home, tmp_path):
    profile = Profile(**FRAMED, channel="awgn", snr_db=25)
    emulate(transmit(BITS[:24_000], profile), profile).tofile(tmp_path / "in.cf32")
    arguments = WITH_TAGS.with_name("again_and_paused.py"), json.dumps(FRAMED | {"framing": "ax25"}), "in.cf32"
    runs = in_home(PYTHON, *arguments, PYTHONPATH=str(tmp_path / ".grc_gnuradio")).status
    tags = sorted([[4800 * frame, "frame"] for frame in range(5)] + [[4800 + 2 * (3500 - 8 - 2656 - 256), "mark"]])
    assert runs.pop("cut short")["bits"] == BITS[:100].tolist()
    for name, run in runs.items():
        assert run["tags"] == tags or name == "paused", name  # GNU Radio numbers the items afresh after a pause
        assert np.array_equal(run["bits"], BITS[:24_000]), name


def test_the_blocks_are_installed_where_gr_state_path_says(kalep, tmp_path):
    state = tmp_path / "state"
    assert kalep("install-blocks", env=os.environ | {"HOME": str(tmp_path), "GR_STATE_PATH": str(state)}).wait() == 0
    assert all((folder / "kalep_receiver.block.yml").exists() for folder in (state, tmp_path / ".grc_gnuradio"))


def test_a_bad_setting_is_named(in_home, tmp_path):
    refused = through_block(in_home, tmp_path, "Receiver", {"keys": {"preambel": 256}}, np.zeros(10), status=1)
    assert "did you mean preamble" in refused.log
