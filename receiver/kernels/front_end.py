"""Kernels that cut windows out of a stream and build their J and z.

A window's observations are `rows` real numbers a symbol period. Row r of period t is
`taps[r] . (u[k], u[k-1], ...)` plus unit noise, where k = order + t * dimensions. Taps hold for `hold` periods.
"""

import numpy as np

from receiver.kernels.compiler import kernel
from receiver.kernels.lanes import LANES, view


@kernel
def cut_windows(source: np.ndarray, bounds: np.ndarray, scale: float, limit: float, out: np.ndarray) -> None:
    """Scale and clip rows of `source` into lanes. `bounds` has each window's start, and the rows that exist for it."""
    columns, size = source.shape[1], out.shape[1]
    flat, low_limit = source.ravel(), -limit
    for window in range(len(bounds)):
        start, low, high = bounds[window]
        first = min(max(low - start, 0), size)
        stop = max(min(high - start, size), first)
        lane = out[window // LANES].reshape(-1, LANES)[:, window % LANES]
        lane[: first * columns] = 0.0
        lane[stop * columns :] = 0.0
        present, target = flat[(start + first) * columns :], lane[first * columns :]
        for i in range((stop - first) * columns):
            target[i] = min(max(present[i] * scale, low_limit), limit)


@kernel
def paste_windows(windows: np.ndarray, skip: int, bounds: np.ndarray, out: np.ndarray) -> None:
    """From each lane, less its first `skip` values, fill `out` between that window's bounds."""
    for window in range(len(bounds)):
        lane = windows[window // LANES].reshape(-1, LANES)[skip:, window % LANES]
        target = out[bounds[window, 0] : bounds[window, 1]]
        for i in range(len(target)):
            target[i] = lane[i]


@kernel
def correlate(taps: np.ndarray, hold: int, dimensions: int, observations: np.ndarray, out: np.ndarray) -> None:
    """Add H'y to `out`."""
    rows, order = taps.shape[2], taps.shape[3] - 1
    for group in range(len(out)):
        z = view(out)[group]
        for t in range(observations.shape[1]):
            now, y = view(taps)[group % len(taps)][t // hold], view(observations)[group][t]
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
                        outer[i][j] = 0.0
                        for row in range(rows):
                            outer[i][j] += now[row][i] * now[row][i + j]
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
