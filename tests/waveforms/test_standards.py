"""The standard waveforms, from kalep's own transmitter through the emulator."""

import itertools
import tracemalloc

import numpy as np
import pytest

import kalep
from kalep import Profile
from kalep_signal.waveforms import STANDARDS
from tests.signals import cut_at_random

MIL, STANAG = "mil-188-110a", "stanag-4285"
TEXT = b"Now is the time for all good men to come to the aid of the party. " * 3
RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def same_draws_in_any_order():
    RNG.bit_generator.state = np.random.PCG64(0).state


def audio(payload, waveform=MIL, sample_rate=9600, **keys):
    link = Profile(waveform=waveform, sample_rate=sample_rate, **{"channel": "awgn", "snr_db": 25} | keys)
    return kalep.emulate(np.pad(kalep.transmit(payload, link), 2000), link)


def receive(samples, waveform=MIL, sample_rate=9600, **keys):
    return kalep.receive(samples, Profile(waveform=waveform, sample_rate=sample_rate, threads=1, **keys))


def modes():
    for name in MIL, STANAG:
        for rate, interleave in STANDARDS[name].modes:
            is_quick = (rate, interleave) == (600, "short")
            yield pytest.param(name, rate, interleave, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(("waveform", "bit_rate", "interleave"), list(modes()))
def test_each_mode_is_found_on_a_poor_channel(waveform, bit_rate, interleave):
    path = {"channel": "hf-poor", "snr_db": 35 if bit_rate == 4800 else 25, "frequency_offset_hz": -75}
    samples = audio(TEXT, waveform, bit_rate=bit_rate, interleave=interleave, **path)
    got = receive(samples, waveform, **{"interleave": "zero"} if interleave == "zero" else {})
    assert (got.payload, got.missing) == (TEXT, ())


@pytest.mark.parametrize("waveform", STANDARDS)
@pytest.mark.parametrize("rate", [8000, 44100, "iq"])
def test_audio_at_any_rate_or_iq(waveform, rate):
    kind = {"sample_rate": 6000, "carrier_hz": 0} if rate == "iq" else {"sample_rate": rate}
    samples = audio(TEXT[:66], waveform, bit_rate=300, frequency_offset_hz=75, **kind)
    assert np.iscomplexobj(samples) == (rate == "iq")
    assert receive(samples, waveform, kind["sample_rate"], bit_rate=300).payload == TEXT[:66]


@pytest.mark.parametrize("cut", [1000, 1137, 1290, 1444, 1603])
def test_a_recording_that_ends_in_idle_zeros_gives_just_the_message(cut):
    mode = {"bit_rate": 2400, "interleave": "short"}
    samples = kalep.transmit(TEXT + bytes(400), Profile(waveform=STANAG, sample_rate=9600, **mode))
    assert receive(samples[: -8000 - cut], STANAG, **mode).payload.rstrip(b"\0") == TEXT


@pytest.mark.parametrize("seed", range(12))
def test_the_silence_around_a_signal_gives_no_bytes(seed):
    rng = np.random.default_rng(seed)
    mode = {"bit_rate": (300, 600, 2400)[seed % 3], "interleave": "short"}
    path = {"channel": "awgn", "snr_db": rng.uniform(12, 60), "frequency_offset_hz": rng.uniform(-75, 75)}
    link, payload = Profile(waveform=STANAG, sample_rate=8000, **mode, **path), TEXT[: rng.integers(20, 190)]
    silence = np.rint(10 ** rng.uniform(1.5, 3.8, 2)).astype(int)
    samples = kalep.emulate(np.pad(kalep.transmit(payload, link), silence), link)
    assert receive(samples, STANAG, 8000, **mode).payload == payload


@pytest.mark.slow
@pytest.mark.parametrize("waveform", [MIL, STANAG])
@pytest.mark.parametrize("channel", ["awgn", "hf-poor"])
@pytest.mark.parametrize(
    "flaw",
    [
        {"clock_offset_ppm": 900},
        {"frequency_offset_hz": -50, "frequency_drift_hz": 3.5},
        {"tones_hz": 400, "tone_db": 0},
        {"pulse_every": 2000},
    ],
    ids=["clock", "drift", "tone", "pulses"],
)
def test_a_real_radios_flaws(waveform, channel, flaw):
    payload = b"x" + RNG.bytes(3000) + b"x"
    samples = audio(payload, waveform, bit_rate=1200, interleave="long", channel=channel, snr_db=16, **flaw)
    assert receive(samples, waveform).payload == payload


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "ppm"), [(26, 900), (35, -500), (37, 900), (39, -500)])
def test_the_first_shapes_do_not_hide_a_fast_clock(seed, ppm):
    payload = b"x" + np.random.default_rng(seed).bytes(600) + b"x"
    link = {"channel": "hf-poor", "snr_db": 16, "clock_offset_ppm": ppm, "seed": seed}
    assert receive(audio(payload, STANAG, bit_rate=1200, interleave="long", **link), STANAG).payload == payload


@pytest.mark.parametrize("heard", [0.21, 0.33, 0.395, 1.0])
def test_the_last_segments_of_the_preamble_are_enough(heard):
    samples = audio(TEXT, bit_rate=600, interleave="long")
    assert receive(samples[2000 + round(9600 * (4.8 - heard)) :]).payload == TEXT


def test_messages_follow_each_other_in_any_mode_however_the_stream_is_cut():
    first = audio(TEXT, bit_rate=600)
    unfinished = audio(b"lost its end " * 40, bit_rate=300, phase_deg=100, gain_db=-10)[:50_000]
    samples = np.concatenate([first[:-2000], unfinished, audio(TEXT[::-1], bit_rate=150)[2000:]])
    whole = receive(samples)
    middle = whole.payload.removeprefix(TEXT).removesuffix(TEXT[::-1])
    assert 150 < len(middle) <= 180
    assert (b"lost its end " * 40).startswith(middle)
    assert whole.missing == ((len(TEXT) + len(middle), None),)

    receiver = kalep.Receiver(Profile(waveform=MIL, sample_rate=9600, threads=1))
    parts = [*map(receiver.process, cut_at_random(samples, RNG, 60)), receiver.flush()]
    assert np.array_equal(np.concatenate([part.llr for part in parts]), whole.llr)


@pytest.mark.slow
def test_a_long_interleaver_bridges_a_second_without_signal():
    samples = audio(TEXT * 4, bit_rate=600, interleave="long")
    samples[9600 * 7 : 9600 * 8] = RNG.normal(0, 0.01, 9600)
    assert receive(samples).payload == TEXT * 4


@pytest.mark.parametrize("interleave", ["short", pytest.param("long", marks=pytest.mark.slow)])
def test_a_recording_from_mid_stream_gives_all_that_can_be_decoded(interleave):
    payload = bytes(RNG.integers(1, 256, 3500, np.uint8))
    seconds, delay_s = 20, 0.83 * (12 if interleave == "long" else 1)
    got = receive(audio(payload, STANAG, bit_rate=600, interleave=interleave)[123_456:][: 9600 * seconds], STANAG)
    assert got.payload[4:-4] in payload
    assert len(got.payload) > 75 * (seconds - 0.4 * delay_s)  # a rate of 1/2 does without some 30% of the rows


@pytest.mark.parametrize("waveform", [MIL, STANAG])
@pytest.mark.parametrize("payload", [b"\0\0a\0\0", b"a\0", b"\0a", b"\x80"])
def test_zeros_at_the_ends_are_part_of_a_message(waveform, payload):
    assert (
        receive(audio(payload, waveform, bit_rate=600), waveform, bit_rate=600, interleave="short").payload == payload
    )


@pytest.mark.parametrize("waveform", STANDARDS)
def test_8n1_characters(waveform):
    samples = audio(TEXT[:106], waveform, bit_rate=300, characters="8n1")
    got = receive(samples, waveform, characters="8n1")
    assert got.payload == TEXT[:106]
    assert got.bits[:10].tolist() == [0, 0, 1, 1, 1, 0, 0, 1, 0, 1]  # N


@pytest.mark.parametrize("waveform", STANDARDS)
def test_noise_gives_no_message(waveform):
    got = receive(RNG.normal(size=300_000), waveform)
    assert (got.payload, len(got.llr), got.missing) == (b"", 0, ((0, None),))


@pytest.mark.slow
def test_a_long_message_comes_out_while_it_runs_in_flat_memory():
    link = Profile(waveform=MIL, bit_rate=600, interleave="long", sample_rate=9600, channel="hf-poor", snr_db=15)
    blocks = kalep.Transmitter(link), kalep.Emulator(link), kalep.Receiver(link)
    sent, received, sizes = RNG.bytes(360 * 24), b"", []
    tracemalloc.start()
    for start, stop in itertools.pairwise(range(0, len(sent) + 1, 360)):
        received += blocks[2].process(blocks[1].process(blocks[0].process(sent[start:stop]))).payload
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert received == sent[: max(len(received), len(sent) - 2 * 360)]
    assert max(sizes[-6:]) < max(sizes[6:12]) + 1e6  # the samples of 12 blocks would be 2e6


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"waveform": MIL, "bit_rate": 75}, "--bit-rate must be one of 2400, 1200"),
        ({"waveform": STANAG, "interleave": "zero"}, "--interleave must be one of short, long"),
        ({"waveform": MIL, "modulation": "qpsk"}, "--modulation cannot be chosen"),
        ({"bit_rate": 600}, "--bit-rate needs a --waveform"),
    ],
)
def test_a_mode_that_does_not_exist(keys, cause):
    with pytest.raises(ValueError, match=cause):
        kalep.transmit(b"x", Profile(**keys))


@pytest.mark.slow
def test_the_commands_carry_a_message(kalep, tmp_path):
    (tmp_path / "in").write_bytes(TEXT)
    wav, out = tmp_path / "a.wav", tmp_path / "out"
    kalep("tx", "--waveform", MIL, "--bit-rate=600", "--payload", tmp_path / "in", "--output", wav, "--json").total()
    total = kalep("rx", "--waveform", MIL, "--input", wav, "--payload-out", out, "--json").total()
    assert (out.read_bytes(), total["good_messages"], total["payload_whole"]) == (TEXT, 1, True)


@pytest.mark.slow
@pytest.mark.parametrize("waveform", STANDARDS)
def test_a_sweep_counts_the_bits_in_their_places(kalep, waveform):
    link = "--bit-rate=300", "--sample-rate=9600", "--channel=awgn", "--max-bits=3000", "--threads=1", "--json"
    drowned, clean = (kalep("sweep", "--waveform", waveform, *link, f"--snr-db={db}").total() for db in (-30, 10))
    assert (clean["errors"], clean["missed_frames"], drowned["ber"]) == (0, 0, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("waveform", "payload", "advice"), [(MIL, b"", ""), (STANAG, b"A", "give --bit-rate")])
def test_a_signal_that_was_found_gets_no_advice_on_tuning(kalep, tmp_path, waveform, payload, advice):
    audio(payload, waveform).astype("<f4").tofile(path := tmp_path / "a.f32")
    rx = kalep("rx", "--waveform", waveform, "--sample-rate=9600", "--input", path, "--json")
    rx.wait()
    assert advice in rx.log
    assert "found no frame" not in rx.log
    assert "Traceback" not in rx.log
