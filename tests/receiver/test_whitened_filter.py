"""The whitened matched filter, against polynomial roots and against what it makes of symbols and noise."""

import numpy as np
import pytest

from kalep_receiver.tracking.static import StaticChannel
from kalep_receiver.tracking.whitened_filter import design
from tests import radios
from tests.receiver.links import white_noise

PERIODS, SETTLED = 8000, slice(200, -200)
DENSITY, ALLOWED = 1e-3, 1e-5
SYMBOLS = np.random.default_rng(0).choice(radios.POINTS["qpsk"], PERIODS)
CHANNELS = [[[1, 0.5j]], [[0.4, -1]], [[0.3, 1, 0, -0.4j]], [[0.2, 1, 0.3j], [0.7, 0.6 + 0.2j, -0.1]]]


def channel_of(taps, image=None):
    taps = np.array(taps, np.complex64)
    return StaticChannel(taps, np.ones(taps.shape[1]), image=image and channel_of(image))


def through(taps, symbols):
    return np.array([np.convolve(symbols, row)[:PERIODS] for row in taps], np.complex64)


def unexplained(filter, samples):
    return np.mean(np.abs(filter.apply(samples, PERIODS) - through([filter.taps], SYMBOLS)[0])[SETTLED] ** 2)


@pytest.mark.parametrize("taps", CHANNELS, ids=str)
def test_it_leaves_the_minimum_phase_channel_of_the_same_spectrum(taps):
    correlation = sum(np.correlate(row, row, "full") for row in np.array(taps, complex))
    roots = np.roots(correlation)
    wanted = np.poly(roots[np.abs(roots) < 1])
    wanted = wanted * np.linalg.norm(taps) / np.linalg.norm(wanted)
    filter = design(channel_of(taps), DENSITY, ALLOWED)
    np.testing.assert_allclose(filter.taps, wanted, atol=ALLOWED**0.5)
    assert unexplained(filter, through(taps, SYMBOLS)) < 2 * ALLOWED


@pytest.mark.parametrize("taps", CHANNELS, ids=str)
def test_white_noise_stays_white_and_as_strong(taps):
    noise = white_noise(len(taps) * PERIODS, np.random.default_rng(1)).reshape(len(taps), -1)
    out = design(channel_of(taps), DENSITY, ALLOWED).apply(noise, PERIODS)
    correlation = [np.vdot(out, np.roll(out, lag)) / PERIODS for lag in range(8)]
    np.testing.assert_allclose(correlation, np.eye(8)[0], atol=4 / PERIODS**0.5)


def test_an_image_is_cancelled_to_below_the_noise_and_its_rest_is_declared():
    taps, image = CHANNELS[-1], [[0.05j, 0.15, 0], [-0.1, 0.1j, 0.05]]
    samples = through(taps, SYMBOLS) + through(image, SYMBOLS.conj())
    aware, unaware = (design(channel_of(taps, each), DENSITY, ALLOWED) for each in (image, None))
    assert unexplained(aware, samples) < DENSITY < unexplained(unaware, samples)
    assert aware.left_out == pytest.approx(unexplained(aware, samples), abs=ALLOWED)


@pytest.mark.parametrize("taps", CHANNELS[:3], ids=str)
def test_a_disturbance_is_spread_as_the_filter_spreads_it(taps):
    filter, impulse = design(channel_of(taps), DENSITY, ALLOWED), np.eye(1, 400, 200, np.complex64)
    np.testing.assert_allclose(filter.spread(impulse[0].real), np.abs(filter.apply(impulse, 400)) ** 2, atol=1e-3)


def test_it_serves_until_the_channel_or_the_noise_has_changed():
    filter = design(channel_of([[1, 0.5j]]), DENSITY, ALLOWED)
    assert filter.suits(channel_of([[1, 0.501j]]), 1.1 * DENSITY, ALLOWED)
    assert not filter.suits(channel_of([[1, 0.51j]]), DENSITY, ALLOWED)
    assert not filter.suits(channel_of([[1, 0.5j]], [[0.1, 0]]), DENSITY, ALLOWED)
    assert not any(filter.suits(filter.channel, factor * DENSITY, ALLOWED) for factor in (0.5, 2))
