"""Kernels that cut windows out of a stream and build their J and z.

A window's observations are `rows` real numbers a symbol period. Row r of period t is
`taps[r] . (u[k], u[k-1], ...)` plus unit noise, where k = order + t * dimensions. Taps hold for `hold` periods.
"""

import numpy as np
from numba import uint64  # an unsigned index needs no check for a negative one

from receiver.kernels.compiler import inline, kernel
from receiver.kernels.lanes import LANES, view

_TILE = 256  # vectors, few enough to stay in the first cache while each lane is visited


@inline
def fill_lane(source: np.ndarray, start: int, low: int, high: int, lane: np.ndarray) -> None:
    """`lane[i] = source[start + i]` where that index is from `low` to `high`, and elsewhere 0."""
    first = min(max(low - start, 0), len(lane))
    stop = max(min(high - start, len(lane)), first)
    for i in range(uint64(first)):
        lane[i] = 0
    for i in range(uint64(first), uint64(stop)):
        lane[i] = source[uint64(start) + i]
    for i in range(uint64(stop), uint64(len(lane))):
        lane[i] = 0


@kernel
def cut_windows(source: np.ndarray, bounds: np.ndarray, scale: float, limit: float, out: np.ndarray) -> None:
    """Scale and clip rows of `source` into lanes. `bounds` has each window's start, and the rows that exist for it."""
    columns, flat = source.shape[1], source.ravel()
    for group in range(len(out)):
        values = out[group].reshape(-1, LANES)
        for first in range(0, len(values), _TILE):
            tile = values[first : first + _TILE]
            for lane in range(LANES):
                start, low, high = bounds[group * LANES + lane]
                fill_lane(flat, start * columns + first, low * columns, high * columns, tile[:, lane])
            for i in range(len(tile)):
                view(tile)[i] = min(max(view(tile)[i] * scale, -limit), limit)


@kernel
def paste_windows(windows: np.ndarray, skip: int, bounds: np.ndarray, out: np.ndarray) -> None:
    """From each lane, less its first `skip` values, fill `out` between that window's bounds."""
    for group in range(len(windows)):
        values = windows[group].reshape(-1, LANES)[skip:]
        for first in range(0, len(values), _TILE):
            for lane in range(min(LANES, len(bounds) - group * LANES)):
                start, stop = bounds[group * LANES + lane]
                for i in range(uint64(first), uint64(min(first + _TILE, stop - start))):
                    out[uint64(start) + i] = values[i, lane]


@kernel
def correlate(taps: np.ndarray, hold: int, dimensions: int, observations: np.ndarray, out: np.ndarray) -> None:
    """Add H'y to `out`."""
    rows, order = taps.shape[2], taps.shape[3] - 1
    for group in range(len(out)):
        z = view(out)[group]
        knots = view(taps)[group % len(taps)]
        for t in range(observations.shape[1]):
            now, y = knots[t // hold], view(observations)[group][t]
            for row in range(rows):
                tap, sample = now[row], y[row]
                for j in range(order + 1):
                    z[order + t * dimensions - j] += tap[j] * sample


@kernel
def accumulate_gram(
    taps: np.ndarray, hold: int, dimensions: int, present: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """Add H'H to `out`, over the periods whose `present` is 1."""
    rows, order = taps.shape[2], taps.shape[3] - 1
    outer = view(scratch)
    for group in range(len(out)):
        gram, weights = view(out)[group], view(present)[group]
        for t in range(present.shape[1]):
            if t % hold == 0:
                now = view(taps)[group % len(taps)][t // hold]
                for i in range(order + 1):
                    for j in range(order + 1 - i):
                        total = now[0][i] * now[0][i + j]
                        for row in range(1, rows):
                            total += now[row][i] * now[row][i + j]
                        outer[i][j] = total
            weight = weights[t]
            for i in range(order + 1):
                target, source = gram[order + t * dimensions - i], outer[i]
                for j in range(order + 1 - i):
                    target[j] += source[j] * weight


@kernel
def subtract_known(grams: np.ndarray, known: np.ndarray, matched: np.ndarray) -> None:
    """Take J times the known symbols out of z, which leaves them as zeros."""
    order = grams.shape[2] - 1
    for group in range(len(matched)):
        gram, x, z = view(grams)[group], view(known)[group], view(matched)[group]
        for k in range(matched.shape[1]):
            value = x[k]
            total = z[k] - gram[k][0] * value
            for j in range(1, min(order, k) + 1):
                total -= gram[k][j] * x[k - j]
                z[k - j] -= gram[k][j] * value
            z[k] = total
