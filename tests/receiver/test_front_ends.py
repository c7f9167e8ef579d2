"""Modulators and tuners whose I and Q differ, unfiltered pulses and crowded bands, on signals made without kalep."""

import numpy as np
import pytest
from scipy import signal

from tests import radios
from tests.receiver.links import most_errors, qpsk_ber
from tests.receiver.scoring import errors_in, errors_of_viterbi, random_bits, sent_symbols

slow = pytest.mark.slow
FRAMED_AND_BLIND = pytest.mark.parametrize("is_framed", [True, False], ids=["framed", "blind"])
SNR_DB = {"qpsk": 9, "qam16": 17}


def from_modulator(symbols, gain_db, skew_deg, late_samples):
    """At four samples a symbol and the power of a perfect one, and then through the echo."""
    perfect = radios.shaped(symbols, [1], 4)
    q_axis = 10 ** (gain_db / 20) * 1j * np.exp(1j * np.radians(skew_deg))
    bent = perfect.real + q_axis * np.roll(perfect.imag, late_samples)
    return np.convolve(bent * perfect.std() / bent.std(), np.kron(radios.unit_taps(), [1, 0, 0, 0]))


def assert_loses_at_most(loss_db, errors, bits, modulation):
    told = errors_of_viterbi(bits, SNR_DB[modulation] - loss_db, modulation)
    assert 200 < told < 0.02 * len(bits)
    assert errors <= most_errors(told)


@FRAMED_AND_BLIND
@pytest.mark.parametrize(
    ("modulation", "gain_db", "skew_deg", "late_samples"),
    [
        ("qam16", 1, 5, 1),
        pytest.param("qam16", -2, 0, 0, marks=slow),
        pytest.param("qam16", 0, -12, 0, marks=slow),
        pytest.param("qam16", 0, 0, -1, marks=slow),
        pytest.param("qpsk", -1, -5, 1, marks=slow),
    ],
)
def test_a_modulators_imbalance_costs_under_1_db(is_framed, modulation, gain_db, skew_deg, late_samples):
    bits = random_bits(24, modulation)
    sent = from_modulator(sent_symbols(bits, is_framed, modulation), gain_db, skew_deg, late_samples)
    errors = errors_in(radios.heard(sent, SNR_DB[modulation], sps=4), bits, is_framed, modulation, samples_per_symbol=4)
    assert_loses_at_most(1, errors, bits, modulation)


def test_the_first_frame_shows_an_image_that_its_real_preamble_hides():
    """Noise costs about four of a frame's 9600 bits, and a missed image hundreds."""
    bits = random_bits(1, "qam16")
    sent = from_modulator(sent_symbols(bits, True, "qam16"), 1.5, 8, 1)
    for seed in range(12):
        assert errors_in(radios.heard(sent, 18, sps=4, seed=seed), bits, True, "qam16", samples_per_symbol=4) < 50


@FRAMED_AND_BLIND
@pytest.mark.parametrize(
    ("modulation", "gain", "skew_deg", "offset"),
    [
        ("qam16", 1.12, 5, 0.002),
        pytest.param("qam16", 0.8, 0, -0.015, marks=slow),
        pytest.param("qam16", 1, -12, 0, marks=slow),
        pytest.param("qpsk", 1.4, 20, 0.002, marks=slow),
    ],
)
def test_a_tuners_imbalance_costs_under_half_a_db(is_framed, modulation, gain, skew_deg, offset):
    """It bends the noise with the signal, so it can be undone in full."""
    bits = random_bits(24, modulation)
    sent = radios.shaped(sent_symbols(bits, is_framed, modulation))
    samples = radios.heard(sent, SNR_DB[modulation], frequency_offset=offset, iq_gain=gain, iq_skew_deg=skew_deg)
    assert_loses_at_most(0.5, errors_in(samples, bits, is_framed, modulation), bits, modulation)


@FRAMED_AND_BLIND
@pytest.mark.parametrize(
    ("sps", "delay"),
    [(8, 0), pytest.param(8, 3, marks=slow), pytest.param(4, 1, marks=slow), pytest.param(5, 2, marks=slow)],
)
def test_rectangular_pulses_come_within_a_quarter_db_of_their_matched_filter(is_framed, sps, delay):
    bits = random_bits(40)
    sent = np.pad(np.repeat(sent_symbols(bits, is_framed), sps), (delay, 0)) / sps**0.5
    errors = errors_in(radios.heard(sent, 9, sps=sps), bits, is_framed, samples_per_symbol=sps, pulse="rectangular")
    assert errors <= most_errors(qpsk_ber(8.75) * len(bits))


@FRAMED_AND_BLIND
@pytest.mark.parametrize(("sps", "places"), [(8, (-1.6, 1.6)), pytest.param(5, (1.7,), marks=slow)])
def test_neighbours_50_db_stronger_cost_nothing(is_framed, sps, places):
    """Both runs get the same noise. The neighbours are filtered, so that they send nothing into our band."""
    bits = random_bits(8)
    alone = crowded = radios.heard(radios.shaped(sent_symbols(bits, is_framed), sps=sps), 9, sps=sps)
    mask = signal.firwin(100 * sps + 1, 0.7, window=("kaiser", 10), fs=sps)
    for seed, place in enumerate(places, 1):
        other = signal.fftconvolve(radios.unframed(random_bits(10, seed=seed), "qpsk", [1], sps), mask)
        turns = np.exp(2j * np.pi * place / sps * np.arange(len(alone)))
        crowded = crowded + 10**2.5 * other[200 * sps + seed :][: len(alone)] * turns
    without, among = (errors_in(each, bits, is_framed, samples_per_symbol=sps) for each in (alone, crowded))
    assert among <= most_errors(without) < 0.01 * len(bits)
