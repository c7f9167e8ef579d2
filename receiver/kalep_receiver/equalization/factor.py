"""The elimination done once, for windows that have the same J and no priors."""

import functools

import numpy as np

from kalep_receiver.equalization.fixed_channel import FixedChannel, Outline
from kalep_receiver.lanes.compiler import kernel


class Factor:
    """`conditionals` are those of `kernels/gaussian.py` without their offsets, which alone depend on the samples."""

    def __init__(self, channel: FixedChannel, outline: Outline) -> None:
        structure, alphabet = channel.structure, channel.structure.alphabet
        self.pins, order = channel.pins(outline), structure.order
        size, mean = len(self.pins), alphabet.points.mean()
        precision = (alphabet.axes if np.iscomplexobj(alphabet.points) else 1) / alphabet.points.var()
        self.standard = np.array([precision, mean * precision], structure.variable_type)
        gram = channel.gram(outline)
        gram = gram if alphabet.axes == 2 else _interleaved(gram) if alphabet.per_symbol == 2 else gram.real
        gram[:size, 0] += np.where(self.pins > 0, self.pins, precision)
        self.conditionals = np.zeros((size + 2 * order, order + 3), structure.variable_type)
        self._rows = self.conditionals[order:-order]
        _eliminate(np.ascontiguousarray(gram[:size]), self._rows)

    @functools.cached_property
    def variances(self) -> np.ndarray:
        return _marginal_variances(self._rows).astype(self.conditionals.real.dtype)


def _interleaved(gram: np.ndarray) -> np.ndarray:
    """J of I and Q in turn."""
    out = np.zeros((len(gram), 2, gram.shape[1], 2))
    out[:, :, :, 0], out[:, 1, :, 1], out[:, 0, :-1, 1] = gram.real[:, None], gram.imag, -gram.imag[:, 1:]
    return out.reshape(2 * len(gram), -1)


@kernel(fastmath=True)
def _eliminate(gram: np.ndarray, conditionals: np.ndarray) -> None:
    """What `eliminate` does, for one window and in the precision of `gram`, which it uses up."""
    size, order = len(gram), gram.shape[1] - 1
    for k in range(size - 1, -1, -1):
        row = gram[k]
        for i in range(1, min(order, size - 1 - k) + 1):
            behind = gram[k + i, i:]
            coupling = np.conj(behind[0]) * gram[k + i, 0].real
            for j in range(len(behind)):
                row[j] -= coupling * behind[j]
        pivot = row[0].real
        row[0] = conditionals[k, order + 1] = 1 / pivot
        conditionals[k, order + 2] = pivot
        for j in range(1, min(order, k) + 1):
            conditionals[k, j] = row[j] * (-1 / pivot)


@kernel(fastmath=True)
def _marginal_variances(conditionals: np.ndarray) -> np.ndarray:
    """What `extend` does, for one window. The covariance lies in a ring, so that nothing is shifted."""
    size, order = len(conditionals), conditionals.shape[1] - 3
    covariance = np.zeros((order, order), conditionals.dtype)
    weights = np.zeros(order, conditionals.dtype)
    cross, variances = np.zeros_like(weights), np.empty(size)
    for k in range(size):
        newest = k % order
        for j in range(1, order + 1):
            weights[newest - j] = conditionals[k, j]
        np.dot(weights, covariance, cross)
        variances[k] = conditionals[k, order + 1].real + np.vdot(weights, cross).real
        for j in range(order):
            covariance[newest, j], covariance[j, newest] = cross[j], np.conj(cross[j])
        covariance[newest, newest] = variances[k]
    return variances
