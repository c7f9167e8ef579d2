"""A breadth-first search through a whole input, with no windows. It shares no code with kalep."""

import numba
import numpy as np
from scipy import linalg, sparse


def unwindowed_search(samples, channel, noise_var, points, width=32):
    """The label of each symbol on the best of `width` paths.

    With u = x / denominator, the cost |y - Bu|^2 / noise_var + |Au|^2 is factored as |Lu - v|^2 with L lower
    triangular. Taking |x|^2 away again, symbol by symbol, leaves the true cost with a Gaussian look-ahead.
    """
    count, order = len(samples), max(len(channel.taps), len(channel.denominator), 2) - 1
    forward, back = (
        sparse.diags_array(list(part), offsets=-np.arange(len(part)), shape=(count, count))
        for part in (channel.taps, channel.denominator)
    )
    is_real = not np.iscomplexobj(points)
    weight = 1 / noise_var * (2 if is_real and np.iscomplexobj(samples) else 1)
    gram = forward.conj().T @ forward * weight + back.conj().T @ back
    matched = forward.conj().T @ samples * weight
    gram, matched = (gram.real, matched.real) if is_real else (gram, matched)
    band = np.array([np.pad(gram.diagonal(j)[::-1], (0, j)) for j in range(order + 1)])
    factor = linalg.cholesky_banded(band, lower=True)
    whitened = linalg.solve_banded((order, 0), factor, matched[::-1])[::-1]
    feedback = np.pad(channel.denominator, (0, order + 1 - len(channel.denominator)))
    arrays = factor.T[::-1].conj(), whitened, feedback, points
    return _search(*(np.ascontiguousarray(each, complex) for each in arrays), width)


@numba.njit(cache=True)
def _search(factor, whitened, feedback, points, width):
    order, paths = factor.shape[1] - 1, 1
    past, costs = np.zeros((width, order), np.complex128), np.zeros(width)
    choices = np.zeros((len(whitened), width), np.int16)
    for k in range(len(whitened)):
        totals, values = np.empty(paths * len(points)), np.empty(paths * len(points), np.complex128)
        for path in range(paths):
            rest, echo = whitened[k], 0j
            for j in range(order):
                rest, echo = rest - factor[k, j + 1] * past[path, j], echo + feedback[j + 1] * past[path, j]
            for label, x in enumerate(points):
                u, miss = x - echo, rest - factor[k, 0] * (x - echo)
                values[path * len(points) + label] = u
                totals[path * len(points) + label] = costs[path] + miss.real**2 + miss.imag**2 - x.real**2 - x.imag**2
        near = np.flatnonzero(totals < totals.min() + 80)
        older, paths = past.copy(), 0
        for choice in near[np.argsort(totals[near])]:
            past[paths, 0], past[paths, 1:] = values[choice], older[choice // len(points), :-1]
            if not _is_known(past, paths):
                costs[paths], choices[k, paths], paths = totals[choice], choice, paths + 1
            if paths == width:
                break
    labels, path = np.empty(len(whitened), np.int64), 0
    for k in range(len(whitened) - 1, -1, -1):
        path, labels[k] = divmod(choices[k, path], len(points))
    return labels


@numba.njit(cache=True)
def _is_known(past, newest):
    for path in range(newest):
        for j in range(past.shape[1]):
            miss = past[path, j] - past[newest, j]
            if miss.real**2 + miss.imag**2 > 1e-6:
                break
        else:
            return True
    return False
