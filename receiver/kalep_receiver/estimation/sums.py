"""The sums over samples that the estimator's steps need.

Samples have a row for each phase. With L lags, period t hears `symbols[t : t + L]`, the newest last. The loops run
on I and Q side by side as real numbers, which vectorizes well.
"""

import cmath

import numpy as np

from kalep_receiver.lanes.compiler import kernel

BLOCK = 8  # periods that share a weight, and a step of the smoothers

_F = np.float32


@kernel(fastmath=True)
def convolve(taps: np.ndarray, symbols: np.ndarray, periods: int) -> np.ndarray:
    """A row of samples for each row of taps."""
    x, turned = symbols.view(np.float32), (symbols * np.complex64(1j)).view(np.float32)
    out = np.zeros((len(taps), periods), np.complex64)
    for row in range(len(taps)):
        y = out[row].view(np.float32)
        for lag in range(taps.shape[1]):
            tap = taps[row, lag]
            if tap.real != 0 or tap.imag != 0:
                first = 2 * (taps.shape[1] - 1 - lag)
                direct, crossed = x[first : first + len(y)], turned[first : first + len(y)]
                for i in range(len(y)):
                    y[i] += tap.real * direct[i] + tap.imag * crossed[i]
    return out


@kernel(fastmath=True)
def correlate(samples: np.ndarray, weights: np.ndarray, symbols: np.ndarray, lags: int, blocks: int) -> np.ndarray:
    """X'Wy for each run of this many blocks, phase and lag."""
    x, turned = symbols.view(np.float32), (symbols * np.complex64(1j)).view(np.float32)
    out = np.zeros((-(-len(weights) // blocks), len(samples), lags), np.complex64)
    step = 2 * BLOCK * blocks
    weighted = np.empty(2 * BLOCK * len(weights), np.float32)
    for phase in range(len(samples)):
        parts = samples[phase].view(np.float32)
        for block in range(len(weights)):
            for i in range(2 * BLOCK):
                weighted[2 * BLOCK * block + i] = parts[2 * BLOCK * block + i] * weights[block]
        for run in range(len(out)):
            y = weighted[run * step : (run + 1) * step]
            for lag in range(lags):
                first = run * step + 2 * (lags - 1 - lag)
                direct = x[first : first + len(y)]
                crossed = turned[first : first + len(y)]
                re = _F(0)
                im = _F(0)
                for i in range(len(y)):
                    re += direct[i] * y[i]
                    im += crossed[i] * y[i]
                out[run, phase, lag] = complex(re, im)
    return out


@kernel(fastmath=True)
def gram(weights: np.ndarray, symbols: np.ndarray, lags: int) -> np.ndarray:
    """X'WX. Each entry is that above it on its diagonal, but for the periods at which the weight changes."""
    periods = BLOCK * len(weights)
    out, changes = np.zeros((lags, lags), np.complex128), np.zeros((lags, lags), np.complex64)
    newest = symbols[lags - 1 :][:periods].copy().reshape(1, -1)
    out[:, 0] = correlate(newest, weights, symbols, lags, len(weights))[0, 0]
    for block in range(len(weights) + 1):
        change = (weights[block] if block < len(weights) else _F(0)) - (weights[block - 1] if block else _F(0))
        if change:
            heard = symbols[BLOCK * block : BLOCK * block + lags - 1][::-1].copy()
            for i in range(lags - 1):
                factor, row = np.conj(heard[i]) * change, changes[i]
                for j in range(i + 1):
                    row[j] += factor * heard[j]
    for i in range(lags):
        for j in range(i + 1):
            out[i, j] = out[i - 1, j - 1] + changes[i - 1, j - 1] if j else out[i, 0]
            out[j, i] = np.conj(out[i, j])
    return out


@kernel(fastmath=True)
def block_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each block, the sum of conj(first) * second."""
    out = np.zeros(first.shape[1] // BLOCK, np.complex128)
    for phase in range(len(first)):
        a, b = first[phase], second[phase]
        for block in range(len(out)):
            total = np.complex64(0)
            for t in range(BLOCK):
                total += np.conj(a[BLOCK * block + t]) * b[BLOCK * block + t]
            out[block] += total
    return out


@kernel(fastmath=True)
def block_powers(samples: np.ndarray) -> np.ndarray:
    """For each block, the mean energy of a period."""
    out = np.zeros(samples.shape[1] // BLOCK)
    for phase in range(len(samples)):
        parts = samples[phase].view(np.float32)
        for block in range(len(out)):
            total = _F(0)
            for i in range(2 * BLOCK):
                total += parts[2 * BLOCK * block + i] ** 2
            out[block] += total / BLOCK
    return out


@kernel(fastmath=True)
def interference(powers: np.ndarray, variances: np.ndarray, blocks: int) -> np.ndarray:
    """For each block, the mean power that the symbols' variances leave unexplained. `powers` has that of each lag."""
    reaching = np.convolve(powers[::-1], np.full(BLOCK, 1 / BLOCK)).astype(np.float32)
    out = np.empty(blocks)
    for block in range(blocks):
        heard, total = variances[BLOCK * block :], _F(0)
        for i in range(len(reaching)):
            total += reaching[i] * heard[i]
        out[block] = total
    return out


@kernel(fastmath=True)
def rotate(samples: np.ndarray, phases: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The samples times each period's factor and exp(j phase). `phases` are those in the middle of each block."""
    out, last = np.empty_like(samples), len(phases) - 1
    for block in range(samples.shape[1] // BLOCK):
        before, after = max(block - 1, 0), min(block + 1, last)
        slope = (phases[after] - phases[before]) / (BLOCK * len(samples) * max(after - before, 1))
        value = cmath.exp(1j * (phases[block] - slope * (BLOCK * len(samples) - 1) / 2))
        turn = cmath.exp(1j * slope)
        for t in range(BLOCK * block, BLOCK * (block + 1)):
            for phase in range(len(samples)):
                out[phase, t] = samples[phase, t] * np.complex64(value) * factors[t]
                value *= turn
    return out


@kernel(fastmath=True)
def slopes(samples: np.ndarray) -> np.ndarray:
    """The derivative of two rows, a symbol."""
    out, even, odd = np.zeros_like(samples), samples[0], samples[1]
    near, middle, far = _F(1.74), _F(0.56), _F(0.14)  # fitted to the signal's band
    for t in range(2, samples.shape[1] - 2):
        out[0, t] = (
            near * (odd[t] - odd[t - 1]) - middle * (even[t + 1] - even[t - 1]) + far * (odd[t + 1] - odd[t - 2])
        )
        out[1, t] = (
            near * (even[t + 1] - even[t]) - middle * (odd[t + 1] - odd[t - 1]) + far * (even[t + 2] - even[t - 1])
        )
    return out
