"""Kernels that build each window's J and z, and bring them to the variables of an alphabet."""

import functools
from collections.abc import Callable

import numpy as np

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.intrinsics import compose, conj, imag, real
from kalep_receiver.lanes.vector import View, broadcast, view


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


@inline
def add_matched(taps: View, row: View, phase: int, order: int, t: int, z: View) -> None:
    sample = compose(row[1 + 2 * phase], row[2 + 2 * phase]) * row[0]
    for lag in range(order + 1):
        z[t + order - lag] += conj(taps[lag]) * sample


@kernel()
def accumulate_steady(
    shapes: np.ndarray, rows: np.ndarray, room: np.ndarray, grams: np.ndarray, matched: np.ndarray
) -> None:
    """Add H'WH and H'Wy, for one shape at unit gain. A row has the period's weight, then its samples."""
    taps = broadcast(shapes)[0]
    outer = view(room)
    order = shapes.shape[2] - 1
    for lag in range(order + 1):
        for j in range(order + 1 - lag):
            outer[lag][j] = 0.0
            for phase in range(shapes.shape[1]):
                outer[lag][j] += conj(taps[phase][lag]) * taps[phase][lag + j]
    for group in range(len(rows)):
        periods = view(rows)[group]
        gram = view(grams)[group]
        z = view(matched)[group]
        for t in range(rows.shape[1]):
            for phase in range(shapes.shape[1]):
                add_matched(taps[phase], periods[t], phase, order, t, z)
            for lag in range(order + 1):
                target, source, weight = gram[t + order - lag], outer[lag], periods[t][0]
                for j in range(order + 1 - lag):
                    target[j] += source[j] * weight


@kernel()
def accumulate_changing(
    shapes: np.ndarray, rows: np.ndarray, room: np.ndarray, grams: np.ndarray, matched: np.ndarray, skipped: int
) -> None:
    """The same, where each row goes on with the gains of the shapes. J lacks the `skipped` symbols at each end."""
    taps, order, phases = view(room), shapes.shape[2] - 1, shapes.shape[1]
    for lag in range(order + 1):
        taps[1][lag] = 0.0
    for group in range(len(rows)):
        periods = view(rows)[group]
        gram = view(grams)[group]
        z = view(matched)[group]
        for t in range(rows.shape[1]):
            row = periods[t]
            for phase in range(phases):
                for path in range(len(shapes)):
                    gain = compose(row[1 + 2 * (phases + path)], row[2 + 2 * (phases + path)])
                    for lag in range(order + 1):
                        term = gain * broadcast(shapes)[path][phase][lag]
                        taps[phase][lag] = taps[phase][lag] + term if path else term
                add_matched(taps[phase], row, phase, order, t, z)
            newest, oldest = max(t + 1 + skipped - rows.shape[1], 0), min(t + order - skipped, order)
            for lag in range(newest, oldest + 1):
                target = gram[t + order - lag]
                first = conj(taps[0][lag]) * row[0]
                second = conj(taps[1][lag]) * row[0]
                for j in range(oldest + 1 - lag):
                    target[j] += first * taps[0][lag + j] + second * taps[1][lag + j]


@kernel()
def derotate(grams: np.ndarray, matched: np.ndarray, rotations: np.ndarray, out: np.ndarray) -> None:
    """From symbols x = rotation * a to the variables a: J becomes T'JT in `out`, and z becomes T'z."""
    size, order = matched.shape[1], grams.shape[2] - 1
    for group in range(len(matched)):
        gram = view(grams)[group % len(grams)]
        z = view(matched)[group]
        turn = view(rotations)[group]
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


@functools.cache
def narrower(per_symbol: int) -> Callable[..., None]:
    """A kernel from J and z of rotated symbols to those of an alphabet's variables, with a band that may be narrower.

    What it drops from a row goes onto the diagonal, which keeps J positive. A symbol's row has its rotation and pin.
    The `skipped` symbols at the start get no variables.
    """

    @kernel(per_symbol)
    def narrow(
        grams: np.ndarray,
        matched: np.ndarray,
        skipped: int,
        symbols: np.ndarray,
        out: np.ndarray,
        z: np.ndarray,
        pins: np.ndarray,
    ) -> None:
        size, memory, band = symbols.shape[1], grams.shape[2] - 1, out.shape[2] // per_symbol - 1
        for group in range(len(out)):
            gram, described, target = view(grams)[group], view(symbols)[group], view(out)[group]
            for k in range(size):
                back, i, q = compose(described[k][0], -described[k][1]), per_symbol * k, per_symbol * (k + 1) - 1
                row = gram[skipped + k]
                diagonal = real(row[0])
                for j in range(band + 1, memory + 1):
                    earlier, later = row[j], gram[min(skipped + k + j, grams.shape[1] - 1)][j]
                    diagonal += 0.75 * (abs(real(earlier)) + abs(imag(earlier)) + abs(real(later)) + abs(imag(later)))
                value = view(matched)[group][skipped + k] * back
                view(z)[group][q] = imag(value)
                view(pins)[group][q], view(pins)[group][i] = described[k][2], described[k][2]
                view(z)[group][i] = value
                for j in range(band + 1):
                    entry = back * conj(back) * (diagonal if j == 0 else diagonal * 0.0)
                    if 0 < j <= k:
                        entry = row[j] * back * compose(described[k - j][0], described[k - j][1])
                    target[i][per_symbol * j] = entry
                    if per_symbol == 2:
                        target[q][2 * j], target[q][2 * j + 1], target[i][2 * j + 1] = entry, imag(entry), 0.0
                        if j:
                            target[i][2 * j - 1] = -imag(entry)
            for k in range(per_symbol * size, out.shape[1]):
                for j in range(out.shape[2]):
                    target[k][j] = 0.0

    return narrow
