import numpy as np
import pytest

import kalep
from tests import oracles
from tests.signals import COMPLEX, IIR, PROAKIS_C, simulate


def random_channel(seed):
    rng = np.random.default_rng(seed)
    poles = rng.uniform(0.3, 0.95) * np.exp(np.array([1j, -1j]) * rng.uniform(0, np.pi))
    denominator = [[1], np.poly(poles).real, np.poly([*poles, 0.6]).real][seed % 3]
    return kalep.Channel(rng.standard_normal([5, 2, 3, 15, 5, 1][seed]), denominator)


REAL_CHANNELS = [PROAKIS_C, IIR, kalep.Channel([1], [2, -1.98]), *map(random_channel, range(6))]
ALPHAS = (0.1, 0.2, 0.3, 0.4)


def assert_close(llr, expected, tolerance=3e-3):
    np.testing.assert_allclose(llr, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("channel", REAL_CHANNELS)
@pytest.mark.parametrize("algorithm", ["ep", "ep-a"])
def test_ep_is_dense_ep(channel, algorithm):
    _, samples, noise_var = simulate(channel, 12, 60)
    expected = oracles.dense_ep(samples, channel, noise_var, "bpsk", ALPHAS, sequential=algorithm == "ep")
    assert_close(kalep.equalize(samples, channel, noise_var, algorithm=algorithm, alphas=ALPHAS), expected)


@pytest.mark.parametrize(
    ("channel", "modulation", "snr_db"),
    [
        (PROAKIS_C, "bpsk", 8),
        (COMPLEX, "bpsk", 2),
        (COMPLEX, "qpsk", 6),
        (COMPLEX, "qam16", 12),
        (COMPLEX, "qam64", 18),
        (PROAKIS_C, "pam4", 15),
        (kalep.Channel([1, 0.5j], [1, -0.5 + 0.6j]), "qpsk", 8),
        (kalep.Channel([1j], [1, 0.7j]), "bpsk", 3),
    ],
)
def test_ep_with_priors_is_dense_ep(channel, modulation, snr_db):
    bits, samples, noise_var = simulate(channel, snr_db, 30, modulation)
    prior = 1 - 2 * bits + np.sqrt(2) * np.random.default_rng(1).standard_normal(len(bits))
    llr = kalep.equalize(samples, channel, noise_var, modulation, prior=prior, alphas=ALPHAS)
    assert_close(llr, oracles.dense_ep(samples, channel, noise_var, modulation, ALPHAS, prior))


@pytest.mark.parametrize("channel", REAL_CHANNELS)
def test_lmmse_is_a_kalman_smoother_across_windows(channel):
    _, samples, noise_var = simulate(channel, 12, 1500)
    expected = oracles.kalman_smoother(samples, channel, noise_var)
    assert_close(kalep.equalize(samples, channel, noise_var, algorithm="lmmse", window=200, overlap=200), expected)
    with_defaults = kalep.equalize(samples, channel, noise_var, algorithm="lmmse")
    assert np.linalg.norm(with_defaults - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("channel", "modulation", "symbols"),
    [
        (PROAKIS_C, "bpsk", 12),
        (PROAKIS_C, "bpsk", 1),
        (PROAKIS_C, "pam4", 6),
        (COMPLEX, "qpsk", 6),
        (kalep.Channel([1, 0.5j]), "qam16", 3),
    ],
)
def test_bcjr_is_the_sum_over_all_sequences(channel, modulation, symbols):
    bits, samples, noise_var = simulate(channel, 8, symbols, modulation)
    prior = 2 * np.random.default_rng(2).standard_normal(len(bits))
    llr = kalep.equalize(samples, channel, noise_var, modulation, "bcjr", prior)
    assert_close(llr, oracles.enumerate_symbols(samples, channel, noise_var, modulation, prior), 1e-3)


@pytest.mark.parametrize("channel", [PROAKIS_C, pytest.param(IIR, marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(5))
def test_a_beam_that_holds_every_path_finds_the_likeliest(channel, seed):
    _, samples, noise_var = simulate(channel, 3, 3, seed=seed)
    llr = kalep.equalize(samples, channel, noise_var, algorithm="beam", beam_width=8, overlap=0)
    assert_close(llr, oracles.enumerate_symbols(samples, channel, noise_var, "bpsk", np.zeros(3), np.max))
    prior = np.random.default_rng(seed).standard_normal(3)
    llr = kalep.equalize(samples, channel, noise_var, algorithm="beam", prior=prior, beam_width=8, overlap=0)
    assert_close(llr, oracles.enumerate_symbols(samples, channel, noise_var, "bpsk", prior))


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_a_shared_factor_gives_the_llrs_of_windows_that_eliminate_for_themselves(modulation):
    channel = kalep.Channel(np.random.default_rng(0).normal(size=(14, 2)) @ [1, 1j])
    _, samples, noise_var = simulate(channel, 12, 3000, modulation)
    shared = kalep.equalize(samples, channel, noise_var, modulation, "lmmse")
    own = kalep.equalize(samples, channel, noise_var, modulation, "lmmse", rotation_deg=[0])
    assert shared == pytest.approx(own, abs=0.01)
