import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import butter, lfilter, resample_poly

from kalep import Profile, emulate, transmit
from kalep.link import waveform_of
from kalep.meter import Meter
from kalep.profile import load
from kalep_io.streams.wire import Chunk
from kalep_signal.prbs import Prbs
from tests.signals import PROAKIS_C, cut_at_random

EXAMPLES = Path(__file__).parents[2] / "examples"
WAVEFORM = {"preamble": 256, "samples_per_symbol": 2}
IMPAIRED = WAVEFORM | {"delay_symbols": 17.3, "phase_deg": 130, "frequency_offset": 0.01, "clock_offset_ppm": 50}
FORMAT_KEYS = ("preamble", "samples_per_symbol", "frame_data", "probe", "probe_every", "modulation", "code")


def prbs(link):
    return Prbs.standard(23).bits(0, waveform_of(Profile(**link)).information_bits(link["symbols"]))


def signal(**link):
    return emulate(transmit(prbs(link), Profile(**link | {"gain_db": 0})).astype(np.complex64), Profile(**link))


def receive(pieces, link, algorithm="ep"):
    """The receiver and its LLRs. With a preamble it is told only the frame format."""
    told = {key: value for key, value in link.items() if key in FORMAT_KEYS or "preamble" not in link}
    meter, position, llr = Meter(load("rx", flags=told), [algorithm]), 0, [np.empty(0)]
    for piece in [*pieces, None]:
        frame = Chunk("test", position, np.empty(0) if piece is None else piece, end=piece is None)
        llr += [decisions.llr for decisions in meter.receive([frame])]
        position += len(frame.samples)
    return meter, np.concatenate(llr)


def tally(algorithm="ep", **link):
    counted = receive([signal(**link)], link, algorithm)[0].counters[algorithm].tally
    assert counted.bits > 0.98 * link["symbols"] / (2 if "code" in link else 1)
    return counted


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"taps": (-PROAKIS_C.taps).tolist(), "phase_deg": 0, "delay_symbols": 0.5, "frequency_offset": -0.01},
        {"taps": [f"{tap}j" for tap in PROAKIS_C.taps], "delay_symbols": 1234.75, "clock_offset_ppm": -50},
        {"samples_per_symbol": 3, "preamble": 64, "frame_data": 600},
        {"samples_per_symbol": 1, "delay_symbols": 3, "clock_offset_ppm": 0},
        {"burst_gap": 10},
        {"preamble": 128, "probe": 16, "probe_every": 300},
    ],
)
def test_estimating_costs_less_than_1_db(change):
    known = tally(symbols=240_000, snr_db=14)
    assert known.ber > 1e-3
    assert tally(symbols=240_000, snr_db=15, **IMPAIRED | change).ber < min(known.ber, 1.2e-3)


def test_real_samples_give_llrs_of_the_right_size():
    link = {"preamble": 256, "symbols": 24_000, "channel": "awgn", "snr_db": 15}
    _, llr = receive([emulate(transmit(prbs(link), Profile(**link)), Profile(**link))], link)
    assert np.mean(np.abs(llr)) == pytest.approx(2 * 10**1.5, rel=0.1)


@pytest.mark.slow
def test_beam_and_the_turbo_loop_work_on_estimates():
    assert tally("beam", symbols=240_000, snr_db=13, **IMPAIRED).ber < 1e-3
    assert tally(symbols=48_000, snr_db=7, code="k7", **IMPAIRED).errors == 0


@pytest.mark.slow
def test_a_rayleigh_sweep_is_within_1_db_of_theory(kalep):
    link = "--channel=awgn", "--fading=rayleigh", "--doppler-spread=1e-3", "--preamble=64", "--frame-data=512"
    point = kalep("sweep", *link, "--probe=16", "--probe-every=32", "--snr-db=15", "--max-bits=1e6", "--json").total()
    lowest, highest = ((1 - (1 + 10 ** (-snr_db / 10)) ** -0.5) / 2 for snr_db in (16, 14))
    assert lowest < point["ber"] < highest


@pytest.mark.slow
def test_qam16():
    link = IMPAIRED | {"taps": "2-0.4j,1.5+1.8j,1,1.2-1.3j,0.8+1.6j", "modulation": "qam16"}
    assert tally(symbols=96_000, snr_db=19, **link).ber < 2e-4


@pytest.mark.parametrize(("doppler", "probes"), [(2e-4, {}), (1e-3, {"probe": 15, "probe_every": 30})])
@pytest.mark.slow
def test_follows_two_fading_paths(doppler, probes):
    link = IMPAIRED | probes | {"taps": "1,0,0,1", "fading": "watterson", "doppler_spread": doppler}
    assert tally(symbols=96_000, snr_db=20, **link).ber < 3e-3


def test_reports_what_it_measured():
    meter, _ = receive([signal(symbols=24_000, snr_db=15, gain_db=-80, **IMPAIRED)], IMPAIRED)
    inspection = meter.receiver.inspect()
    assert inspection.snr_db == pytest.approx(15, abs=0.5)
    assert inspection.frequency_offset == pytest.approx(0.01, abs=1e-4)
    assert np.sum(np.abs(inspection.taps) ** 2) == pytest.approx(2e-8, rel=0.1)
    assert np.std(np.abs(inspection.after.real)) == pytest.approx(10 ** (-18 / 20), rel=0.3)


def test_cuts_change_no_decision():
    samples = signal(symbols=12_000, snr_db=14, burst_gap=500, **IMPAIRED)
    _, whole = receive([samples], IMPAIRED)
    _, cut = receive(cut_at_random(samples, np.random.default_rng(0), 200), IMPAIRED)
    assert len(whole) == 12_000
    assert np.array_equal(whole, cut)


def test_locks_again_after_silence_loss_and_a_new_channel():
    first = signal(symbols=24_000, snr_db=30, **IMPAIRED)
    second = signal(symbols=24_000, snr_db=30, taps="0.3,-1j", gain_db=-40, frequency_offset=-0.015, **WAVEFORM)
    meter, position, states = Meter(load("rx", flags=WAVEFORM), ["ep"]), 0, []
    for piece in first, np.zeros(30_000, np.complex64), np.delete(first, np.arange(20_000, 21_001)), second[:-6000]:
        list(meter.receive([Chunk("test", position, piece)]))
        position += len(piece)
        states.append(meter.receiver.locked)
    assert states == [True, False, True, True]
    counter = meter.counters["ep"]
    assert counter.tally.errors == 0  # the frame that lost samples is a slip
    assert counter.tally.bits >= 26 * 2400


@pytest.mark.slow
def test_the_last_of_rare_bursts_decodes_as_well_as_the_first():
    samples = signal(symbols=5 * 2400, burst_gap=500_000, snr_db=17, **IMPAIRED)
    meter, llr = receive(np.array_split(samples, 40), IMPAIRED)
    assert (meter.receiver.frames, len(llr)) == (5, 5 * 2400)
    assert meter.counters["ep"].tally.bits == 5 * 2400
    assert meter.counters["ep"].tally.errors < 10
    confidence = np.median(np.abs(llr).reshape(5, -1), axis=1)
    assert confidence[-1] == pytest.approx(confidence[0], rel=0.2)


@pytest.mark.parametrize("kind", ["white", "real", "narrow", "tone", "data"])
@pytest.mark.slow
def test_no_burst_is_found_where_there_is_none(kind):
    count = 4_000_000 if kind == "white" else 600_000
    noise = np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)
    samples = {
        "white": lambda: noise,
        "real": lambda: noise.real,
        "narrow": lambda: lfilter(*butter(4, 0.03), noise).astype(np.complex64),
        "tone": lambda: noise + 30 * np.exp(0.01j * np.arange(count)).astype(np.complex64),
        "data": lambda: signal(symbols=count // 2, samples_per_symbol=2, snr_db=30),
    }[kind]()
    meter, llr = receive(np.array_split(samples, 10), WAVEFORM)
    assert (meter.receiver.frames, len(llr)) == (0, 0)


def test_a_frame_that_is_cut_short_is_decoded_up_to_the_cut():
    meter, llr = receive([signal(symbols=4800, snr_db=25, **WAVEFORM)[:8000]], WAVEFORM)
    counted = meter.counters["ep"].tally
    assert 4000 - 512 - 20 < counted.bits <= 4000 - 512
    assert (counted.errors, len(llr), np.count_nonzero(llr)) == (0, 4800, counted.bits)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"channel": "estimate"}, "--preamble"),
        ({"preamble": 64, "probe": 8}, "--probe-every"),
        ({"preamble": 64, "carrier_hz": 1000}, "--symbol-rate"),
    ],
)
def test_unusable_frame_formats(flags, cause):
    with pytest.raises(ValueError, match=cause):
        Meter(load("rx", flags=flags), ["ep"])


@pytest.mark.parametrize(("number", "flags"), [(0, []), (1, ["--carrier-hz", 1440])])
@pytest.mark.parametrize("variant", ["as recorded", "three bursts at another rate"])
@pytest.mark.slow
def test_hfdl(kalep, shared_data, tmp_path, number, flags, variant):
    truth = json.loads((shared_data / "hfdl" / "truth.json").read_text())[number]
    path, bursts = shared_data / "hfdl" / truth["file"], 1
    if variant != "as recorded":
        rate, samples = wavfile.read(path)
        path, bursts, new_rate = tmp_path / "three.wav", 3, [11025, 48000][number]
        wavfile.write(path, new_rate, resample_poly(np.concatenate([samples] * 3) / 32768, new_rate, rate).astype("f4"))
    out = tmp_path / "out.f32"
    total = kalep(
        "rx", "--profile", EXAMPLES / "hfdl.toml", "--input", path, *flags, "--llr-out", out, "--json"
    ).total()

    wrong = (np.fromfile(out, "<f4").reshape(bursts, 2160) < 0) != [sign == "-" for sign in truth["data_symbols"]]
    assert wrong.mean(axis=1).max() <= 0.006
    assert (total["frames"], total["bits"]) == (bursts, 0)
    printed = subprocess.run([sys.executable, EXAMPLES / "hfdl.py", out], capture_output=True, text=True, check=True)
    assert [line[: len(truth["pdu_hex"])] for line in printed.stdout.splitlines()] == [truth["pdu_hex"]] * bursts


@pytest.mark.slow
def test_probes_keep_a_noisy_hfdl_burst_from_inverting(shared_data):
    truth = json.loads((shared_data / "hfdl" / "truth.json").read_text())[1]
    rate, samples = wavfile.read(shared_data / "hfdl" / truth["file"])
    meter = Meter(load("rx", str(EXAMPLES / "hfdl.toml"), {"sample_rate": rate, "carrier_hz": 1440}), ["ep"])
    for seed in range(8):
        noisy = samples + np.random.default_rng(seed).normal(0, samples[2 * rate : 3 * rate].std(), len(samples))
        [decisions] = meter.receive([Chunk(str(seed), 0, noisy.astype("f4"), end=True)])
        assert np.mean((decisions.llr < 0) != [sign == "-" for sign in truth["data_symbols"]]) < 0.05
