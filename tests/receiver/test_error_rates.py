import numpy as np
import pytest

import kalep
from tests.signals import COMPLEX, IIR, PROAKIS_C, SHAPES, amplitudes, ber, q, simulate, tolerance

AWGN = kalep.Channel([1])


@pytest.mark.parametrize(
    ("channel", "modulation", "algorithm", "snr_db", "symbols", "limit"),
    [
        (PROAKIS_C, "bpsk", "ep", 16, 1_000_000, 9e-3),
        (PROAKIS_C, "bpsk", "ep", 18, 1_000_000, 1.2e-3),
        (PROAKIS_C, "bpsk", "ep", 20, 3_000_000, 2e-4),
        (IIR, "bpsk", "ep", 16, 1_000_000, 3e-3),
        (IIR, "bpsk", "beam", 16, 5_000_000, 2.5e-3),
        (COMPLEX, "qpsk", "ep", 11, 500_000, 4e-4),
        (COMPLEX, "qam16", "ep", 19, 300_000, 1e-4),
        (COMPLEX, "qam64", "ep", 26, 200_000, 1e-4),
        (COMPLEX, "qam16", "beam", 19, 300_000, 1e-4),
    ],
)
def test_defaults_reach_their_targets(channel, modulation, algorithm, snr_db, symbols, limit):
    assert 0 < ber(channel, snr_db, symbols, modulation, algorithm) <= limit


@pytest.mark.parametrize(
    ("channel", "algorithm", "reference"),
    [
        (PROAKIS_C, "lmmse", {12: 0.144, 16: 0.101, 20: 0.062}),
        (PROAKIS_C, "dfe", {12: 0.079, 16: 0.013, 18: 2.7e-3, 20: 2.3e-4, 30: 0}),
        (PROAKIS_C, "bcjr", {12: 0.026, 14: 4.8e-3, 16: 3.8e-4}),
        (IIR, "lmmse", {12: 0.076, 16: 0.015, 18: 4.0e-3}),
    ],
)
def test_baselines_match_reference_figures(channel, algorithm, reference):
    for snr_db, expected in reference.items():
        measured = ber(channel, snr_db, 500_000, algorithm=algorithm)
        assert measured == pytest.approx(expected, abs=tolerance(expected, 500_000, burst=8) + 0.01 * expected)


def pam_ber(modulation, snr_db):
    """Each level's chance to land in each other's region, times the bits in which they differ."""
    levels, (axes, width) = amplitudes(modulation), SHAPES[modulation]
    deviation, half = np.sqrt(10 ** (-snr_db / 10) / axes), np.abs(levels).min()
    low = np.where(levels == levels.min(), -np.inf, levels - half)
    high = np.where(levels == levels.max(), np.inf, levels + half)
    chances = q((low - levels[:, None]) / deviation) - q((high - levels[:, None]) / deviation)
    differences = [[(a ^ b).bit_count() for b in range(len(levels))] for a in range(len(levels))]
    return np.sum(chances * differences) / len(levels) / width


@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("bpsk", 7), ("pam4", 14), ("qpsk", 7), ("qam16", 14), ("qam64", 20)]
)
def test_awgn_matches_theory(modulation, snr_db):
    expected = pam_ber(modulation, snr_db)
    assert ber(AWGN, snr_db, 300_000, modulation) == pytest.approx(expected, abs=tolerance(expected, 300_000))


@pytest.mark.parametrize(("modulation", "above_ebn0_db"), [("bpsk", 10 * np.log10(2)), ("qpsk", 10 * np.log10(2))])
def test_bpsk_and_qpsk_agree_at_equal_ebn0(modulation, above_ebn0_db):
    measured = ber(AWGN, 4 + above_ebn0_db, 500_000, modulation)
    assert measured == pytest.approx(1.25e-2, abs=tolerance(1.25e-2, 500_000))


def test_schedule_b_beats_schedule_a():
    b, a = (ber(PROAKIS_C, 18, 1_000_000, algorithm=name) for name in ("ep", "ep-a"))
    assert 1.5 * b < a < 3e-3


def test_64_complex_taps():
    channel = kalep.Channel(np.random.default_rng(0).standard_normal(128).view(complex))
    bits, samples, noise_var = simulate(channel, 14, 4000, "qpsk")
    llr = kalep.equalize(samples, channel, noise_var, "qpsk")
    assert np.array_equal(llr[:-400] < 0, bits[:-400])


def random_taps(seed):
    rng = np.random.default_rng(seed)
    taps = rng.standard_normal(3 + seed % 8)
    if seed % 5 == 3:  # maximum phase
        zeros = np.roots(taps)
        taps = np.poly(np.where(np.abs(zeros) < 1, 1 / zeros.conj(), zeros)).real
    if seed % 5 == 4:  # sparse
        taps[1:-1] *= rng.random(len(taps) - 2) < 0.3
    return taps


@pytest.mark.parametrize("taps", [[0.407, 0.815, 0.407], PROAKIS_C.taps, *map(random_taps, range(20))])
@pytest.mark.slow
def test_beam_makes_few_more_errors_than_bcjr(taps):
    channel = kalep.Channel(taps)
    snr_db = next(level for level in np.arange(9.5, 20, 0.5) if ber(channel, level, 50_000, algorithm="beam") < 1.5e-3)
    bits, samples, noise_var = simulate(channel, snr_db, 200_000, seed=1)
    beam, bcjr = (
        np.sum((kalep.equalize(samples, channel, noise_var, algorithm=name) < 0) != bits) for name in ("beam", "bcjr")
    )
    assert 80 < bcjr < 500
    assert beam <= 1.15 * bcjr


def test_beam_llrs_carry_nearly_bcjrs_information():
    bits, samples, noise_var = simulate(PROAKIS_C, 14, 300_000)
    beam, bcjr = (kalep.equalize(samples, PROAKIS_C, noise_var, algorithm=name) for name in ("beam", "bcjr"))
    beam_loss, bcjr_loss = (np.mean(np.logaddexp(0, (2 * bits - 1) * llr)) for llr in (beam, bcjr))
    assert beam_loss < 1.25 * bcjr_loss
    assert np.corrcoef(np.abs(beam), np.abs(bcjr))[0, 1] > 0.8
