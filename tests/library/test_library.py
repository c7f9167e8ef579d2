"""The public link: `Profile`, `transmit`, `emulate`, `receive` and their streaming classes."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import welch

from kalep import ConvolutionalCode, Emulator, Profile, Receiver, Transmitter, emulate, receive, transmit
from tests.signals import cut_at_random, q, tolerance

BITS = np.random.default_rng(0).integers(0, 2, 20_001)
PASSBAND = {"symbol_rate": 2400, "sample_rate": "9.6k", "carrier_hz": 1800}
LINKS = {
    "plain": {"snr_db": 14},
    "coded, iir": {"code": "k7", "block_bits": 1000, "channel": "iir-0.9", "snr_db": 9},
    "pulses": {"modulation": "qpsk", "samples_per_symbol": 3, "channel": "proakis-b"},
    "estimated": {"preamble": 256, "samples_per_symbol": 2, "frequency_offset": 0.01, "burst_gap": 300},
    "fading, coded": {"modulation": "qpsk", "code": "k7", "preamble": 128, "frame_data": 600, "fading": "rayleigh"},
    "passband": PASSBAND | {"preamble": 256, "channel": "proakis-b", "clock_offset_ppm": 80, "delay_symbols": 3.3},
}
every_link = pytest.mark.parametrize(
    "keys", [pytest.param(keys, id=name, marks=[pytest.mark.slow] * ("coded" in name)) for name, keys in LINKS.items()]
)


def streamed(block, data):
    """Cut at random, after a stream that was abandoned."""
    block.process(data[:777])
    block.reset()
    return [*map(block.process, cut_at_random(data, np.random.default_rng(1), 30)), block.flush()]


@every_link
def test_the_streaming_classes_give_the_same_wherever_the_input_is_cut(keys):
    profile = Profile(**keys)
    sent = transmit(BITS, profile)
    received = emulate(sent, profile)
    whole = receive(received, profile)
    assert np.mean(whole.bits[: len(BITS)] != BITS) < 0.05
    assert np.array_equal(np.concatenate(streamed(Transmitter(profile), BITS)), sent)
    assert np.array_equal(np.concatenate(streamed(Emulator(profile), sent)), received)
    parts = streamed(Receiver(profile), received)
    assert np.array_equal(np.concatenate([part.llr for part in parts]), whole.llr)
    assert tuple(record for part in parts for record in part.frames) == whole.frames


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain", "estimated", "passband"])
def test_receive_gives_the_llrs_and_records_of_the_command(kalep, tmp_path, name):
    lines = (f"{key} = {json.dumps(value)}" for key, value in {"version": 2, **LINKS[name]}.items())
    (tmp_path / "link.toml").write_text("\n".join([*lines, "[receiver]", "algorithm = 'beam'"]))
    profile = Profile.load(tmp_path / "link.toml")
    samples = emulate(transmit(BITS, profile), profile).astype("c8")
    samples.tofile(tmp_path / "in.cf32")
    files = "--input", "in.cf32", "--llr-out", "llr.f32", "--frames-out", "frames.jsonl"
    kalep("rx", "--json", "--profile", "link.toml", *files, cwd=tmp_path).total()
    result = receive(samples, profile.replace(measure_all=True))  # as --frames-out implies
    assert np.array_equal(np.fromfile(tmp_path / "llr.f32", "<f4"), result.llr)
    records = [json.loads(line) for line in (tmp_path / "frames.jsonl").read_text().splitlines()]
    assert records == [record.as_dict() for record in result.frames]


def test_a_real_stream_that_turns_complex_loses_nothing():
    profile = Profile(snr_db=25, algorithm="beam")
    samples = emulate(transmit(BITS, profile), profile).astype("c8")
    samples[5000:] += 0.01j
    whole = receive(samples, profile)
    assert np.array_equal(whole.bits[:-4], BITS[:-4])
    assert np.array_equal(np.concatenate([part.llr for part in streamed(Receiver(profile), samples)]), whole.llr)


def test_records_say_what_each_frame_met():
    link = {"preamble": 256, "samples_per_symbol": 2, "burst_gap": 344, "taps": "1,0,0.5j", "frequency_offset": -0.004}
    profile = Profile(**link, snr_db=20, delay_symbols=50)
    samples = emulate(transmit(BITS[:9600], profile), profile)[:21_000]
    samples[13_000:15_000] += np.random.default_rng(0).normal(0, 1, 2000)
    frames = receive(samples, profile).frames
    assert [record.verdict for record in frames] == ["good", "good", "bad", "cut"]
    assert [record.first_sample for record in frames] == [2 * (8 + 50 + 3000 * number) for number in range(4)]
    first = frames[1]
    assert (first.version, first.number, first.first_bit, first.bits) == (1, 1, 2400, 2400)
    assert first.snr_db == pytest.approx(20, abs=0.5) and first.frequency_offset == pytest.approx(-0.004, abs=1e-4)
    main = int(np.abs(first.taps).argmax())
    assert first.taps[main + 2 * first.taps_per_symbol] / first.taps[main] == pytest.approx(0.5j, abs=0.06)


@pytest.mark.parametrize("rate", ["9.6k", "48k"])
def test_passband_is_real_within_full_scale_and_has_the_snr_of_baseband(rate):
    profile = Profile(**PASSBAND | {"sample_rate": rate}, modulation="qpsk", channel="awgn", snr_db=6)
    sent = transmit(BITS, profile)
    assert sent.dtype == np.float32 and 0.5 < np.abs(sent).max() < 1
    hertz, density = welch(sent, profile.sample_rate, nperseg=1024)
    assert np.sum(hertz * density) / np.sum(density) == pytest.approx(1800, abs=30)
    expected = q(10**0.3)
    measured = np.mean(receive(emulate(sent, profile), profile).bits[: len(BITS)] != BITS)
    assert measured == pytest.approx(expected, abs=tolerance(expected, len(BITS)))


def test_a_profile_takes_python_values_tables_and_overrides(tmp_path):
    profile = Profile(taps=np.array([1, 0.5j]), code=ConvolutionalCode.named("k7"), snr_db=9, emulator={"gain_db": 20})
    (tmp_path / "link.toml").write_text('taps = "1,0.5j"\ncode = "k7"\nebn0_db = 3\n[emulator]\ngain_db = 20')
    assert Profile.load(tmp_path / "link.toml", snr_db=9) == profile != profile.replace(code=None)
    assert np.abs(transmit(BITS, profile)).max() == 1 and np.abs(emulate(np.ones(99), profile)).mean() > 9
    assert Profile(sample_rate="2.048M").sample_rate == 2_048_000


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Profile(modulaton="qpsk"), "did you mean modulation"),
        (lambda: Profile(symbol_rate="2m"), "symbol_rate must be a number"),
        (lambda: transmit([0, 2], Profile()), "bits must all be 0 or 1"),
        (lambda: transmit([0, 1], {"code": "k7"}), "must be a kalep.Profile"),
        (lambda: transmit([0, 1], Profile(**PASSBAND).replace(carrier_hz=1000)), "move the carrier"),
        (lambda: emulate([1, np.nan], Profile()), "entry 1 is nan"),
        (lambda: receive([1e300], Profile()), "single precision"),
        (lambda: receive(np.ones((2, 2)), Profile()), "one-dimensional"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@every_link
def test_nothing_in_gives_nothing_out(keys):
    profile = Profile(**keys)
    result = receive(emulate(transmit([], profile), profile), profile)
    assert (len(result.llr), len(result.bits), result.frames) == (0, 0, ())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["receiver", "transmitter", "channel_emulator"])
def test_a_users_script_may_have_any_name(tmp_path, name):
    script = tmp_path / f"{name}.py"
    script.write_text("import kalep\np = kalep.Profile()\nkalep.receive(kalep.emulate(kalep.transmit([0], p), p), p)")
    subprocess.run([sys.executable, script], check=True)
