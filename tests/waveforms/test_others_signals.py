"""Signals that other implementations made. They skip where the shared recordings are absent."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import correlate, resample_poly

import kalep
from kalep import Profile
from kalep_signal.pulse import root_raised_cosine

pytestmark = pytest.mark.slow

FOX = b"THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG 1234567890"
MIL_FILES = ["2400-short", "2400-long", "1200-short", "600-short", "300-short", "150-short"]


def symbols_of(waveform, name, payload):
    bit_rate, interleave = name.split("-")
    keys = {"bit_rate": bit_rate, "interleave": interleave, "samples_per_symbol": 1, "carrier_hz": 0}
    return kalep.transmit(payload, Profile(waveform=waveform, **keys))


def assert_same_symbols(audio, rate, symbols, at_least):
    """By a matched filter and one fixed linear equalizer, which cannot make a wrong symbol right."""
    spacing = rate // 2400
    mixed = audio * np.exp(-2j * np.pi * 1800 / rate * np.arange(len(audio)))
    matched = np.convolve(mixed, root_raised_cosine(np.arange(-8 * spacing, 8 * spacing + 1) / spacing, 0.25))
    start = np.abs(correlate(matched[: 600 * spacing], np.kron(symbols[:400], np.eye(spacing)[0]), "valid")).argmax()
    halves = np.pad(matched, 20 * spacing)[start + 14 * spacing :: spacing // 2]
    count = min(len(symbols), len(audio) // spacing - 30)
    windows = np.lib.stride_tricks.sliding_window_view(halves, 25)[::2][:count]
    equalized = windows @ np.linalg.lstsq(windows, symbols[:count], rcond=None)[0]
    assert count >= at_least
    assert np.abs(np.angle(equalized / symbols[:count])).max() < np.pi / 8


@pytest.mark.parametrize("name", MIL_FILES)
def test_mil_188_110a_files(kalep, shared_data, tmp_path, name):
    path, out = shared_data / "mil-188-110a" / f"{name}.s16", tmp_path / "out"
    kalep("rx", "--waveform=mil-188-110a", "--input", path, "--payload-out", out, "--json").total()
    assert out.read_bytes() == FOX
    assert_same_symbols(np.fromfile(path, "<i2"), 48000, symbols_of("mil-188-110a", name, FOX), 2880)


def test_75_bits_a_second_are_named_and_skipped(shared_data, caplog):
    files = [np.fromfile(shared_data / "mil-188-110a" / f"{name}-short.s16", "<i2") for name in (75, 600)]
    assert kalep.receive(np.concatenate(files) / 32768, Profile(waveform="mil-188-110a")).payload == FOX
    assert "cannot receive 75 bit/s, short" in caplog.text


@pytest.mark.parametrize("name", ["2400-short", "2400-long"])
def test_stanag_4285_files(shared_data, name):
    rate, audio = wavfile.read(shared_data / "stanag-4285" / f"{name}.wav")
    message = (shared_data / "stanag-4285" / "message.txt").read_bytes()
    assert kalep.receive(audio / 32768, Profile(waveform="stanag-4285", sample_rate=rate)).payload == message
    assert_same_symbols(audio, rate, symbols_of("stanag-4285", name, message), 22000)


@pytest.mark.parametrize("number", [0, 1])
def test_hfdl_recordings(kalep, shared_data, tmp_path, number):
    truth, out = json.loads((shared_data / "hfdl" / "truth.json").read_text())[number], tmp_path / "out"
    path, records = shared_data / "hfdl" / truth["file"], tmp_path / "frames.jsonl"
    kalep("rx", "--waveform=hfdl", "--input", path, "--payload-out", out, "--frames-out", records, "--json").total()
    assert json.loads(records.read_text()).items() >= {"mode": "300 bit/s, short", "crc_ok": True}.items()
    assert out.read_bytes().hex().startswith(truth["pdu_hex"])


@pytest.mark.parametrize("factor", [1, 4])
def test_gsm_bursts(shared_data, factor):
    samples = resample_poly(np.fromfile(shared_data / "gsm" / "953.6MHz-500kHz.cfile", "<c8"), factor, 1)
    got = kalep.receive(
        samples, Profile.load(Path(__file__).parents[2] / "examples" / "gsm.toml", sample_rate=5e5 * factor)
    )
    bursts = np.delete(got.bits.reshape(-1, 116), [57, 58], axis=1)  # the truth lacks the two stealing flags
    trainings = np.array([frame.first_sample for frame in got.frames]) / factor + 61 * 5e5 / (13e6 / 48)
    exact = [
        "".join(map(str, bursts[np.abs(trainings - truth["training_sample"]).argmin()])) == truth["data_bits"]
        for truth in json.loads((shared_data / "gsm" / "truth.json").read_text())
    ]
    assert sum(exact) >= 76
