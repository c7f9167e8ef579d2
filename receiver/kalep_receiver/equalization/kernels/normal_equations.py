"""Kernels that build each window's J and z, and bring them to the variables of an alphabet."""

import functools
from collections.abc import Callable

import numpy as np

from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.lanes.intrinsics import conj, imag
from kalep_receiver.lanes.vector import broadcast, view


@kernel()
def correlate(taps: np.ndarray, samples: np.ndarray, out: np.ndarray) -> None:
    """H'y for fixed taps. Variable k is heard from sample k - order on; `samples` start with that many zeros."""
    h, size = broadcast(taps), out.shape[1]
    for group in range(len(out)):
        y, z = view(samples)[group], view(out)[group]
        for k in range(0, size, 2):  # two sums at once hide each other's latency
            first, second = y[k] * conj(h[0]), y[k + 1] * conj(h[0])
            for j in range(1, len(taps)):
                first += y[k + j] * conj(h[j])
                second += y[k + j + 1] * conj(h[j])
            z[min(k + 1, size - 1)], z[k] = second, first


@kernel()
def derotate(grams: np.ndarray, matched: np.ndarray, turns: np.ndarray, out: np.ndarray) -> None:
    """From symbols x = turn * a to the variables a: J becomes T'JT in `out`, and z becomes T'z."""
    size, order = matched.shape[1], grams.shape[2] - 1
    for group in range(len(matched)):
        gram, z, turn = view(grams)[group % len(grams)], view(matched)[group], view(turns)[group]
        for k in range(size):
            back = conj(turn[k])
            z[k] *= back
            for j in range(order + 1):
                view(out)[group][k][j] = gram[k][j] * back * turn[max(k - j, 0)]


@functools.cache
def realizer(per_symbol: int) -> Callable[..., None]:
    """A kernel from complex variables to real ones: their I alone, or their I and Q in turn."""

    @kernel(per_symbol)
    def realize_grams(grams: np.ndarray, out: np.ndarray) -> None:
        for group in range(len(out)):
            for k in range(out.shape[1] // per_symbol):
                source, i = view(grams)[group][k], view(out)[group][per_symbol * k]
                q = view(out)[group][per_symbol * k + per_symbol - 1]
                for j in range(grams.shape[2]):
                    i[per_symbol * j] = source[j]
                    if per_symbol == 2:
                        q[2 * j], q[2 * j + 1] = source[j], imag(source[j])
                        i[2 * j + 1] = -imag(source[j + 1]) if j + 1 < grams.shape[2] else imag(source[0]) * 0.0

    return realize_grams
