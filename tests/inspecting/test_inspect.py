"""`kalep inspect`, and the advice of a receiver that finds nothing."""

import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from kalep import Profile, cli, transmit
from kalep.inspecting.advice import Adviser, advice_for
from kalep_io.streams.wire import Chunk
from kalep_receiver.survey.excerpt import Excerpt
from kalep_receiver.survey.overview import Overview
from kalep_signal.pulse import root_raised_cosine

FOX = b"THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG 1234567890"
RECORDINGS = {
    **{f"mil-188-110a/{mode}.s16": (2400, 1800) for mode in ("2400-short", "2400-long", "600-short", "150-short")},
    **{f"stanag-4285/{mode}.wav": (2400, 1800) for mode in ("2400-short", "2400-long")},
    "hfdl/iq_i16-hfdl.iqw": (1800, -14),
    "hfdl/rl_i16-hfdl.wav": (1800, 1435),
    "picsat/picsat_9k6.wav": (9569.7, 12192.5),
}


def noise(count, size=0.1):
    return size * np.random.default_rng(1).standard_normal(2 * count).view(complex)


def psk(order=4, offset_hz=0, symbols=6000):
    """2400 Bd at 9600 Hz."""
    points = np.exp(2j * np.pi * np.random.default_rng(0).integers(order, size=symbols) / order)
    shaped = np.convolve(np.kron(points, [1, 0, 0, 0]), root_raised_cosine(np.arange(-32, 33) / 4, 0.35))
    return shaped * np.exp(2j * np.pi * offset_hz / 9600 * np.arange(len(shaped))) + noise(len(shaped))


def inspect(*arguments):
    return CliRunner().invoke(cli._group, ["inspect", *map(str, arguments)], catch_exceptions=False)


def test_a_burst_beside_a_tone(tmp_path):
    samples = np.r_[noise(19200), psk(2, 300), noise(9600)]
    samples += 0.3 * np.exp(2j * np.pi * 0.4 * np.arange(len(samples))) + 0.5
    samples.astype("<c8").tofile(path := tmp_path / "my capture.cf32")
    found = json.loads(inspect(path, "--sample-rate=9600", "--json").stdout)
    assert found["dc"] == pytest.approx([0.5, 0], abs=0.02)
    assert found["tones_hz"] == pytest.approx([3840], abs=5)
    assert found["present_s"] == [pytest.approx([2, 4.5], abs=0.1)]
    given = cli._group.commands["rx"].make_context("rx", shlex.split(found["command"])[2:]).params
    assert (given["input"], given["channel"], given["modulation"]) == (str(path), "blind", "bpsk")
    assert float(given["carrier_hz"]) == pytest.approx(300, abs=2)


@pytest.mark.parametrize("samples", [noise(20000), np.zeros(5000), np.ones(5000), np.exp(1j * np.arange(5000))])
def test_no_signal_gives_no_command(tmp_path, samples):
    samples.astype("<c8").tofile(path := tmp_path / "a.cf32")
    result = inspect(path)
    assert result.exit_code == 0
    assert "kalep rx" not in result.stdout


def test_bad_input_is_refused(tmp_path):
    (short := tmp_path / "a.cf32").write_bytes(bytes(80))
    for arguments in [], [short], [tmp_path / "absent.wav"], [tmp_path], [short, "--plot=a.txt"], [short, "--input=b"]:
        assert inspect(*arguments).exit_code == 1


def test_memory_is_bounded_and_a_late_burst_is_kept():
    overview, excerpt, quiet = Overview(), Excerpt(), noise(100_000)
    for part in [*15 * [quiet], psk(), *15 * [quiet]]:
        overview.add(part)
        excerpt.add(part)
    assert len(overview.waterfall) <= 1024
    assert overview.waterfall.mean() == pytest.approx(overview.power, rel=0.02)
    assert len(excerpt.samples) <= 1 << 20
    assert excerpt.samples[1_500_000 - excerpt.first_sample] == psk()[0]
    assert np.isin(psk()[::1000], excerpt.samples[np.abs(excerpt.samples) > 0]).all()


@pytest.mark.parametrize(
    ("samples", "keys", "words"),
    [
        (psk(4, 60), {"preamble": 256}, "60 Hz above the carrier, outside --max-frequency-offset"),
        (psk(), {"preamble": 256, "symbol_rate": 2000}, "symbol rate is 2400"),
        (psk(), {"preamble": 256}, "agree with the settings; check --preamble"),
        (psk(), {"preamble": 256}, "needs --channel blind"),
        (psk(), {"channel": "blind"}, "check --modulation (the signal looks like qpsk"),
        (noise(20000), {"preamble": 256}, "no signal"),
        (np.zeros(100), {"preamble": 256}, "no signal"),
    ],
)
def test_advice(samples, keys, words):
    assert words in advice_for(Profile(**{"symbol_rate": 2400, "sample_rate": 9600, **keys}), samples)[1]


def test_advice_comes_while_running_and_once(caplog):
    adviser, samples = Adviser(Profile(symbol_rate=2400, sample_rate=9600, preamble=256)), psk(4, 200, 24000)
    for part in np.array_split(samples, 20):
        adviser.add([Chunk("a", 0, part)])
        adviser.advise_if_due()
    assert caplog.text.count("found no frame so far: the signal is 200 Hz above") == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mil-188-110a", "stanag-4285", "hfdl"])
def test_a_mistuned_standard_is_named_and_drawn(tmp_path, name):
    pytest.importorskip("matplotlib")
    transmit(FOX, Profile(waveform=name, carrier_hz=2500)).astype("<f4").tofile(path := tmp_path / "a.f32")
    found = json.loads(inspect(path, "--json", "--plot", tmp_path / "a.png").stdout)
    assert (found["waveform"], found["carrier_hz"]) == (name, pytest.approx(2500, abs=20))
    assert "--carrier-hz" in found["command"]
    assert (found["bit_rate"], found["interleave"]) == (300 if name == "hfdl" else 2400, "short")
    assert (tmp_path / "a.png").stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize("name", RECORDINGS)
def test_recordings(kalep, shared_data, tmp_path, name):
    path, (symbol_rate, carrier_hz) = shared_data / name, RECORDINGS[name]
    found = json.loads(inspect(path, "--json").stdout)
    assert found["symbol_rate"] == pytest.approx(symbol_rate, rel=0.002)
    assert found["carrier_hz"] == pytest.approx(carrier_hz, abs=0.02 * symbol_rate)
    if (folder := path.parent.name) == "picsat":
        assert found["waveform"] is None
        return
    kalep(*shlex.split(found["command"])[1:-1], tmp_path / "out", "--json").total()
    if folder == "hfdl":
        truths = json.loads((path.parent / "truth.json").read_text())
        sent = next(bytes.fromhex(truth["pdu_hex"]) for truth in truths if truth["file"] == path.name)
    else:
        sent = FOX if folder == "mil-188-110a" else (path.parent / "message.txt").read_bytes()
    assert (tmp_path / "out").read_bytes().startswith(sent)
