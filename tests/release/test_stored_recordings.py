"""The recordings that each release wrote, under `store.py`, give every sample, bit, byte and frame."""

import json

import numpy as np
import pytest

from kalep_io import recordings
from tests.release.store import HERE, PATTERNS, PAYLOADS, RELEASES, SAMPLE_FILES, of_release, samples_of

STORED = HERE / "stored"
FILES = [
    (release, name) for release in RELEASES for name in " ".join(of_release(SAMPLE_FILES, release).values()).split()
]
CU8_ZERO_MOVED = (128 - 127.4) / 128 * (1 + 1j)  # after a26e4e4, to where an RTL-SDR has it


@pytest.mark.parametrize(("release", "name"), FILES)
def test_every_sample_and_the_rate_arrive(release, name, caplog):
    samples, rate_hz = samples_of(recordings, STORED / release / "samples" / name)
    with np.load(STORED / release / "samples.npz") as then:
        expected = then[name] + CU8_ZERO_MOVED if (release, name) == ("a26e4e4", "iq.cu8") else then[name]
        assert (samples.dtype, rate_hz) == (then[name].dtype, then.get(f"{name} rate"))
    np.testing.assert_allclose(samples, expected, rtol=0, atol=1e-7)
    assert not caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(("name", "bits"), [("known.cs8", 4000), ("coded.f32", 1000), ("framed.cu8", 2000)])
def test_every_bit_of_a_test_pattern_arrives(release, name, bits, kalep):
    link, emulator = of_release(PATTERNS, release)[name]
    told = [] if "--preamble" in link else emulator.split()
    total = kalep("rx", *link.split(), *told, "--input", STORED / release / "signals" / name, "--json").total()
    assert (total["reference"], total["bits"], total["errors"]) == ("PRBS9", bits, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", PAYLOADS)
def test_every_packet_arrives_and_its_frames_have_the_same_records(name, kalep, tmp_path):
    (payload, link, _), signal = PAYLOADS[name], STORED / "deb51d1" / "signals" / name
    outputs = "--payload-out", tmp_path / "payload", "--frames-out", tmp_path / "frames"
    assert kalep("rx", *link.split(), "--input", signal, *outputs, "--json").total()["payload_whole"]
    assert (tmp_path / "payload").read_bytes() == payload

    for then, now in zip(records_in(signal.with_name(f"{name}.jsonl")), records_in(tmp_path / "frames"), strict=True):
        # Today's estimators are others, so a measurement agrees only within its noise.
        for key, slack in ("first_sample", 1), ("snr_db", 1), ("frequency_offset", 1e-4), ("estimated_ber", 1e-4):
            assert now[key] == pytest.approx(then.pop(key), abs=slack), key
        assert strongest(now["taps"]) == pytest.approx(strongest(then.pop("taps")), rel=0.05)
        assert {key: now[key] for key in then} == then


def records_in(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def strongest(taps):
    return np.hypot(*taps).max()
