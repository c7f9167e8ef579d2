"""8PSK, a user's own points, and a known rotation of each symbol."""

import numpy as np
import pytest
from scipy.integrate import quad

import kalep
from tests import oracles
from tests.receiver.test_against_oracles import ALPHAS, assert_close
from tests.signals import COMPLEX, IIR, PROAKIS_C, ber, bits_per_symbol, cut_at_random, modulate, q, through, tolerance
from tests.sweep.sweeping import rows_of

RNG = np.random.default_rng(0)
APSK = np.r_[np.exp(0.5j * np.pi * (np.arange(4) + 0.5)), 2.6 * np.exp(1j * np.pi * (np.arange(12) + 0.5) / 6)]
APSK = RNG.permutation(APSK / np.sqrt(np.mean(np.abs(APSK) ** 2)))
CROSS = np.array([i + 1j * q for i in range(-5, 6, 2) for q in range(-5, 6, 2) if abs(i * q) < 25]) / 20**0.5
ON_OFF = np.array([0, 2**0.5])
DEGREES = 45.0 * RNG.integers(0, 8, 7)
LONG = kalep.Channel(RNG.standard_normal(30).view(complex))


def turned(channel, modulation, snr_db, symbols, degrees=None):
    """The bits, the samples, the noise variance and each symbol's factor."""
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, symbols * bits_per_symbol(modulation))
    turns = 1 if degrees is None else np.exp(1j * np.radians(np.resize(degrees, symbols)))
    return bits, *through(channel, modulate(bits, modulation) * turns, snr_db, rng), turns


@pytest.mark.parametrize(
    ("channel", "modulation", "snr_db", "degrees", "has_prior"),
    [
        (COMPLEX, "psk8", 11, None, True),
        (PROAKIS_C, "psk8", 13, DEGREES, False),
        pytest.param(kalep.Channel([1, 0.5j], [1, -0.5 + 0.6j]), "psk8", 11, None, True, marks=pytest.mark.slow),
        pytest.param(COMPLEX, APSK, 13, DEGREES, True, marks=pytest.mark.slow),
        (COMPLEX, "qam16", 12, None, False),
    ],
)
def test_the_complex_kernel_is_dense_sequential_ep(channel, modulation, snr_db, degrees, has_prior):
    bits, samples, noise_var, turns = turned(channel, modulation, snr_db, 30, degrees)
    prior = 1 - 2 * bits + np.sqrt(2) * np.random.default_rng(1).standard_normal(len(bits)) if has_prior else None
    llr = kalep.equalize(samples, channel, noise_var, modulation, prior=prior, alphas=ALPHAS, rotation_deg=degrees)
    assert_close(llr, oracles.dense_circular_ep(samples, channel, noise_var, modulation, ALPHAS, prior, turns))


@pytest.mark.parametrize("modulation", ["psk8", "qam16"])
def test_a_shared_factor_gives_the_dense_lmmse_on_a_long_channel(modulation):
    _, samples, noise_var, _ = turned(LONG, modulation, 15, 50)
    llr = kalep.equalize(samples, LONG, noise_var, modulation, "lmmse")
    assert_close(llr, oracles.dense_circular_ep(samples, LONG, noise_var, modulation, [0]))


@pytest.mark.parametrize(
    ("modulation", "symbols", "degrees"),
    [
        ("psk8", 4, None),
        ("psk8", 4, DEGREES),
        (APSK, 3, DEGREES),
        (ON_OFF, 10, None),
        ("bpsk", 10, DEGREES),
        ("qpsk", 5, DEGREES),
    ],
)
def test_bcjr_is_the_sum_over_all_sequences(modulation, symbols, degrees):
    channel = kalep.Channel(COMPLEX.taps[:3])
    bits, samples, noise_var, turns = turned(channel, modulation, 8, symbols, degrees)
    prior = 2 * np.random.default_rng(2).standard_normal(len(bits))
    llr = kalep.equalize(samples, channel, noise_var, modulation, "bcjr", prior, rotation_deg=degrees)
    assert_close(llr, oracles.enumerate_symbols(samples, channel, noise_var, modulation, prior, turns=turns), 1e-3)


def test_psk8_matches_theory_on_awgn():
    snr = 10**1.2

    def density(angle):
        along = np.sqrt(2 * snr) * np.cos(angle)
        return np.exp(-snr) / (2 * np.pi) + along * np.exp(along**2 / 2 - snr) * q(-along) / np.sqrt(2 * np.pi)

    sectors = [quad(density, (k - 0.5) * np.pi / 4, (k + 0.5) * np.pi / 4)[0] for k in range(8)]
    expected = np.dot(sectors, [0, 1, 2, 2, 2, 2, 2, 1]) / 3
    assert ber(kalep.Channel([1]), 12, 200_000, "psk8") == pytest.approx(expected, abs=tolerance(expected, 600_000))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ep", "beam"])
def test_psk8_on_the_five_complex_taps(algorithm):
    assert 0 < ber(COMPLEX, 16, 500_000, "psk8", algorithm) <= 4.5e-4


@pytest.mark.parametrize("algorithm", ["lmmse", "ep", "beam", "dfe"])
@pytest.mark.parametrize(
    ("channel", "modulation", "degrees"),
    [
        (COMPLEX, "psk8", DEGREES),
        pytest.param(COMPLEX, 3 * CROSS, None, marks=pytest.mark.slow),
        pytest.param(IIR, "qpsk", [0, 45], marks=pytest.mark.slow),
        pytest.param(LONG, ON_OFF, None, marks=pytest.mark.slow),
    ],
)
def test_any_constellation_streams_without_errors(algorithm, channel, modulation, degrees):
    bits, samples, noise_var, _ = turned(channel, modulation, 40, 3000, degrees)
    llr = kalep.equalize(samples, channel, noise_var, modulation, algorithm, rotation_deg=degrees)
    assert np.array_equal(llr[:-200] < 0, bits[:-200])
    equalizer = kalep.Equalizer(channel, noise_var, modulation, algorithm, rotation_deg=degrees)
    parts = [*map(equalizer.process, cut_at_random(samples, np.random.default_rng(0))), equalizer.flush()]
    assert np.array_equal(np.concatenate(parts), llr)


def test_the_link_sends_a_table_of_points_at_unit_energy_and_turns_them(tmp_path):
    (tmp_path / "link.toml").write_text('rotation_deg = [0, 90]\n[modulation]\n11 = -2\n00 = 2\n01 = "2j"\n10 = "-2j"')
    profile = kalep.Profile.load(tmp_path / "link.toml")
    assert kalep.transmit([0, 0, 0, 0, 0, 1, 1, 0], profile) == pytest.approx([1, 1j, 1j, 1])
    psk8 = kalep.transmit([0, 0, 0, 0, 0, 1, 0, 1, 1, 0, 1, 0, 1, 1, 0], kalep.Profile(modulation="psk8"))
    assert np.angle(psk8[:4]) == pytest.approx(np.pi / 4 * np.arange(4)) and psk8[4] == pytest.approx(-1)


def test_a_coded_sweep_takes_points_and_a_rotation():
    link = {"modulation": APSK, "rotation_deg": DEGREES, "code": "k7", "taps": COMPLEX.taps}
    low, high = rows_of(snr_db="6,14", max_bits=20_000, **link)
    assert low["ber"] > 0.05 and high["ber"] == 0 < high["raw_ber"]


@pytest.mark.parametrize(
    ("points", "cause"),
    [([1, -1, 1j], "2, 4, 8"), ([1, 1], "differ"), ({"0": 1, "10": -1}, "each label"), (np.arange(128), "64 points")],
)
def test_bad_points(points, cause):
    for call in lambda: kalep.equalize([1], PROAKIS_C, 1, points), lambda: kalep.Profile(modulation=points):
        with pytest.raises(ValueError, match=f"modulation must .*{cause}"):
            call()
