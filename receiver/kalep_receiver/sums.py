"""The sums over samples that conditioning and tracking need.

Samples have a row for each phase. With L lags, period t hears `symbols[t : t + L]`, the newest last. A vector holds
one *subblock* of a row: eight periods, with I and Q side by side.
"""

import math

import numpy as np

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import cos_and_sin, times_j, total
from kalep_receiver.lanes.vector import LANES, Lanes, vectors, view, view_from

SUBBLOCK = LANES // 2  # periods that share a weight, and a step of the smoothers

_PLACES = np.repeat(np.arange(SUBBLOCK, dtype=np.float32), 2).reshape(1, LANES)
_SLOW = 0.2  # radians a period
_LIMIT = 1e3  # times the signal's level
_CACHED = 64  # subblocks that are correlated at a time


@inline
def places() -> Lanes:
    """Of each lane's period in its subblock."""
    return view(_PLACES)[0]


@inline
def _phasors(angle: float, step: float) -> tuple[Lanes, Lanes]:
    angles = (places() - (SUBBLOCK - 1) / 2) * step + (angle - math.tau * np.rint(angle * (1 / math.tau)))
    if abs(step) >= _SLOW:
        rounder = 1.5 * 2**23  # adding it to a float32 drops the fraction
        angles -= ((angles * (1 / math.tau) + rounder) - rounder) * math.tau
    return cos_and_sin(angles)


@inline
def rotated(pairs: Lanes, angle: float, step: float) -> Lanes:
    """By an angle in the middle of the subblock, which grows by `step` in a period."""
    cos, sin = _phasors(angle, step)
    return pairs * cos + times_j(pairs) * sin


def add_convolution(taps: np.ndarray, symbols: np.ndarray, out: np.ndarray) -> None:
    """Of one row."""
    _add_convolution(taps, taps.nonzero()[0], symbols, out)


@kernel()
def _add_convolution(taps: np.ndarray, lags: np.ndarray, symbols: np.ndarray, out: np.ndarray) -> None:
    """Two subblocks at once hide the latency of their sums. More would not fit into AVX2's registers."""
    y, last = vectors(out, 0), len(out) // SUBBLOCK - 1
    for i in range(0, last + 1, 2):
        j = min(i + 1, last)
        a, b, c, d = y[i], y[j], places() * 0.0, places() * 0.0
        for lag in lags:
            x, re, im = vectors(symbols, len(taps) - 1 - lag), taps[lag].real, taps[lag].imag
            a, b, c, d = a + x[i] * re, b + x[j] * re, c + x[i] * im, d + x[j] * im
        y[i], y[j] = a + times_j(c), b + times_j(d)


def convolve(taps: np.ndarray, symbols: np.ndarray, periods: int) -> np.ndarray:
    """A row of samples for each row of taps. The periods are whole subblocks."""
    assert periods % SUBBLOCK == 0 and len(symbols) >= periods + taps.shape[1] - 1
    out = np.zeros((len(taps), periods), np.complex64)
    for row, target in zip(np.ascontiguousarray(taps, np.complex64), out, strict=True):
        add_convolution(row, symbols, target)
    return out


def correlate(samples: np.ndarray, weights: np.ndarray, symbols: np.ndarray, lags: int, run: int) -> np.ndarray:
    """X'Wy for each run of this many subblocks, phase and lag."""
    out = np.zeros((-(-len(weights) // run), len(samples), lags), np.complex64)
    _correlate(samples, weights, symbols, run, np.empty((2, _CACHED, LANES), np.float32), out)
    return out


@kernel()
def _correlate(
    samples: np.ndarray, weights: np.ndarray, symbols: np.ndarray, run: int, room: np.ndarray, out: np.ndarray
) -> None:
    lags = out.shape[2]
    direct, turned = view(room)[0], view(room)[1]
    for phase in range(len(samples)):
        y, first = vectors(samples[phase], 0), 0
        while first < len(weights):
            count = min(min(_CACHED, run - first % run), len(weights) - first)
            for n in range(count):
                direct[n] = y[first + n] * weights[first + n]
                turned[n] = -times_j(direct[n])
            for lag in range(0, lags, 2):
                other = min(lag + 1, lags - 1)
                x = vectors(symbols, SUBBLOCK * first + lags - 1 - lag)
                z = vectors(symbols, SUBBLOCK * first + lags - 1 - other)
                a = b = c = d = places() * 0.0
                for n in range(count):
                    a, b = a + x[n] * direct[n], b + x[n] * turned[n]
                    c, d = c + z[n] * direct[n], d + z[n] * turned[n]
                out[first // run, phase, lag] += complex(total(a), total(b))
                if other > lag:
                    out[first // run, phase, other] += complex(total(c), total(d))
            first += count


def gram(weights: np.ndarray, symbols: np.ndarray, lags: int) -> np.ndarray:
    """X'WX."""
    out, room = np.empty((lags, lags), np.complex128), np.zeros((lags + 1, lags), np.complex64)
    out[:, 0] = correlate(symbols[None, lags - 1 :], weights, symbols, lags, len(weights))[0, 0]
    _fill_diagonals(weights, symbols, room[0], room[1:], out)
    return out


@kernel(fastmath=True)
def _fill_diagonals(
    weights: np.ndarray, symbols: np.ndarray, heard: np.ndarray, changes: np.ndarray, out: np.ndarray
) -> None:
    """Each entry is that above it on its diagonal, but for the periods at which the weight changes."""
    lags = len(out)
    for n in range(len(weights) + 1):
        change = (weights[n] if n < len(weights) else np.float32(0)) - (weights[n - 1] if n else np.float32(0))
        if change:
            for i in range(lags - 1):
                heard[i] = symbols[SUBBLOCK * n + lags - 2 - i]
            for i in range(lags - 1):
                factor, row = np.conj(heard[i]) * change, changes[i]
                for j in range(i + 1):
                    row[j] += factor * heard[j]
    for i in range(lags):
        for j in range(i + 1):
            out[i, j] = out[i - 1, j - 1] + changes[i - 1, j - 1] if j else out[i, 0]
            out[j, i] = np.conj(out[i, j])


def mean_power(samples: np.ndarray) -> float:
    """In double precision, since the input's scale may be any."""
    wide = samples.astype(np.result_type(samples, float))
    return float(np.vdot(wide, wide).real) / max(wide.size, 1)


def toeplitz(correlation: np.ndarray) -> np.ndarray:
    """The Hermitian matrix with this first column. SciPy's would add its `linalg` to every start."""
    lags = np.arange(len(correlation))
    return np.concatenate([correlation, correlation[:0:-1].conj()])[lags[:, None] - lags]


@kernel()
def subblock_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each subblock that both have, the sum of conj(first) * second over its periods and phases."""
    out = np.empty(min(first.shape[1], second.shape[1]) // SUBBLOCK, np.complex128)
    a, b, c, d = vectors(first[0], 0), vectors(second[0], 0), vectors(first[-1], 0), vectors(second[-1], 0)
    share = len(first) / 2
    for n in range(len(out)):
        re, im = total(a[n] * b[n] + c[n] * d[n]), total(times_j(a[n]) * b[n] + times_j(c[n]) * d[n])
        out[n] = complex(re * share, im * share)
    return out


@kernel()
def subblock_powers(samples: np.ndarray) -> np.ndarray:
    """For each subblock, the mean energy of a period."""
    out, a, b = np.empty(samples.shape[1] // SUBBLOCK), vectors(samples[0], 0), vectors(samples[-1], 0)
    for n in range(len(out)):
        out[n] = total(a[n] * a[n] + b[n] * b[n]) * (len(samples) / 2 / SUBBLOCK)
    return out


@kernel()
def subblock_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each subblock that both have, the mean energy of a period of their difference."""
    out = np.empty(min(first.shape[1], second.shape[1]) // SUBBLOCK)
    a, b, c, d = vectors(first[0], 0), vectors(second[0], 0), vectors(first[-1], 0), vectors(second[-1], 0)
    for n in range(len(out)):
        e, f = a[n] - b[n], c[n] - d[n]
        out[n] = total(e * e + f * f) * (len(first) / 2 / SUBBLOCK)
    return out


def interference(powers: np.ndarray, variances: np.ndarray, subblocks: int) -> np.ndarray:
    """For each subblock, the mean power that the symbols' variances leave unexplained. `powers` has each lag's."""
    return _strided_sums(np.convolve(powers[::-1], np.full(SUBBLOCK, 1 / SUBBLOCK)).astype("f4"), variances, subblocks)


@kernel(fastmath=True)
def _strided_sums(weights: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    out, whole = np.empty(count), len(weights) // LANES
    for n in range(count):
        partial, rest = places() * 0.0, np.float32(0)
        for i in range(whole):
            partial += view_from(weights, 0)[i] * view_from(values, SUBBLOCK * n)[i]
        for i in range(np.uint64(whole * LANES), np.uint64(len(weights))):
            rest += weights[i] * values[np.uint64(SUBBLOCK * n) + i]
        out[n] = total(partial) + rest
    return out


@kernel()
def rotate(samples: np.ndarray, phases: np.ndarray, scale: float) -> np.ndarray:
    """One or two rows times `scale` and exp(j phase), clipped. `phases` are those in the middle of each subblock."""
    assert len(samples) <= 2
    out, last, earlier = np.empty_like(samples), len(phases) - 1, 0.25 * (len(samples) - 1)
    x0, x1, y0, y1 = vectors(samples[0], 0), vectors(samples[-1], 0), vectors(out[0], 0), vectors(out[-1], 0)
    for n in range(samples.shape[1] // SUBBLOCK):
        step = (phases[min(n + 1, last)] - phases[max(n - 1, 0)]) * ((0.5 if 0 < n < last else 1.0) / SUBBLOCK)
        cos, sin = _phasors(phases[n] - earlier * step, step)
        x = min(max(x0[n] * scale, -_LIMIT), _LIMIT)
        y0[n] = x * cos + times_j(x) * sin
        if earlier:  # the second row is half a step on
            x, square = min(max(x1[n] * scale, -_LIMIT), _LIMIT), step * step
            c, s = 1 - square * (1 / 8 - square * (1 / 384)), step * (0.5 - square * (1 / 48))
            c, s = (c, s) if abs(step) < _SLOW else (math.cos(step / 2), math.sin(step / 2))
            y1[n] = x * (cos * c - sin * s) + times_j(x) * (sin * c + cos * s)
    return out


@inline
def _slopes_at(even: np.ndarray, odd: np.ndarray, t: int) -> tuple[Lanes, Lanes]:
    """The derivative of both rows, a symbol, in the subblock from period t on."""
    near, middle, far = 1.74, 0.56, 0.14  # fitted to the signal's band
    e_1, e, e1, e2 = vectors(even, t - 1)[0], vectors(even, t)[0], vectors(even, t + 1)[0], vectors(even, t + 2)[0]
    o_2, o_1, o, o1 = vectors(odd, t - 2)[0], vectors(odd, t - 1)[0], vectors(odd, t)[0], vectors(odd, t + 1)[0]
    first = near * (o - o_1) - middle * (e1 - e_1) + far * (o1 - o_2)
    return first, near * (e1 - e) - middle * (o1 - o_1) + far * (e2 - e_1)


@kernel()
def slopes(samples: np.ndarray) -> np.ndarray:
    """The derivative of two rows, a symbol. The first and last two periods get 0."""
    out, last = np.zeros_like(samples), samples.shape[1] - 2 - SUBBLOCK
    for first in range(2, last + SUBBLOCK if last >= 2 else 0, SUBBLOCK):
        t = min(first, last)
        vectors(out[0], t)[0], vectors(out[1], t)[0] = _slopes_at(samples[0], samples[1], t)
    return out


@kernel()
def timing_sums(prediction: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each subblock but the outer two: the residual's correlation with the prediction's slope, and its energy.

    Where the spectrum leans to one side, a delay also turns the phase. That part of the slope is left to the carrier.
    """
    along, energies = np.zeros((2, min(prediction.shape[1], samples.shape[1]) // SUBBLOCK))
    even, odd = prediction[0], prediction[1]
    a, b, x, y = vectors(even, 0), vectors(odd, 0), vectors(samples[0], 0), vectors(samples[1], 0)
    turning, power = 0.0, 1e-30
    for n in range(1, min(len(along) - 1, _CACHED)):
        first, second = _slopes_at(even, odd, SUBBLOCK * n)
        turning += total(first * times_j(a[n]) + second * times_j(b[n]))
        power += total(a[n] * a[n] + b[n] * b[n])
    for n in range(1, len(along) - 1):
        first, second = _slopes_at(even, odd, SUBBLOCK * n)
        first, second = first - times_j(a[n]) * (turning / power), second - times_j(b[n]) * (turning / power)
        along[n] = total(first * (x[n] - a[n]) + second * (y[n] - b[n]))
        energies[n] = total(first * first + second * second)
    return along, energies
