"""The tracker's banded and recursive kernels against the dense algebra that they stand for."""

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.linalg import block_diag, toeplitz

from kalep import Profile
from kalep.link import waveform_of
from kalep_receiver import sums
from kalep_receiver.equalization.alphabet import Alphabet
from kalep_receiver.equalization.changing_channel import ChangingChannel, describe_symbols
from kalep_receiver.equalization.normal_equations import PINNED, Structure
from kalep_receiver.lanes.vector import LANES
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import carrier, gains
from kalep_receiver.tracking.evidence import Evidence
from kalep_receiver.tracking.static import StaticChannel


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def gaussian(rng, *shape):
    return ((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)).astype(np.complex64)


def assert_close(got, wanted, share=1e-5):
    """To within this share of the largest entry."""
    np.testing.assert_allclose(got, wanted, rtol=0, atol=share * np.abs(wanted).max())


def block_weights(rng, blocks):
    """With a stretch that is erased, and one in which the weight stays the same."""
    weights = rng.uniform(0.5, 2, blocks).astype(np.float32)
    weights[3:6], weights[8:12] = 0, 1
    return weights


def symbol_matrix(symbols, lags):
    """X: a row for each period, a column for each lag."""
    return toeplitz(symbols[lags - 1 :], symbols[lags - 1 :: -1]).astype(complex)


@pytest.mark.parametrize(("phases", "lags"), [(1, 1), (2, 5), (2, 23)])
def test_convolution_correlation_and_gram_are_matrix_products(rng, phases, lags):
    blocks, run = 21, 4
    periods = SUBBLOCK * blocks
    symbols, samples = gaussian(rng, periods + lags - 1), gaussian(rng, phases, periods)
    taps, weights = gaussian(rng, phases, lags), block_weights(rng, blocks)
    taps[:, 1::3] = 0
    x, w = symbol_matrix(symbols, lags), np.repeat(weights, SUBBLOCK)
    run_of = np.arange(periods) // (SUBBLOCK * run)

    assert_close(sums.convolve(taps, symbols, periods), taps @ x.T)
    assert_close(sums.gram(weights, symbols, lags), x.conj().T @ np.diag(w) @ x)
    by_run = [(samples * w * (run_of == number)) @ x.conj() for number in np.unique(run_of)]
    assert_close(sums.correlate(samples, weights, symbols, lags, run), by_run)


def test_sums_by_block(rng):
    blocks, lags = 9, 5
    first, second = gaussian(rng, 2, 2, SUBBLOCK * blocks)
    powers, variances = rng.random(lags), rng.random(SUBBLOCK * blocks + lags - 1).astype(np.float32)
    adding = np.kron(np.eye(blocks), np.ones(SUBBLOCK))

    assert_close(sums.subblock_products(first, second), adding @ np.sum(first.conj() * second, axis=0))
    assert_close(sums.subblock_powers(first), adding @ np.sum(np.abs(first) ** 2, axis=0) / SUBBLOCK)
    assert_close(
        sums.interference(powers, variances, blocks), adding @ symbol_matrix(variances, lags) @ powers / SUBBLOCK
    )


@pytest.mark.parametrize("phases", [1, 2])
def test_rotation_by_a_steady_frequency_is_exact_at_every_sample(rng, phases):
    blocks = 7
    samples, factors = gaussian(rng, phases, SUBBLOCK * blocks), 0.7
    angles = 0.4 + 0.03 * np.arange(samples.size)
    middles = angles.reshape(blocks, -1).mean(axis=1)
    assert_close(sums.rotate(samples, middles, factors), samples * factors * np.exp(1j * angles.reshape(-1, phases).T))


@pytest.mark.parametrize("cycles_a_symbol", [-0.45, 0.1, 0.3, 0.5])
def test_slopes_are_the_derivative_within_the_band(cycles_a_symbol):
    wave = np.exp(2j * np.pi * cycles_a_symbol * (np.arange(40) + np.array([[0], [0.5]])))
    slopes = sums.slopes(wave.astype(np.complex64))
    assert_close(slopes[:, 2:-2], 2j * np.pi * cycles_a_symbol * wave[:, 2:-2], 0.05)


def spline_matrix(times, knots):
    """Uniform cubic B-splines, of which the second peaks at time 0."""
    return BSpline.design_matrix(times, np.arange(-3.0, knots + 1), 3).toarray()


def knot_covariance(knots):
    """A Gaussian spectrum's first four correlations, at six knots to a period, continued by Yule and Walker."""
    deviation = 0.5 / 6
    correlation = list(np.exp(-2 * (np.pi * deviation * np.arange(4)) ** 2) + 1e-5 * np.eye(4)[0])
    predictor = np.linalg.solve(toeplitz(correlation[:3]), correlation[1:])
    while len(correlation) < knots:
        correlation.append(predictor @ correlation[:-4:-1])
    return toeplitz(correlation)


@pytest.mark.parametrize(("paths", "spread"), [(1, 1e-4), (2, 4e-3), (3, 1e-2)])
def test_the_gain_smoother_gives_the_gaussian_posterior(rng, paths, spread):
    blocks = 40
    periods = SUBBLOCK * blocks
    responses, samples = gaussian(rng, paths, 2, periods), gaussian(rng, 2, periods)
    weights, powers = block_weights(rng, blocks), rng.uniform(0.5, 1, paths)
    solution = gains.smooth(gains.subblock_sums(responses, samples, weights), spread, periods)

    knots = len(solution.knots)
    middles = spline_matrix(np.arange(periods).reshape(blocks, -1).mean(axis=1) * 6 * spread, knots)
    design = np.einsum("ipt,tk->ptik", responses, np.repeat(middles, SUBBLOCK, axis=0)).reshape(samples.size, -1)
    weighted = design.conj().T * np.tile(np.repeat(weights, SUBBLOCK), 2)
    prior, matched = block_diag(*[knot_covariance(knots)] * paths), weighted @ samples.ravel()
    widening = np.eye(len(prior)) + prior @ weighted @ design
    covariance = np.linalg.solve(widening, prior)
    mean = covariance @ matched

    wanted = spline_matrix(np.arange(periods) * 6 * spread, knots) @ mean.reshape(paths, knots).T
    assert_close(solution.gains(periods), wanted.T, 1e-4)
    reading = np.kron(np.eye(paths), middles)
    variances = np.diag(reading @ covariance @ reading.T).real.reshape(paths, blocks)
    assert_close(solution.errors(powers, blocks), powers @ variances, 1e-4)
    over_noise_alone = (matched.conj() @ mean).real - np.linalg.slogdet(widening)[1]
    assert solution.log_likelihood == pytest.approx(over_noise_alone, abs=1e-3)


def test_paths_add_up_with_their_gains(rng):
    responses, each = gaussian(rng, 3, 2, 48), gaussian(rng, 3, 48)
    assert_close(gains.combine(responses, each), np.einsum("ipt,it->pt", responses, each))


def phase_covariance(first_variances, step_variances, blocks):
    """Phase, frequency and drift each get a kick at every block, and a kick grows as a polynomial in time."""
    age = np.subtract.outer(np.arange(blocks), np.arange(blocks))
    covariance = np.zeros((blocks, blocks))
    for growth, first, step in zip((age**0, age, age**2 / 2), first_variances, step_variances, strict=True):
        effect = np.tril(growth)
        covariance += effect @ np.diag([first] + [step] * (blocks - 1)) @ effect.T
    return covariance


@pytest.mark.parametrize("favoured", [0, 6, 9, 15])
def test_the_carrier_smoother_is_gaussian_regression_under_the_likeliest_hypothesis(rng, favoured):
    blocks, frequency, drift, variances = 60, 0.02, -1e-4, (1e-5, 1e-9)
    energies = 30 * block_weights(rng, blocks).astype(float)
    seen = energies > 0
    noise = 0.5 / energies[seen]
    misses = np.zeros(blocks)
    misses[seen] = 0.2 + 0.002 * np.flatnonzero(seen) + rng.normal(0, np.sqrt(noise))
    belief = carrier.Carrier(frequency, drift, *variances, scores=1e3 * np.eye(LANES)[favoured]).predicted(1.0, blocks)
    got = belief.updated(energies * (1 + 1j * np.tan(misses)), energies, may_step=True)

    priors = [
        phase_covariance((3, variances[0], variances[1] + first_drift), steps, blocks)
        for steps, first_drift in zip(carrier._STEPS.T, carrier._FIRST_DRIFT, strict=True)
    ]
    totals = [prior[np.ix_(seen, seen)] + np.diag(noise) for prior in priors]
    evidence = [
        -(np.linalg.slogdet(total / noise)[1] + misses[seen] @ np.linalg.solve(total, misses[seen])) / 2
        for total in totals
    ]
    np.testing.assert_allclose(got.evidence, evidence, atol=0.01)

    prior, times = priors[favoured], np.arange(blocks)
    regression = np.linalg.solve(totals[favoured], prior[seen]).T
    assert_close(got.phases, 1 + frequency * times + drift * times**2 / 2 + regression @ misses[seen], 1e-7)
    assert got.variances[-1] == pytest.approx((prior - regression @ prior[seen])[-1, -1], rel=1e-5)


def evidence_of(taps, rng, blocks=40, noise_var=0.1):
    """With X'WX and X'Wy, where y has a column for each phase."""
    symbols, weights = gaussian(rng, SUBBLOCK * blocks + taps.shape[1] - 1), np.full(blocks, 1 / noise_var, np.float32)
    weights[3:6] = 0
    x = symbol_matrix(symbols, taps.shape[1])
    samples = (taps @ x.T + np.sqrt(noise_var) * gaussian(rng, len(taps), len(x))).astype(np.complex64)
    weighted = x.conj().T * np.repeat(weights, SUBBLOCK)
    return Evidence(samples, symbols, weights, 1.0), weighted @ x, weighted @ samples.T


def fit(channel, evidence, rounds=0):
    """With no rounds, the priors stay as they are."""
    return channel.fitted(evidence, channel.predict(evidence.symbols, evidence.samples.shape[1]), rounds)


def test_a_fixed_channel_is_ridge_regression_from_any_first_guess(rng):
    priors = np.geomspace(1, 1e-3, 7)
    evidence, gram, matched = evidence_of(gaussian(rng, 2, 7) * np.sqrt(priors), rng)
    covariance = np.linalg.inv(gram + np.diag(1 / priors))
    for start in StaticChannel.unknown(2, priors), StaticChannel(gaussian(rng, 2, 7), priors):
        got = fit(start, evidence)
        assert_close(got.taps, (covariance @ matched).T, 1e-4)
        assert got.error == pytest.approx(2 * np.trace(covariance).real, rel=1e-4)


@pytest.mark.parametrize(("is_the_same", "kept", "share"), [(True, 0.9, 1e-4), (False, 0, 2e-3)])
def test_the_last_frame_counts_only_if_the_channel_is_the_same(rng, is_the_same, kept, share):
    taps = gaussian(rng, 2, 2, 7)
    earlier, earlier_gram, earlier_matched = evidence_of(taps[0], rng)
    later, gram, matched = evidence_of(taps[0 if is_the_same else 1], rng)
    got = fit(fit(StaticChannel.unknown(2, np.ones(7)), earlier).carried(), later)
    wanted = np.linalg.solve(gram + kept * earlier_gram + np.eye(7), matched + kept * earlier_matched)
    assert_close(got.taps, wanted.T, share)


def test_learned_priors_come_near_least_squares_on_the_true_lags(rng):
    held, taps = [4, 17], np.zeros((2, 40), complex)
    taps[:, held] = [[1, 0.5j], [0.7, -0.4]]
    learned = told = 0
    for _ in range(20):
        evidence, gram, matched = evidence_of(taps, rng)
        learned += np.sum(np.abs(fit(StaticChannel.unknown(2, np.ones(40)), evidence, rounds=4).taps - taps) ** 2)
        told += np.sum(np.abs(np.linalg.solve(gram[np.ix_(held, held)], matched[held]).T - taps[:, held]) ** 2)
    assert learned < 3 * told  # least squares on all 40 lags has 20 times the error


@pytest.mark.parametrize(("paths", "phases"), [(0, 1), (0, 2), (1, 1), (3, 2)])
@pytest.mark.parametrize(("name", "axes"), [("bpsk", 1), ("qpsk", 2)])
def test_the_normal_equations_of_a_changing_channel(rng, name, axes, paths, phases):
    """No paths stands for one shape without gains. The last windows run past the end of the samples."""
    count, memory, lead, window = 70, 3, 5, 20
    shapes, samples = gaussian(rng, max(paths, 1), phases, memory + 1), gaussian(rng, count, phases)
    path_gains, weights = gaussian(rng, count, paths), rng.random(count) * (rng.random(count) > 0.1)
    kinds = rng.choice(["data", "known", "open"], lead + count, p=[0.7, 0.2, 0.1])
    rotations = np.exp(2j * np.pi * rng.random(len(kinds))) * (kinds == "data")
    rows = np.c_[weights, np.hstack([samples, path_gains]).view(np.float32)].astype(np.float32)
    alphabet = Alphabet.axis(waveform_of(Profile(modulation=name)).modulation, axes)
    structure = Structure(alphabet, memory, 100.0, 0, 0.0, is_estimated=True)
    channel = ChangingChannel(structure, shapes, rows, describe_symbols(rotations, kinds == "open", axes), lead)
    starts = 4 * np.arange(LANES)
    got = channel.equations(starts, window)

    taps = np.tensordot(path_gains if paths else np.ones((count, 1)), shapes, 1)
    whole = np.zeros((count, phases, len(kinds) + window), complex)
    for t in range(count):
        whole[t][:, lead + t - np.arange(memory + 1)] = taps[t]
    whole[:, :, : len(kinds)] *= np.where(kinds == "open", 1, rotations)
    pins = np.r_[np.select([kinds == "known", kinds == "open"], [PINNED, axes]), np.zeros(window)]
    for lane, start in enumerate(starts):
        heard, symbols = slice(start, start + window), slice(lead + start - memory, lead + start + window)
        h = np.kron(whole[heard, :, symbols].reshape(-1, window + memory), [1, 1j][:axes])
        weighted = h.conj().T * np.repeat(weights[heard], phases)
        gram = (weighted @ h).real
        band = np.array([np.r_[np.zeros(j), np.diag(gram, -j)] for j in range(structure.order + 1)]).T
        assert_close(got.grams[0, : len(band), :, lane], band)
        assert_close(got.matched[0, :, lane], (weighted @ samples[heard].ravel()).real)
        assert np.array_equal(got.pins[0, :, lane], np.repeat(pins[symbols], axes))
