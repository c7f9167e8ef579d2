"""Frames are found where they are, and nowhere else."""

import numpy as np
import pytest

import kalep
from tests.receiver.links import Link, errors_by_frame, most_errors, qpsk_ber, white_noise

CCSDS = f"{0x1ACFFC1D:032b}".translate(str.maketrans("01", "+-"))
BARKER = "+++++--++-+-+"
OFF_TUNE = {"delay_symbols": 40.4, "phase_deg": 200, "frequency_offset": 0.006}


def assert_finds(link, snr_db, missed=0):
    """No frame is out of place, and those that are found lose at most 1.5 dB against theory."""
    got = link.receive(link.samples(snr_db=snr_db))
    found = np.array([frame.first_sample for frame in got.frames])
    assert len(found) >= len(link.bits) - missed
    places = link.sample_at(np.arange(len(link.bits)), link.profile.delay_symbols)
    numbers = np.abs(found[:, None] - places).argmin(axis=1)
    assert np.all(np.diff(numbers) > 0)
    assert np.abs(found - places[numbers]).max() <= 2
    ber = qpsk_ber(snr_db - 1.5 + (3.01 if link.profile.modulation == "bpsk" else 0))
    assert np.sum(got.bits != link.bits[numbers].ravel()) <= most_errors(ber * len(got.bits))


@pytest.mark.parametrize("span", [3, 8, 20, 64])
def test_a_preamble_of_26_symbols_is_found_at_8_db(span):
    assert_finds(Link(50, preamble=26, frame_data=160, burst_gap=211, span=span, **OFF_TUNE), 8, missed=1)


def test_the_carrier_does_not_slip_after_a_sync_word_too_short_to_show_its_frequency():
    """A slip by a quarter turn would cost half of the bits after it; noise costs about two of a burst's 320."""
    link = Link(3, preamble=26, frame_data=160, burst_gap=211, span=8, **OFF_TUNE)
    for seed in range(20):
        first = link.receive(link.samples(snr_db=8, seed=seed)).bits[:320]
        assert np.sum(first != link.bits[0]) <= most_errors(320 * qpsk_ber(7))


@pytest.mark.parametrize("span", [3, 8, 20])
def test_the_ccsds_marker_is_found_at_6_db(span):
    link = Link(50, preamble=CCSDS, modulation="bpsk", frame_data=160, burst_gap=211, span=span, **OFF_TUNE)
    assert_finds(link, 6, missed=1)


@pytest.mark.parametrize(
    ("preamble", "gap"),
    [
        pytest.param(BARKER * 8, 0, id="barker-8-times"),
        pytest.param(BARKER * 8, 300, id="barker-8-times-in-bursts"),
        pytest.param(CCSDS * 4, 0, id="marker-4-times"),
        pytest.param(CCSDS * 4, 300, id="marker-4-times-in-bursts"),
        pytest.param("+" * 80 + CCSDS, 0, id="carrier-then-marker"),
        pytest.param("+" * 80 + CCSDS, 300, id="carrier-then-marker-in-bursts"),
        pytest.param("+-" * 40 + CCSDS, 0, id="reversals-then-marker"),
        pytest.param("+-" * 40 + CCSDS, 300, id="reversals-then-marker-in-bursts"),
    ],
)
def test_a_periodic_preamble_is_found_at_the_right_period(preamble, gap):
    assert_finds(Link(20, preamble=preamble, frame_data=500, burst_gap=gap, **OFF_TUNE), 9)


@pytest.mark.parametrize("dropped", [2, 600, *(pytest.param(odd, marks=pytest.mark.slow) for odd in (1, 37, 1501))])
def test_dropped_samples_cost_only_their_own_frame(dropped):
    link = Link(9, taps="1,0.4j", snr_db=20, frequency_offset=0.006)
    first = link.sample_at(4, 300)
    errors = link.errors(np.delete(link.samples(), np.s_[first : first + dropped]))
    assert not np.delete(errors, 4).any()


@pytest.mark.slow
@pytest.mark.parametrize(("preamble", "tone_db"), [(26, -10), (26, 15), (256, -10), (256, 25)])
def test_noise_with_tones_and_pulses_holds_no_frame(preamble, tone_db):
    """At the one false frame in 1e8 samples that is allowed, 3e6 have none 97 times in 100.

    The true frames behind the noise show that the receiver still listens.
    """
    rng = np.random.default_rng(preamble)
    samples = white_noise(3_000_000, rng)
    for start in rng.integers(0, len(samples), 1000):
        samples[start : start + rng.integers(2, 60)] *= 10 ** rng.uniform(0.5, 2)
    for cycles_a_sample in 0, 0.004, -0.13:
        samples += 10 ** (tone_db / 20) * np.exp(2j * np.pi * cycles_a_sample * np.arange(len(samples)))
    link = Link(3, preamble=preamble, snr_db=20, gain_db=20)
    got = link.receive(np.concatenate([samples, link.samples()]))
    assert [frame.first_sample - len(samples) for frame in got.frames] == [link.sample_at(n) for n in range(3)]


@pytest.mark.slow
@pytest.mark.parametrize(("modulation", "channel"), [("bpsk", "awgn"), ("qpsk", "awgn"), ("bpsk", "proakis-b")])
def test_random_data_holds_no_frame(modulation, channel):
    unframed = kalep.Profile(modulation=modulation, samples_per_symbol=2, channel=channel, snr_db=25)
    bits = np.random.default_rng(0).integers(0, 2, 1_000_000 * (2 if modulation == "qpsk" else 1))
    samples = kalep.emulate(kalep.transmit(bits, unframed).astype(np.complex64), unframed)
    link = Link(3, preamble=64, modulation=modulation, snr_db=25)
    got = link.receive(np.concatenate([samples, link.samples()]))
    assert len(got.frames) == 3
    assert not errors_by_frame(link.bits, got.bits).any()
