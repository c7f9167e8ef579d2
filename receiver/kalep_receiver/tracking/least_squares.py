"""Bayesian least squares for a static channel's taps, from the sums X'WX (`gram`) and X'Wy (`matched`)."""

import numpy as np

from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.lanes.functions import power_of

_ROUNDING = 1e-5  # of the sums, which must not decide what periodic symbols leave open


def posterior(gram: np.ndarray, matched: np.ndarray, priors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The taps' means, and each lag's variance."""
    taps, variances = np.zeros(matched.shape, complex), np.zeros(len(priors))
    _add_posterior(gram, matched, priors, np.zeros((2, *gram.shape), complex), taps, variances)
    return taps, variances


def solve(
    gram: np.ndarray, matched: np.ndarray, priors: np.ndarray, bar: float, rounds: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The taps, the priors as learned in so many rounds, and the power of the taps' error."""
    priors = priors.copy()
    taps, variances = posterior(gram, matched, priors)
    for done in range(1, rounds + 1):
        _learn_priors(taps, variances, bar, done == rounds, priors)
        taps, variances = posterior(gram, matched, priors)
    taps *= variances < 0.95 * priors  # the evidence has next to no say in the others
    return taps, priors, float(variances.sum())


def share_to_keep(
    gram: np.ndarray,
    matched: np.ndarray,
    past_gram: np.ndarray,
    past_matched: np.ndarray,
    priors: np.ndarray,
    share: float,
) -> float:
    """1 while the new evidence agrees with the past. Else the past counts for no more than their difference allows."""
    lags = len(priors)
    now, then = (float(each.trace().real) / lags + 1e-9 for each in (gram, past_gram))
    taps, _ = posterior(past_gram, past_matched, np.maximum(priors, 10 / then))
    miss = matched - taps @ gram.T
    excess = float(np.vdot(miss, miss).real) / (taps.size * share * now * (1 + now / then)) - 1 - 4 / lags**0.5
    return float(1 / (1 + max(excess, 0.0) * (1 + then / now)))


def change(runs: np.ndarray, counts: np.ndarray, powers: np.ndarray, share: float, least: float) -> float:
    """Whether the strong lags differ from run to run by more than noise and `least`, on any of three time scales."""
    strong = runs.compress(powers > 0.03 * powers.max(), axis=2)
    misses = (strong - counts[:, None, None] * strong.sum(axis=0) / (counts.sum() + 1e-30)).reshape(len(runs), -1)
    most, fewest = 0.0, 1e-3 * counts.max()
    for size in 1, 4, 16:
        total, freedom = _scatter(misses, counts, size, fewest)
        expected = max(freedom * strong.shape[2], 1)
        excess = total / (runs.shape[1] * share) - 1.3 * expected
        most = max(most, excess / expected**0.5 if freedom > 0 and excess > least else 0.0)
    return most


@kernel(fastmath=True)
def _add_posterior(
    gram: np.ndarray, matched: np.ndarray, priors: np.ndarray, room: np.ndarray, taps: np.ndarray, variances: np.ndarray
) -> None:
    """Row by row, it finds the Cholesky factor of the posterior precision, its inverse, and what that adds."""
    lower, inverse = room[0], room[1]
    for i in range(len(priors)):
        row, target = lower[i], inverse[i]
        for j in range(i + 1):
            total, other = gram[i, j], lower[j]
            for k in range(j):
                total -= row[k] * np.conj(other[k])
            loaded = max(total.real, 0.0) + _ROUNDING * gram[i, i].real + 1 / priors[i]
            row[j] = total * (1 / other[j].real) if j < i else np.sqrt(loaded)
        target[i] = 1 / row[i].real
        for j in range(i):
            factor, source = -row[j] * target[i].real, inverse[j]
            for k in range(j + 1):
                target[k] += factor * source[k]
        for phase in range(len(matched)):
            total = 0j
            for j in range(i + 1):
                total += target[j] * matched[phase, j]
            for j in range(i + 1):
                taps[phase, j] += np.conj(target[j]) * total
        for j in range(i + 1):
            variances[j] += power_of(target[j])


@kernel(fastmath=True)
def _learn_priors(taps: np.ndarray, variances: np.ndarray, bar: float, is_last: bool, priors: np.ndarray) -> None:
    """Set a lag's prior to the power that the evidence alone gives it, less `bar` times its variance."""
    for lag in range(len(priors)):
        determined, power = max(1 - variances[lag] / priors[lag], 1e-9), 0.0
        for phase in range(len(taps)):
            power += power_of(taps[phase, lag]) / (len(taps) * determined * determined)
        variance = variances[lag] / determined
        wanted = min(max(power - bar * variance, max(0.01 * min(variance, 1e-2), 1e-12)), 4.0)
        priors[lag] = wanted if is_last or wanted > priors[lag] else np.sqrt(wanted * priors[lag])


@kernel(fastmath=True)
def _scatter(misses: np.ndarray, counts: np.ndarray, size: int, fewest: float) -> tuple[float, int]:
    """The weighted squares of the sums over `size` runs at a time, and their degrees of freedom."""
    total, freedom = 0.0, -1
    for first in range(0, len(counts), size):
        runs, count = range(first, min(first + size, len(counts))), 0.0
        for run in runs:
            count += counts[run]
        if count > fewest:
            freedom += 1
            for tap in range(misses.shape[1]):
                miss = 0j
                for run in runs:
                    miss += misses[run, tap]
                total += power_of(miss) / count
    return total, freedom
