"""The gains of the paths over time: a Kalman smoother in information form, solved as one banded system.

Each gain is a cubic spline through knots, six to a Doppler period. From knot to knot it is an autoregressive process
of order 3 and unit variance, fitted to a Gaussian spectrum. Spline and process both tie a knot to its three neighbours,
so with r paths the system has a half-bandwidth of 4r - 1.
"""

from typing import NamedTuple

import numpy as np

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import power_of, scaled, times_j
from kalep_receiver.lanes.intrinsics import swap, where
from kalep_receiver.lanes.vector import LANES, Lanes, vectors, view
from kalep_receiver.sums import SUBBLOCK, places, subblock_products

_KNOTS_A_PERIOD = 6
_IS_Q = (np.arange(LANES, dtype=np.float32) % 2).reshape(1, LANES)


def _innovation_filters() -> np.ndarray:
    """Row i whitens a knot, given the i before it."""
    lags = np.subtract.outer(np.arange(4), np.arange(4))
    correlation = np.exp(-0.5 * (np.pi * lags / _KNOTS_A_PERIOD) ** 2) + 1e-5 * np.eye(4)
    return np.linalg.inv(np.linalg.cholesky(correlation))


_FILTERS = _innovation_filters()


class Solution(NamedTuple):
    knots: np.ndarray  # (knot, path)
    factor: np.ndarray  # of the posterior precision, by rows that end on the diagonal
    step: float  # periods between knots
    log_likelihood: float

    def gains(self, periods: int) -> np.ndarray:
        """(path, period)"""
        return _evaluate(self.knots, self.step, periods)

    def errors(self, powers: np.ndarray, subblocks: int) -> np.ndarray:
        """The power of the channel's error in each subblock, for paths of these powers."""
        return _errors(self.factor, powers, self.step, subblocks)


def smooth(grams: np.ndarray, matched: np.ndarray, spread: float, periods: int) -> Solution:
    """From each subblock's S'WS and S'Wy, where S has the samples that each path gives at unit gain.

    `spread` is twice the deviation of the Doppler spectrum, in cycles a symbol.
    """
    step = 1 / (_KNOTS_A_PERIOD * spread)
    knots, factor, log_likelihood = _solve(grams, matched, step, int(periods / step) + 4, _FILTERS)
    return Solution(knots, factor, step, log_likelihood)


@inline
def spline(time: float) -> tuple[int, tuple[float, float, float, float]]:
    """The first knot that has a say at this time, and the weights of four."""
    first = int(time)
    u, v = time - first, 1 - (time - first)
    return first, (v**3 / 6, 2 / 3 - u * u + u**3 / 2, 2 / 3 - v * v + v**3 / 2, u**3 / 6)


@kernel()
def subblock_sums(responses: np.ndarray, samples: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`responses` is (path, phase, period)."""
    paths = len(responses)
    grams = np.empty((len(weights), paths, paths), np.complex128)
    matched = np.empty((len(weights), paths), np.complex128)
    for i in range(paths):
        products = subblock_products(responses[i], samples)
        for n in range(len(weights)):
            matched[n, i] = scaled(products[n], weights[n])
        for j in range(i + 1):
            products = subblock_products(responses[i], responses[j])
            for n in range(len(weights)):
                product = scaled(products[n], weights[n])
                grams[n, i, j], grams[n, j, i] = product, np.conj(product)
    return grams, matched


@kernel(fastmath=True)
def _assemble(
    grams: np.ndarray, matched: np.ndarray, step: float, count: int, filters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    paths = matched.shape[1]
    by_knots = np.zeros((count, 4, paths * paths), np.complex128)
    z = np.zeros((count, paths), np.complex128)
    flat = grams.reshape(len(grams), -1)
    for subblock in range(len(grams)):
        first, weights = spline((SUBBLOCK * subblock + (SUBBLOCK - 1) / 2) / step)
        for a in range(4 if flat[subblock, 0].real > 0 else 0):
            for i in range(paths):
                z[first + a, i] += scaled(matched[subblock, i], weights[a])
            for b in range(a + 1):
                weight, target = weights[a] * weights[b], np.uint64(first + a)
                for i in range(paths * paths):
                    by_knots[target, np.uint64(a - b), i] += scaled(flat[subblock, i], weight)
    for knot in range(count):
        order = min(knot, 3)
        for a in range(order + 1):
            for b in range(a + 1):
                for i in range(paths):
                    by_knots[knot - order + a, a - b, i * paths + i] += filters[order, a] * filters[order, b]
    band, last = np.zeros((count * paths, 4 * paths), np.complex128), 4 * paths - 1
    for knot in range(count):
        for back in range(4):
            for i in range(paths):
                for j in range(paths if back else i + 1):
                    band[knot * paths + i, last - back * paths - i + j] = by_knots[knot, back, i * paths + j]
    return band, z.ravel()


@kernel(fastmath=True)
def _solve(
    grams: np.ndarray, matched: np.ndarray, step: float, count: int, filters: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    band, z = _assemble(grams, matched, step, count, filters)
    last, paths, inverses, log_likelihood = band.shape[1] - 1, matched.shape[1], np.empty(len(z)), 0.0
    for k in range(len(z)):  # forward: eliminate
        row, pivot, value = band[k], band[k, last].real, z[k]
        for place in range(max(last - k, 0), last):
            earlier, total = np.uint64(k - last + place), row[place]
            for i in range(place):
                total -= row[i] * np.conj(band[earlier, np.uint64(last - place + i)])
            row[place] = total = scaled(total, inverses[earlier])
            pivot, value = pivot - power_of(total), value - total * z[earlier]
        row[last] = np.sqrt(max(pivot, 1e-3))
        inverses[k], order = 1 / row[last].real, min(k // paths, 3)
        z[k] = scaled(value, inverses[k])
        log_likelihood += power_of(z[k]) + 2 * np.log(filters[order, order] * inverses[k])
    for k in range(len(z) - 1, -1, -1):  # backward: substitute
        z[k] = value = scaled(z[k], inverses[k])
        for place in range(max(last - k, 0), last):
            z[np.uint64(k - last + place)] -= np.conj(band[k, place]) * value
    return z.reshape(count, paths), band, log_likelihood


@inline
def _pairs(value: complex, is_q: Lanes) -> Lanes:
    return where(is_q, places() * 0.0 + value.imag, value.real)


@kernel()
def _evaluate(knots: np.ndarray, step: float, periods: int) -> np.ndarray:
    """Past the next knot, a spline differs from its last cubic by a multiple of the cube of the distance."""
    out, is_q = np.empty((knots.shape[1], periods), np.complex64), view(_IS_Q)[0] > 0.0
    for i in range(knots.shape[1]):
        gains, path, last = vectors(out[i], 0), knots[:, i], -1
        constant, slope, square, cubic, kink = places(), places(), places(), places(), places()
        for n in range(periods // SUBBLOCK):
            first = int(SUBBLOCK * n / step)
            if first != last:
                a, b, c = _pairs(path[first], is_q), _pairs(path[first + 1], is_q), _pairs(path[first + 2], is_q)
                d, e = _pairs(path[first + 3], is_q), _pairs(path[min(first + 4, len(path) - 1)], is_q)
                constant, slope, square = (a + 4.0 * b + c) * (1 / 6), (c - a) * 0.5, (a + c) * 0.5 - b
                cubic, last = (d - a + 3.0 * (b - c)) * (1 / 6), first
                kink = (e - b + 3.0 * (c - d)) * (1 / 6) - cubic
            u = places() * (1 / step) + (SUBBLOCK * n / step - first)
            past = max(u - 1.0, 0.0)
            gains[n] = constant + u * (slope + u * (square + u * cubic)) + kink * past * past * past
    return out


@kernel(fastmath=True)
def _errors(factor: np.ndarray, powers: np.ndarray, step: float, subblocks: int) -> np.ndarray:
    """Takahashi's recursion gives the band of the covariance: `covariance[k, j]` is entry (k + j, k)."""
    size = len(factor)
    last = factor.shape[1] - 1
    paths = len(powers)
    covariance = np.zeros((size, last + 1), np.complex128)
    column = np.zeros(last + 1, np.complex128)
    for k in range(size - 1, -1, -1):
        reach, row, inverse = min(last, size - 1 - k), covariance[k], 1 / factor[k, last].real
        for j in range(1, reach + 1):
            column[j] = scaled(factor[k + j, last - j], -inverse)
        for j in range(1, reach + 1):
            later, total = covariance[k + j], 0j
            for i in range(1, reach - j + 1):
                row[j + i] += later[i] * column[j]
                total += np.conj(later[i]) * column[j + i]
            row[j] += total + later[0] * column[j]
        row[0] = inverse * inverse
        for j in range(1, reach + 1):
            row[0] += (np.conj(column[j]) * row[j]).real
    by_knots, out = np.zeros((size // paths, 4)), np.zeros(subblocks)
    for knot in range(len(by_knots)):
        for i in range(paths):
            for apart in range(4):
                shared = covariance[knot * paths + i, apart * paths].real
                by_knots[knot, apart] += powers[i] * shared * (1 + (apart > 0))
    for n in range(subblocks):
        first, weights = spline((SUBBLOCK * n + (SUBBLOCK - 1) / 2) / step)
        for a, weight in enumerate(weights):
            for b, other in enumerate(weights):
                out[n] += weight * other * by_knots[first + b, abs(a - b)] * (b <= a)
    return out


@kernel()
def combine(responses: np.ndarray, gains: np.ndarray) -> np.ndarray:
    out, is_q = np.zeros(responses.shape[1:], np.complex64), view(_IS_Q)[0] > 0.0
    for path in range(len(responses)):
        for phase in range(len(out)):
            y, x, g = vectors(out[phase], 0), vectors(responses[path, phase], 0), vectors(gains[path], 0)
            for n in range(responses.shape[2] // SUBBLOCK):
                other = swap(g[n], 1)
                y[n] += x[n] * where(is_q, other, g[n]) + times_j(x[n]) * where(is_q, g[n], other)
    return out
