"""The gains of the paths over time: a Kalman smoother in information form, solved as one banded system.

Each gain is a cubic spline through knots, six to a Doppler period. From knot to knot it is an autoregressive process
of order 3 and unit variance, fitted to a Gaussian spectrum. Spline and process both tie a knot to its three neighbours,
so with r paths the system has a half-bandwidth of 4r - 1.
"""

from typing import NamedTuple

import numpy as np

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import power_of, scaled, times_j, total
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
_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # by power of the time, and knot
_PAIRS = np.array([np.repeat(_SPLINE, 4, axis=1), np.tile(_SPLINE, 4)])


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


def smooth(sums: np.ndarray, spread: float, periods: int) -> Solution:
    """From each subblock's S'WS and S'Wy, where S has the samples that each path gives at unit gain.

    `spread` is twice the deviation of the Doppler spectrum, in cycles a symbol.
    """
    step, paths = 1 / (_KNOTS_A_PERIOD * spread), sums.shape[1]
    spans = np.zeros((int(periods / step) + 1, paths, paths + 1, 2, 4, 4))
    _sum_between_knots(sums.view(float).reshape(len(sums), -1), step, spans.reshape(len(spans), -1, LANES))
    knots, factor = np.zeros((len(spans) + 3, paths), complex), np.zeros(((len(spans) + 3) * paths, 4 * paths), complex)
    return Solution(knots, factor, step, _solve(spans, factor, knots.ravel()))


@inline
def spline_products(subblock: int, step: float) -> tuple[int, Lanes]:
    """The first of four knots that have a say in a subblock. Lane 4a + b has the product of the weights of a and b."""
    time, a, b = (SUBBLOCK * subblock + (SUBBLOCK - 1) / 2) / step, view(_PAIRS)[0], view(_PAIRS)[1]
    u = time - int(time)
    return int(time), (a[0] + u * (a[1] + u * (a[2] + u * a[3]))) * (b[0] + u * (b[1] + u * (b[2] + u * b[3])))


@kernel()
def subblock_sums(responses: np.ndarray, samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`responses` is (path, phase, period). Row i of a subblock has S'WS up to its diagonal, and S'Wy at its end."""
    paths = len(responses)
    out = np.zeros((len(weights), paths, paths + 1), np.complex128)
    for i in range(paths):
        for j in range(-1, i + 1):
            products = subblock_products(responses[i], responses[j] if j >= 0 else samples)
            for n in range(len(weights)):
                out[n, i, j] = scaled(products[n], weights[n])
    return out


@kernel()
def _sum_between_knots(parts: np.ndarray, step: float, out: np.ndarray) -> None:
    for subblock in range(len(parts)):
        first, products = spline_products(subblock, step)
        for part in range(parts.shape[1]):
            view(out)[first][part] += products * parts[subblock, part]


@inline
def assemble(sums: np.ndarray, band: np.ndarray, z: np.ndarray) -> None:
    """J and z, from sums by (first knot, path, path, I or Q, knot, knot). A knot's four weights add up to 1."""
    paths, last = sums.shape[1], band.shape[1] - 1
    for first in range(len(sums)):
        for a in range(4):
            for i in range(paths):
                row = (first + a) * paths + i
                for b in range(4):
                    z[row] += complex(sums[first, i, paths, 0, a, b], sums[first, i, paths, 1, a, b])
                for back in range(a * paths + i + 1):
                    b, j = divmod(a * paths + i - back, paths)
                    entry = sums[first, max(i, j), min(i, j)]
                    band[row, last - back] += complex(entry[0, a, b], entry[1, a, b] * (1 if j <= i else -1))
    for row in range(len(z)):
        order = min(row // paths, 3)
        for a in range(order + 1):
            for b in range(a + 1):
                band[row - (order - a) * paths, last - (a - b) * paths] += _FILTERS[order, a] * _FILTERS[order, b]


@kernel(fastmath=True)
def _solve(sums: np.ndarray, band: np.ndarray, z: np.ndarray) -> float:
    """`band` becomes the factor of J, and `z` the knots. Returns the log-likelihood."""
    assemble(sums, band, z)
    last, paths, inverses, log_likelihood = band.shape[1] - 1, sums.shape[1], np.empty(len(z)), 0.0
    for k in range(len(z)):  # forward: eliminate
        row, pivot, value = band[k], band[k, last].real, z[k]
        for place in range(max(last - k, 0), last):
            earlier, entry = np.uint64(k - last + place), row[place]
            for i in range(place):
                entry -= row[i] * np.conj(band[earlier, np.uint64(last - place + i)])
            row[place] = entry = scaled(entry, inverses[earlier])
            pivot, value = pivot - power_of(entry), value - entry * z[earlier]
        row[last] = np.sqrt(max(pivot, 1e-3))
        inverses[k], order = 1 / row[last].real, min(k // paths, 3)
        z[k] = scaled(value, inverses[k])
        log_likelihood += power_of(z[k]) + 2 * np.log(_FILTERS[order, order] * inverses[k])
    for k in range(len(z) - 1, -1, -1):  # backward: substitute
        z[k] = value = scaled(z[k], inverses[k])
        for place in range(max(last - k, 0), last):
            z[np.uint64(k - last + place)] -= np.conj(band[k, place]) * value
    return log_likelihood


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
            later, mirrored = covariance[k + j], 0j
            for i in range(1, reach - j + 1):
                row[j + i] += later[i] * column[j]
                mirrored += np.conj(later[i]) * column[j + i]
            row[j] += mirrored + later[0] * column[j]
        row[0] = inverse * inverse
        for j in range(1, reach + 1):
            row[0] += (np.conj(column[j]) * row[j]).real
    pairs, out = np.zeros((size // paths - 3, LANES)), np.empty(subblocks)
    for first in range(len(pairs)):
        for lane in range(LANES):
            a, b = divmod(lane, 4)
            for i in range(paths):
                pairs[first, lane] += powers[i] * covariance[(first + min(a, b)) * paths + i, abs(a - b) * paths].real
    for subblock in range(subblocks):
        first, products = spline_products(subblock, step)
        out[subblock] = total(products * view(pairs)[first])
    pairs[0, 0] = 0  # a view does not keep its array alive
    return out


@kernel()
def strengths(gains: np.ndarray, powers: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The channel's expected power in each subblock, over its mean."""
    out, mean = np.empty(len(errors)), 1e-30
    for power in powers:
        mean += power
    for n, strength in enumerate(errors):
        for path, power in enumerate(powers):
            strength += power * power_of(gains[path, SUBBLOCK * n + SUBBLOCK // 2])
        out[n] = strength / mean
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
