"""Signals with no known symbols."""

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import hilbert

import kalep
from benchmarks.alignment import wrong_shares
from kalep import Profile
from kalep_signal.prbs import Prbs
from tests.hdlc import valid_frames
from tests.link.test_honest_meter import measure
from tests.radios import POINTS
from tests.receiver.links import most_errors, qpsk_ber, white_noise
from tests.signals import cut_at_random

PRBS = Prbs.standard(23).bits(10**6, 100_000)
LONG = Prbs.standard(23).bits(10**6, 200_000)
SHAPED = {"samples_per_symbol": 2, "modulation": "qpsk"}
OFF_TUNE = {"frequency_offset": 0.01, "clock_offset_ppm": 4000, "phase_deg": 100}
SLOW = pytest.mark.slow


def signal(bits, **keys):
    link = Profile(**SHAPED | OFF_TUNE | keys)
    return kalep.emulate(kalep.transmit(bits, link), link)


def blind(samples, **keys):
    return measure(samples, "beam", **SHAPED | keys, channel="blind")


@pytest.mark.parametrize(
    ("modulation", "channel", "snr_db"),
    [
        ("bpsk", {"channel": "proakis-b"}, 12),
        ("bpsk", {"channel": "proakis-c"}, 15),
        ("qpsk", {"channel": "proakis-c"}, 18),
        pytest.param("pam4", {"taps": "1,0.7j,-0.5"}, 18, marks=SLOW),
        pytest.param("psk8", {"taps": "1,0.7j,-0.5"}, 20, marks=SLOW),
        pytest.param("psk8", {"channel": "proakis-c"}, 23, marks=SLOW),
        pytest.param("pam4", {"channel": "proakis-c"}, 24, marks=SLOW),
        pytest.param("qam16", {"channel": "proakis-b"}, 24, marks=SLOW),
    ],
)
def test_it_decodes_from_the_first_symbols_on(modulation, channel, snr_db):
    _, total = blind(signal(PRBS[:36_000], modulation=modulation, snr_db=snr_db, **channel), modulation=modulation)
    assert total["bits"] > 35_000
    assert total["errors"] < 72  # the pulses' lead-in gives up to 25 symbols that were never sent


@SLOW
@pytest.mark.parametrize("seed", range(3))
def test_bursts_of_errors_on_a_deep_null_do_not_throw_the_carrier_off(seed):
    """The known channel gives a BER of 1e-3 here, in bursts of some twenty bits. A lost lock gives far more."""
    bits = np.random.default_rng(seed).integers(0, 2, 80_000)
    samples = signal(bits, modulation="qam16", channel="proakis-c", snr_db=24.2, seed=seed)
    got = kalep.receive(samples, Profile(**SHAPED | {"modulation": "qam16"}, channel="blind", algorithm="beam"))
    assert wrong_shares(bits, got.bits, POINTS["qam16"])[10_000:-100].mean() < 1e-2


@pytest.mark.parametrize(
    ("modulation", "keys"),
    [
        ("qpsk", {"channel": "proakis-b", "snr_db": 38}),
        ("bpsk", {"channel": "proakis-c", "snr_db": 38, "frequency_drift": -2e-6}),
        pytest.param("pam4", {"channel": "awgn", "snr_db": 44, "frequency_offset": -0.00688}, marks=SLOW),
        pytest.param("psk8", {"channel": "proakis-c", "snr_db": 26, "frequency_drift": -6.5e-7}, marks=SLOW),
    ],
)
@pytest.mark.parametrize("silence", [0, 9000])
def test_a_burst_comes_out_once_and_the_silence_around_it_does_not(modulation, keys, silence):
    link, sent = Profile(**SHAPED | OFF_TUNE | keys | {"modulation": modulation}), PRBS[:13_200]
    meter, total = blind(kalep.emulate(np.pad(kalep.transmit(sent, link), silence), link), modulation=modulation)
    assert total["bits"] - total["errors"] > len(sent) - 400
    assert len(meter.bits) < len(sent) + 200


@pytest.mark.parametrize("symbol_rate", [1200, 2400, 4800])
def test_a_carrier_that_falls_by_60_hz_a_second(symbol_rate):
    keys, sent = {"modulation": "bpsk", "samples_per_symbol": 4}, PRBS[: 2 * symbol_rate]
    path = {"channel": "awgn", "snr_db": 12, "frequency_offset": 0.04, "frequency_drift": -60 / symbol_rate**2}
    _, total = blind(signal(sent, **keys, **path), **keys, max_frequency_offset=0.1)
    assert total["bits"] - total["errors"] > len(sent) - 100


def test_it_loses_under_half_a_db():
    meter, total = blind(signal(PRBS, channel="awgn", snr_db=9.5))
    assert total["errors"] < most_errors(qpsk_ber(9) * total["bits"])
    assert total["bits"] > 99_000
    assert meter.advice.startswith("counting against PRBS23, with")


@pytest.mark.parametrize("upset", ["none", "jump", "slip", "gain", "pulse"])
def test_an_upset_costs_a_steady_signal_one_block_at_most(upset):
    samples = signal(LONG, taps="1,0.6j,-0.3", snr_db=16)
    earlier, later = np.split(samples, [101_000])
    later = {
        "none": later,
        "jump": later * np.exp(0.6j),
        "slip": later[5:],
        "gain": later * 2,
        "pulse": later + 30 * (np.arange(len(later)) < 3),
    }[upset]
    samples = np.concatenate([earlier, later])
    meter, total = blind(samples)
    assert total["frames"] < 25 or upset != "none"  # its blocks grow
    assert total["bits"] - 2 * total["errors"] > len(LONG) - (100 if upset in ("none", "pulse") else 8192)  # a block
    assert total["snr_db"] == pytest.approx(16, abs=0.5)
    pieces = cut_at_random(samples, np.random.default_rng(0), 40)
    starts = np.cumsum([0, *map(len, pieces)])
    assert np.array_equal(blind(list(zip(starts.tolist(), pieces, strict=False)))[0].bits, meter.bits)


def test_it_locks_again_after_silence_and_on_a_new_channel_however_the_stream_is_cut():
    first, second = signal(PRBS[:14_000], taps="1,0.5j"), signal(PRBS[14_000:28_000], taps="0.4,-1", gain_db=-3)
    third = signal(PRBS[28_000:30_000], channel="awgn", frequency_offset=-0.01)
    quiet = 0.1 * white_noise(3000, np.random.default_rng(0))
    samples = np.concatenate([quiet, first, quiet, second, quiet, third, quiet])
    meter, total = blind(samples)
    assert total["bits"] > 27_500
    assert total["errors"] < 60  # where a burst ends in noise
    pieces = cut_at_random(samples, np.random.default_rng(0), 20)
    starts = np.cumsum([0, *map(len, pieces)])
    assert np.array_equal(blind(list(zip(starts.tolist(), pieces, strict=False)))[0].bits, meter.bits)


@SLOW
def test_it_locks_again_when_the_channel_changes_without_a_pause():
    first, second = signal(PRBS[:30_000], taps="1,0.5j"), signal(PRBS[30_000:70_000], taps="0.5,-1", frequency_offset=0)
    _, total = blind(np.concatenate([first, second]))
    assert total["bits"] - 2 * total["errors"] > 66_000


@pytest.mark.parametrize("spacing", [1, 2])
@pytest.mark.parametrize("kind", ["white", "tone", "narrow", "constant"])
def test_noise_gives_no_bits(kind, spacing):
    noise = white_noise(20_000, np.random.default_rng(0))
    samples = {
        "white": noise,
        "constant": np.ones(9000),
        "tone": noise + 9 * np.exp(0.01j * np.arange(20_000)),
        "narrow": np.convolve(noise, [1, 1]),
    }
    link = Profile(channel="blind", samples_per_symbol=spacing, modulation="qpsk" if spacing == 1 else "bpsk")
    assert not len(kalep.receive(samples[kind], link).llr)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_differential_decoding_needs_no_reference(modulation):
    keys = {"modulation": modulation, "differential": True}
    got = kalep.receive(signal(PRBS[:9000], taps="1,0.5j", **keys), Profile(**SHAPED | keys, channel="blind")).bits
    assert PRBS[100:8900].tobytes() in got.tobytes()


@pytest.mark.parametrize(("modulation", "puncture"), [("bpsk", None), pytest.param("qpsk", "3/4", marks=SLOW)])
def test_a_code_gives_the_phase_and_its_own_alignment(modulation, puncture):
    keys = {"modulation": modulation, "code": "k7", "code_tail": False, "interleaver": "none", "puncture": puncture}
    _, total = blind(signal(PRBS[:12_000], taps="1,0.5j", snr_db=10 if puncture else 5.5, **keys)[1003:], **keys)
    assert total["bits"] > 10_500
    assert total["errors"] < 12  # the two ends of the decoder's trellis are open


@SLOW
@pytest.mark.parametrize("hz_a_second", [0, -60])
def test_picsat(shared_data, hz_a_second):
    rate, audio = wavfile.read(shared_data / "picsat" / "picsat_9k6.wav")
    audio = (hilbert(audio) * np.exp(1j * np.pi * hz_a_second * (np.arange(len(audio)) / rate) ** 2)).real
    link = Profile(channel="blind", symbol_rate=9600, sample_rate=rate, carrier_hz=12000, max_frequency_offset=0.05)
    assert len(list(valid_frames(kalep.receive(audio, link).bits))) >= 55
