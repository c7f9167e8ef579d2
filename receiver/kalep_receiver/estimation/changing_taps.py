"""Kernels that build each window's J and z.

A window's observations are `rows` real numbers a symbol period. Row r of period t is
`taps[r] . (u[k], u[k-1], ...)` plus unit noise, where k = order + t * dimensions. Taps hold for `hold` periods.
"""

import numpy as np

from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.lanes.vector import view


@kernel()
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


@kernel()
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


@kernel()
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
