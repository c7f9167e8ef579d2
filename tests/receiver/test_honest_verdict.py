"""The blind receiver gives no bits, or right ones, or as many wrong ones as it estimates, or a warning."""

import numpy as np
import pytest

from tests import radios
from tests.receiver.blind_links import CLEAR_SNR_DB, Link, outcome_of, received
from tests.receiver.scoring import profile_for

BITS = np.random.default_rng(0).integers(0, 2, 12_000)


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 120))])
def test_no_run_is_far_worse_than_its_estimate_without_a_warning(seed):
    link = Link.random(seed)
    outcome = outcome_of(link)
    assert outcome.is_honest, (link, outcome)


@pytest.mark.parametrize("channel", ["none", "weak echo", "echo", "three paths", "null"])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", pytest.param("qam16", marks=pytest.mark.slow)])
def test_a_right_run_has_no_warning(modulation, channel):
    outcome = outcome_of(Link(3, modulation, "random", channel, CLEAR_SNR_DB[modulation] + 5, is_cheap=True))
    assert outcome.share > 0.99 and outcome.ber < 2e-3
    assert not outcome.warnings


@pytest.mark.parametrize(
    ("sent", "named"),
    [("bpsk", "qpsk"), ("qam16", "qpsk"), pytest.param("qpsk", "qam16", marks=pytest.mark.slow)],
)
def test_a_wrong_modulation_that_locks_is_told_the_likelier_one(sent, named):
    [warning] = outcome_of(Link(0, sent, named=named, snr_db=22)).warnings
    assert f"--modulation {sent}" in warning


def test_oqpsk_is_told_from_qpsk():
    rails = (radios.shaped(1 - 2.0 * BITS[first::2], (1,), sps=4) for first in (0, 1))
    samples = radios.heard((next(rails)[2:] + 1j * next(rails)[:-2]) / 2**0.5, 22, sps=4)
    got, warnings = received(samples, profile_for(False, samples_per_symbol=4))
    assert not len(got.llr) or "--modulation oqpsk" in warnings[0]


def test_qpsk_with_an_echo_of_half_its_size_has_the_points_of_16_qam():
    got, warnings = received(radios.heard(radios.unframed(BITS, "qpsk", (1, 0.5j)), 27), profile_for(False, "qam16"))
    assert not len(got.llr) or "--modulation" in warnings[0]


@pytest.mark.parametrize(
    ("modulation", "offset", "rate", "flag"),
    [
        ("qpsk", 0.25, 1, "--carrier-hz"),
        ("bpsk", -0.5, 1, "--carrier-hz"),
        ("bpsk", 0, 2, "--symbol-rate"),
        ("bpsk", 0, 1.02, "--symbol-rate"),
        ("qpsk", 0, 0.9, "--symbol-rate"),
    ],
)
def test_a_wrong_carrier_or_rate_gives_no_lock_or_is_named(modulation, offset, rate, flag):
    samples = radios.heard(radios.unframed(BITS, modulation, (1,), sps=8), 20, frequency_offset=offset + 0.003, sps=8)
    got, warnings = received(samples, profile_for(False, modulation, samples_per_symbol=8 / rate))
    assert not len(got.llr) or flag in warnings[0]


@pytest.mark.parametrize(("phase_noise_deg", "may_slip"), [(0.1, False), (2, True)])
def test_phase_noise_that_can_make_a_weak_signal_slip_is_named(phase_noise_deg, may_slip):
    samples = radios.heard(radios.unframed(BITS, "qpsk", (1, 0.3j)), 7, phase_noise_deg=phase_noise_deg)
    assert any("may slip" in each for each in received(samples, profile_for(False))[1]) == may_slip


def test_a_lock_that_cannot_go_on_from_the_last_says_so():
    first, second = (radios.unframed(half, "qpsk", (1, 0.3j)) for half in np.split(BITS, 2))
    jammed = np.concatenate([first, radios.with_noise(np.zeros(1500), -6), second])
    assert any("another rotation" in each for each in received(radios.heard(jammed, 18), profile_for(False))[1])


def test_points_that_no_standard_constellation_resembles_get_no_such_advice():
    points = np.array([1, 1j])
    samples = radios.heard(radios.shaped(points[BITS], (1,)), 20)
    _, warnings = received(samples, profile_for(False, points.tolist()))
    assert not any("--modulation" in each for each in warnings)
