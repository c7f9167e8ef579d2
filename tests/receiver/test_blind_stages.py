"""The parts of the blind start, on arrays."""

import numpy as np
import pytest
from scipy import integrate, stats

from kalep_receiver.acquisition import lines
from kalep_receiver.acquisition.mixture import Mixture
from kalep_signal.modulation import Modulation
from tests.receiver.links import white_noise

COUNT = 4096


def noisy_points(name, snr_db, rng):
    points = Modulation.named(name).points
    return (rng.choice(points, COUNT) + 10 ** (-snr_db / 20) * white_noise(COUNT, rng)).astype(np.complex64)


@pytest.mark.parametrize(("name", "snr_db"), [("qpsk", 5), ("psk8", 15), ("qam16", 18)])
def test_a_mixture_finds_gain_and_noise(name, snr_db):
    gain, rng = 0.3 * np.exp(0.1j), np.random.default_rng(0)
    mixture = Mixture.fitted(noisy_points(name, snr_db, rng) * np.complex64(gain), Modulation.named(name).points)
    assert mixture.gain == pytest.approx(gain, rel=0.06)
    assert 10 * np.log10(mixture.snr) == pytest.approx(snr_db, abs=0.7)  # three deviations, for 1024 weak values


def test_a_mixture_finds_the_size_of_qam_from_a_pattern_of_mostly_outer_points():
    points, rng = Modulation.named("qam16").points, np.random.default_rng(0)
    values = np.resize(points[[0, 0, 2, 8, 10, 0, 1, 5, 8, 7]], COUNT) + 0.05 * white_noise(COUNT, rng)
    assert abs(Mixture.fitted(values.astype(np.complex64), points).gain) == pytest.approx(1, abs=0.02)


def test_the_evidence_for_bpsk_is_its_divergence_from_a_gaussian():
    deviation, rng = 0.5, np.random.default_rng(0)

    def density(x):
        return stats.norm.pdf(x, [-1, 1], deviation).mean()

    def integrand(x):
        return density(x) * np.log(density(x) / stats.norm.pdf(x, 0, np.hypot(1, deviation)))

    values = rng.choice([-1, 1], 10 * COUNT) + rng.normal(0, deviation, 10 * COUNT)
    evidence = Mixture(np.array([1, -1], np.float32), 1.0, deviation**2).evidence(values)
    assert evidence.mean() == pytest.approx(integrate.quad(integrand, -6, 6)[0], abs=0.01)


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "qam16"])
def test_noise_gives_no_evidence_and_no_carrier(name):
    modulation, values = Modulation.named(name), white_noise(COUNT, np.random.default_rng(0)).astype(np.complex64)
    assert Mixture.fitted(values, modulation.points).evidence(values).sum() < 0
    powers = lines.without_data(values, modulation)
    assert lines.carrier_chirp(powers, lines.order_of(modulation), -0.1, 0.1).strength < lines.LEAST_LINE


@pytest.mark.parametrize(("name", "snr_db"), [("bpsk", 3), ("qpsk", 10)])
@pytest.mark.parametrize("drift", [0, 3e-6, -2.4e-4])
def test_a_drifting_carrier_is_found(name, snr_db, drift):
    modulation, times = Modulation.named(name), np.arange(1024)
    truth = lines.Chirp(0.01 - 512 * drift, drift, 0)
    values = noisy_points(name, snr_db, np.random.default_rng(0))[:1024] * truth.phasors(times)
    found = lines.carrier_chirp(lines.without_data(values, modulation), lines.order_of(modulation), -0.02, 0.02)
    assert np.std(found.phases(times) - truth.phases(times)) < 0.15


def test_a_clock_is_found_from_its_line():
    time, offset, counts = 0.3, 0.004, np.arange(COUNT)
    line = np.exp(-2j * np.pi * (time + offset * counts) / (1 + offset)) + 2 * white_noise(
        COUNT, np.random.default_rng(0)
    )
    clock = lines.clock_of(line)
    assert clock.offset == pytest.approx(offset, abs=0.1 / COUNT)
    assert clock.time == pytest.approx(time, abs=0.05)
