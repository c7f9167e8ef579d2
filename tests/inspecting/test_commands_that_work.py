"""The commands that `kalep inspect` prints, once it has tried them on the receiver."""

import json
import shlex

import numpy as np
import pytest
from scipy import signal

from tests import radios
from tests.hdlc import from_kiss, on_air, ui_frame
from tests.inspecting import air
from tests.inspecting.test_inspect import inspect

FRAMES = [ui_frame(np.random.default_rng(n).bytes(80)) for n in range(4)]
SATELLITES = {"irazu": 1, "itasat1": 1, "kr01": 1, "picsat": 1, "pwsat2": 4}

pytestmark = pytest.mark.slow


def summary_of(samples, folder, *flags):
    path = folder / ("a.cf32" if np.iscomplexobj(samples) else "a.f32")
    samples.astype("<c8" if np.iscomplexobj(samples) else "<f4").tofile(path)
    return json.loads(inspect(path, "--json", *flags).stdout)


def frames_from(summary, kalep, folder):
    kalep(*shlex.split(summary["command"])[1:], "--json", cwd=folder).total()
    return from_kiss((folder / "frames.kiss").read_bytes())


@pytest.mark.parametrize(
    "audio",
    [
        lambda: air.sideband_audio(on_air(FRAMES, flags=20), 1200, 1600, 14, drift_hz_s=-50),
        lambda: air.sideband_audio(on_air(FRAMES, is_scrambled=False, flags=40), 9600, 12000, 14),
        lambda: air.discriminator_audio(on_air(FRAMES, flags=20), 9600, 20),
        lambda: air.discriminator_audio(on_air(FRAMES, flags=20), 4800, 20),
    ],
)
def test_a_pass_becomes_packets(kalep, tmp_path, audio):
    summary = summary_of(audio(), tmp_path)
    assert (summary["ax25_frames"], summary["doubts"], summary["modulations"]) == (4, [], ["bpsk"])
    assert summary["baseband"] == ("--carrier-hz" not in summary["command"])
    assert frames_from(summary, kalep, tmp_path) == FRAMES


@pytest.mark.parametrize("name", SATELLITES)
def test_satellites(kalep, shared_data, tmp_path, name):
    summary = json.loads(inspect(shared_data / "satellites" / f"{name}.wav", "--json").stdout)
    assert len(frames_from(summary, kalep, tmp_path)) == SATELLITES[name]


@pytest.mark.parametrize("name", ["pam4", "qpsk", "qam16", "qam64", "psk8", "pi4-dqpsk", "oqpsk", "msk", "gmsk"])
def test_the_modulation_that_locks_best(tmp_path, name):
    sent = signal.lfilter([1, 0, 0, 0.3j], 1, air.modulated(name, 8000))
    summary = summary_of(radios.heard(sent, 25, frequency_offset=0.3, sps=4), tmp_path, "--sample-rate=4k")
    assert (summary["locked"], summary["symbol_rate"]) == (True, pytest.approx(1000, rel=1e-3))
    assert f"--modulation {name} " in summary["command"] and "--framing" not in summary["command"]


def test_several_signals_are_listed(tmp_path):
    stations = ("qpsk", 10, -0.3), ("qam16", 20, -0.17), ("bpsk", 100, 0.1)
    parts = (radios.with_frequency_offset(air.modulated(name, 2000, sps), at, 1) for name, sps, at in stations)
    summary = summary_of(
        radios.with_noise(sum(np.resize(part, 200_000) for part in parts), 22), tmp_path, "--sample-rate=1M"
    )
    listed = [(each["modulations"][0], each["symbol_rate"], each["carrier_hz"]) for each in summary["signals"]]
    assert listed == [
        (name, pytest.approx(1e6 / sps, rel=0.01), pytest.approx(1e6 * at, abs=200)) for name, sps, at in stations
    ]
    assert summary.items() >= summary["signals"][0].items()
    assert inspect(tmp_path / "a.cf32").stdout.count("kalep rx") == 3


@pytest.mark.parametrize(
    "audio",
    [
        lambda: air.discriminator_audio(air.random_bits(6000), 1200, 35),
        lambda: air.discriminator_audio(radios.prbs(9, 6000), 2400, 35),
        lambda: air.discriminator_audio(on_air(FRAMES, is_scrambled=False, flags=60), 4800, 16),
        lambda: air.two_tone_audio(np.tile(np.r_[np.arange(400) % 2, air.random_bits(400)], 5), 1200, 1200, 1800),
    ],
)
def test_fsk_is_no_hf_standard(tmp_path, audio):
    assert summary_of(audio(), tmp_path)["waveform"] is None


@pytest.mark.parametrize("keying", [(1200, 1200, 2200), (300, 1600, 1800), (45.45, 2125, 2295)])
def test_two_tone_fsk_is_doubted(tmp_path, keying):
    summary = summary_of(air.two_tone_audio(air.random_bits(round(5 * keying[0])), *keying), tmp_path)
    assert any("FSK" in doubt for doubt in summary["doubts"])
    assert "unsure" in inspect(tmp_path / "a.f32").stdout
