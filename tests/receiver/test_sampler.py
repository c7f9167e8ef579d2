"""A block's samples at its own clock, against the waves that they were taken from."""

import numpy as np
import pytest

from kalep_receiver.conditioning.sampling import Sampler
from tests.receiver.links import white_noise

PERIODS = 200


def wave(cycles_a_symbol, times):
    return np.exp(1j * np.pi * cycles_a_symbol * times).astype(np.complex64)


def times_of(start, step):
    return (start + step * np.arange(2 * PERIODS)).reshape(-1, 2).T


@pytest.mark.parametrize("rolloff", [0.1, 0.35])
@pytest.mark.parametrize(("start", "step"), [(40, 1), (33.37, 1.00003), (50.9, 0.995)])
def test_the_signals_band_is_interpolated_to_within_50_db(rolloff, start, step):
    for frequency in np.linspace(-1, 1, 21) * (0.86 + rolloff) / 2:
        got = Sampler(2, rolloff).sample(wave(frequency, np.arange(600)), start, step, PERIODS)
        assert np.abs(got - wave(frequency, times_of(start, step))).max() < 10**-2.5


@pytest.mark.parametrize("frequency", [-1, -0.9, 0.87, 0.95])
def test_what_lies_beyond_the_band_is_55_db_down(frequency):
    assert np.abs(Sampler(2, 0.35).sample(wave(frequency, np.arange(600)), 40.3, 1, PERIODS)).max() < 10**-2.75


@pytest.mark.parametrize("sampler", [Sampler(1, 0.35), Sampler(2, 0.1), Sampler(2, 0.8), Sampler(2, 0.35, True)])
def test_it_knows_how_much_noise_a_period_holds(sampler):
    periods = 40_000
    got = sampler.sample(white_noise(2 * periods + 200, np.random.default_rng(0)), 50, 1, periods)
    assert np.sum(np.abs(got) ** 2) / periods == pytest.approx(sampler.dimensions, rel=4 / periods**0.5)


@pytest.mark.parametrize(("start", "step"), [(10, 4), (7.3, 4), (12.85, 2.5), (5.5, 3.3)])
def test_rectangular_pulses_get_the_mean_over_half_a_symbol(start, step):
    """Each sample is held for twenty ticks around its own time."""
    samples = white_noise(1700, np.random.default_rng(0))
    first = round(20 * (start + 0.5 - step / 2))
    ticks = np.repeat(samples, 20)[first:][: 2 * PERIODS * round(20 * step)]
    got = Sampler(2, 0.35, integrates=True).sample(samples, start, step, PERIODS)
    np.testing.assert_allclose(got, ticks.reshape(PERIODS, 2, -1).mean(axis=2).T, atol=1e-5)
