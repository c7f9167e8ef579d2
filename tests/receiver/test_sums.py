"""The sums by which a prediction is held against the samples. `test_tracking_oracles.py` has those that fit it."""

import numpy as np
import pytest

from kalep_receiver import sums
from kalep_receiver.sums import SUBBLOCK
from tests.receiver.links import white_noise


@pytest.mark.parametrize("phases", [1, 2])
def test_distances_cover_the_subblocks_that_both_have(phases):
    rng = np.random.default_rng(0)
    first, second = (white_noise(phases * SUBBLOCK * count, rng).reshape(phases, -1) for count in (9, 7))
    energies = np.sum(np.abs(first[:, : 7 * SUBBLOCK] - second) ** 2, axis=0)
    np.testing.assert_allclose(sums.subblock_distances(first, second), energies.reshape(7, -1).mean(axis=1), rtol=1e-5)


@pytest.mark.parametrize("cycles_a_symbol", [-0.45, 0.1, 0.3])
@pytest.mark.parametrize("early", [-0.02, 0.005])
def test_the_timing_sums_give_a_waves_shift_in_symbols(cycles_a_symbol, early):
    """The slope is right to within 5%."""
    times, rate = np.arange(6 * SUBBLOCK) + np.array([[0], [0.5]]), 2 * np.pi * cycles_a_symbol
    along, energies = sums.timing_sums(*(np.cos(rate * (times + shift)).astype("c8") for shift in (0, early)))
    np.testing.assert_allclose(along[1:-1] / energies[1:-1], early, rtol=0.05)
    squares = (rate * np.sin(rate * times)).reshape(2, 6, SUBBLOCK) ** 2
    np.testing.assert_allclose(energies, squares.sum(axis=(0, 2)) * [0, 1, 1, 1, 1, 0], rtol=0.1)


def test_a_rotation_of_a_lopsided_spectrum_is_not_taken_for_a_shift():
    times = np.arange(42 * SUBBLOCK) + np.array([[0], [0.5]])
    waves = (np.exp(2j * np.pi * 0.4 * times) + np.exp(2j * np.pi * 0.15 * times)).astype("c8")
    along, energies = sums.timing_sums(waves, waves * np.complex64(np.exp(0.05j)))
    assert abs(along.sum() / energies.sum()) < 1e-3  # a shift that turned them as far would be 0.029


@pytest.mark.parametrize("step", [0.19, -0.21, 1.3])
def test_rotation_stays_exact_at_high_frequencies_and_after_many_turns(step):
    samples = white_noise(2 * 7 * SUBBLOCK, np.random.default_rng(0)).reshape(2, -1)
    angles = 1e6 + step / 2 * np.arange(samples.size)
    got = sums.rotate(samples, angles.reshape(7, -1).mean(axis=1), 1.0)
    np.testing.assert_allclose(got, samples * np.exp(1j * angles.reshape(-1, 2).T), atol=1e-3)
