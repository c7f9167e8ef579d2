"""The blind receiver on data that is not random, on short, weak and restless signals, and at their ends."""

import numpy as np
import pytest
from scipy.signal import lfilter

import kalep
from benchmarks.alignment import wrong_shares
from kalep import Profile
from tests import radios
from tests.link.test_honest_meter import measure
from tests.receiver.blind_links import Link, outcome_of, received
from tests.receiver.links import most_errors, qpsk_ber, white_noise
from tests.receiver.scoring import profile_for
from tests.signals import cut_at_random

SLOW = pytest.mark.slow
K7 = {"code": "k7", "code_tail": False, "interleaver": "none"}


def random_bits(count, seed=0):
    return np.random.default_rng(seed).integers(0, 2, count, np.uint8)


def wrong_or_missing(bits, got, modulation):
    return np.count_nonzero(wrong_shares(bits, got.bits, radios.POINTS[modulation]))


@pytest.mark.parametrize("data", ["pn9", "pn7", "message", "text", "pattern", "flags", "idle", "preamble"])
@pytest.mark.parametrize(
    ("modulation", "channel", "symbol_rate"),
    [("qpsk", "weak echo", None), pytest.param("bpsk", "late echo", 1200.0, marks=SLOW)],
)
def test_any_data_locks_and_stays_locked(data, modulation, channel, symbol_rate):
    outcome = outcome_of(Link(1, modulation, data, channel, 18, 9000, 700, True, symbol_rate=symbol_rate))
    assert outcome.ber == 0
    assert outcome.share == pytest.approx(1, abs=1e-3)
    assert not outcome.warnings


@SLOW
@pytest.mark.parametrize(("data", "channel"), [("pn9", "weak echo"), ("pn7", "weak echo"), ("text", "none")])
def test_the_lines_of_a_pattern_on_qam_are_no_tones(data, channel):
    outcome = outcome_of(Link(2, "qam16", data, channel, 25, 20_000))
    assert (outcome.ber, outcome.warnings) == (0, [])
    assert outcome.share == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("modulation", ["qpsk", pytest.param("qam16", marks=SLOW)])
@pytest.mark.parametrize("offset", [0.002, -0.013])
def test_a_message_in_a_loop(modulation, offset):
    bits = np.tile(np.unpackbits(np.frombuffer(b"hello world!", np.uint8)), 200)
    samples = radios.heard(radios.unframed(bits, modulation, (1,)), 23, frequency_offset=offset)
    got = kalep.receive(samples, profile_for(False, modulation))
    assert wrong_or_missing(bits, got, modulation) <= 48  # the best delay may be a whole message off


def test_a_tone_beside_random_data_is_still_taken_out():
    bits = random_bits(12_000)
    samples = radios.heard(radios.unframed(bits, "qpsk"), 18)
    samples += np.exp(0.3j * np.arange(len(samples)))  # 3 dB above the signal
    assert wrong_or_missing(bits, kalep.receive(samples, profile_for(False)), "qpsk") <= 8


@pytest.mark.parametrize("symbols", [128, 300, 1100, 5000])
@pytest.mark.parametrize(("modulation", "taps"), [("bpsk", (1,)), ("qpsk", (1, 0.3j))])
def test_a_burst_comes_out_from_its_first_symbol_to_its_last_and_no_noise_with_it(symbols, modulation, taps):
    bits = random_bits(symbols * radios.bits_per_symbol(modulation), symbols)
    samples = radios.heard(np.pad(radios.unframed(bits, modulation, taps), 3000 + symbols), 18, seed=symbols)
    got = kalep.receive(samples, profile_for(False, modulation))
    assert len(got.bits) == len(bits)
    assert wrong_or_missing(bits, got, modulation) == 0


@pytest.mark.parametrize("lead", [9000, 9700, 10_400])
def test_a_burst_behind_an_fm_discriminator_is_quieter_than_the_noise_around_it(lead):
    rng, bits = np.random.default_rng(lead), random_bits(700)
    frequency = np.pad(lfilter(np.hanning(7) / 3, 1, np.repeat(1 - 2.0 * bits, 5)), (lead, 9000))
    radio = (frequency != 0) * np.exp(0.3j * np.cumsum(frequency))
    radio = lfilter(np.hanning(6) / 2.5, 1, radio + 0.15 * white_noise(len(radio), rng))
    audio = np.angle(radio[1:] * radio[:-1].conj())
    got = kalep.receive(audio, profile_for(False, "bpsk", samples_per_symbol=5))
    assert abs(len(got.bits) - len(bits)) <= 8
    assert wrong_or_missing(bits, got, "bpsk") <= 4


@pytest.mark.parametrize("hz_a_second", [-300, 150])
@pytest.mark.parametrize("modulation", ["bpsk", pytest.param("qpsk", marks=SLOW)])
def test_a_satellite_overhead(modulation, hz_a_second):
    bits, drift = random_bits(2400 * radios.bits_per_symbol(modulation)), hz_a_second / 1200**2
    sent = radios.unframed(bits, modulation, (1,), sps=8)
    samples = radios.heard(sent, 15, frequency_offset=-1200 * drift, drift=drift, sps=8)
    got = kalep.receive(samples, profile_for(False, modulation, samples_per_symbol=8, max_frequency_offset=0.3))
    assert wrong_or_missing(bits, got, modulation) <= 4


@pytest.mark.parametrize("offset", [0.14, -0.3])
def test_an_echo_does_not_pull_a_far_carrier_onto_its_alias(offset):
    """QPSK that is a quarter of the symbol rate further off has the same fourth power."""
    bits = random_bits(6000)
    samples = radios.heard(radios.unframed(bits, "qpsk", (1, -0.5j), sps=8), 16, frequency_offset=offset, sps=8)
    got = kalep.receive(samples, profile_for(False, samples_per_symbol=8, max_frequency_offset=0.3))
    assert wrong_or_missing(bits, got, "qpsk") == 0


def test_a_doppler_correction_that_steps():
    """Every 150 symbols the frequency jumps by up to 1.5% of the symbol rate, as it does in AO-73's recording."""
    bits, rng = random_bits(6000), np.random.default_rng(1)
    sent = radios.unframed(bits, "bpsk", (1,))
    frequencies = np.repeat(rng.uniform(-0.0075, 0.0075, 41), 300)[: len(sent)]
    samples = radios.heard(radios.rotated(sent, np.pi * np.cumsum(frequencies)), 10)
    assert wrong_or_missing(bits, kalep.receive(samples, profile_for(False, "bpsk", symbol_rate=1200)), "bpsk") <= 3


def test_a_new_start_goes_on_with_the_old_rotation():
    """Nothing in a preamble of alternating symbols shows the echo, so the data after it needs a start of its own."""
    outcome = outcome_of(Link(132, "qpsk", "preamble", "three paths", 20, 6000))
    assert outcome.ber < 1e-3
    assert outcome.share == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("snr_db", "taps", "flaws"),
    [(3, (1,), radios.CHEAP_RADIO), pytest.param(3, (1, 0.3j), {}, marks=SLOW), pytest.param(5, (1,), {}, marks=SLOW)],
)
def test_a_weak_coded_signal_starts(snr_db, taps, flaws):
    """Uncoded, QPSK at 3 dB has a BER of 0.08, and the channel carries fewer bits than a symbol holds."""
    data = radios.prbs(23, 30_000)
    coded = np.stack([np.convolve(data, list(map(int, f"{each:07b}")))[: len(data)] & 1 for each in (0o171, 0o133)], 1)
    samples = radios.heard(radios.unframed(coded.ravel(), "qpsk", taps), snr_db, seed=1, **flaws)
    _, total = measure(samples, "ep", channel="blind", modulation="qpsk", samples_per_symbol=2, **K7)
    assert total["bits"] > 29_000
    assert total["ber"] < 2e-3
    assert total["snr_db"] == pytest.approx(snr_db, abs=0.2)


@pytest.mark.parametrize("snr_db", [0, 2, 4, 6])
@pytest.mark.parametrize(("is_framed", "modulation"), [(False, "bpsk"), (True, "qpsk")])
def test_the_snr_of_a_weak_signal_is_unbiased(is_framed, modulation, snr_db):
    """Decisions alone would read 6 dB as 7.2. The bound is three deviations of 40 sync words' estimate at 0 dB."""
    bits = random_bits(40 * 2400 * radios.bits_per_symbol(modulation) // (1 if is_framed else 4))
    sent = (radios.framed if is_framed else radios.unframed)(bits, modulation, (1,))
    frames = kalep.receive(radios.heard(sent, snr_db), profile_for(is_framed, modulation)).frames
    mean_db = np.average([frame.snr_db for frame in frames], weights=[frame.bits for frame in frames])
    assert mean_db == pytest.approx(snr_db, abs=0.3)


def test_a_weak_signal_loses_nothing_to_a_receiver_that_knows_clock_and_carrier():
    bits = random_bits(30_000)
    got = kalep.receive(radios.heard(radios.unframed(bits, "bpsk", (1,)), 2), profile_for(False, "bpsk"))
    assert wrong_or_missing(bits, got, "bpsk") < most_errors(len(bits) * qpsk_ber(2 + 3.01))


def test_at_a_low_rate_the_bits_follow_their_samples_within_half_a_second():
    samples = radios.heard(np.pad(radios.unframed(random_bits(6000), "bpsk", sps=4), (20_000, 0)), 15, sps=4)
    receiver = kalep.Receiver(profile_for(False, "bpsk", samples_per_symbol=4, symbol_rate=1200))
    counts = np.cumsum([len(receiver.process(chunk).bits) for chunk in samples[: 240 * 180].reshape(-1, 240)])
    behind = 60 * np.arange(1, 181) - 5000 - counts
    assert behind[counts == 0].max() < 1500
    assert behind[counts > 0].max() < 600


@pytest.mark.parametrize("kind", ["white", "with DC"])
def test_a_burst_after_long_noise_is_found_however_the_stream_is_cut(kind):
    """By then the search rests, and wakes only because the input changes."""
    bits = random_bits(1000)
    samples = radios.heard(
        np.pad(radios.unframed(bits, "qpsk"), (400_000, 3000)), 14, dc_db=-15 if "DC" in kind else -99
    )
    whole = kalep.receive(samples, profile_for(False))
    assert wrong_or_missing(bits, whole, "qpsk") <= 2
    receiver = kalep.Receiver(profile_for(False))
    parts = [receiver.process(each) for each in cut_at_random(samples, np.random.default_rng(0), 30)]
    assert np.array_equal(np.concatenate([each.llr for each in [*parts, receiver.flush()]]), whole.llr)


@pytest.mark.parametrize("kind", ["clipped", "discriminator"])
def test_real_noise_that_is_flatter_than_gaussian_gives_no_bits(kind):
    noise = lfilter(np.hanning(8), 1, white_noise(100_000, np.random.default_rng(0)))
    audio = np.sign(noise.real) if kind == "clipped" else np.angle(noise[5:] * noise[:-5].conj())
    assert not len(received(audio, Profile(channel="blind", samples_per_symbol=5))[0].llr)
