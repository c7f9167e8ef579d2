"""The Kalman smoother in information form, on a banded matrix J and a vector z.

Symbol k is the combination `feedback . (u[k], u[k-1], ...)` of the variables u; on an FIR channel it is u[k].
They are real, or complex and circular; then J is Hermitian, and a variance is that of one axis.
`gram[k][j]` is J[k, k-j]. Eliminating u[k] leaves its *conditional*, given the `order` variables still to come:

    conditional[0] + sum(conditional[j] * u[k + step * j] for j in 1..order)    its mean
    conditional[order + 1], conditional[order + 2]                              its variance and precision

Conditionals have `order` rows of zeros before the window and after it, which stand for the variables beyond.
A walk in the other direction carries the mean and the upper triangle of the covariance of the last variables
it met: entry 0 is the newest.
"""

import numpy as np

from kalep_receiver.lanes.compiler import inline
from kalep_receiver.lanes.functions import dot
from kalep_receiver.lanes.intrinsics import conj, real
from kalep_receiver.lanes.vector import Lanes, View

Window = tuple[View, View, int]  # gram, z and the number of variables

_MIN_PIVOT = 1e-9


@inline
def eliminate(
    window: Window, messages: View, feedback: np.ndarray, poles: int, conditionals: View, k: int, step: int, order: int
) -> None:
    """Store the conditional of variable k, once those behind it are eliminated. One row of a banded LDL'."""
    gram, z, size = window
    row = conditionals[k + order]
    for j in range(1, order + 1):
        row[j] = conj(gram[k + j][j]) if step > 0 else gram[k][j]
    pivot, offset = real(gram[k][0]), z[k]

    if poles == 0:
        pivot += real(messages[k][0])
        offset += messages[k][1]
    else:
        for p in range(min(poles + 1, size - k)):
            precision = real(messages[k + p][0]) * feedback[p]
            pivot += precision * feedback[p]
            offset += messages[k + p][1] * feedback[p]
            for j in range(1, (p if step > 0 else poles - p) + 1):
                row[j] += precision * feedback[p - step * j]

    for i in range(order, 0, -1):
        behind = conditionals[k + order - step * i]
        coupling = conj(behind[i]) * real(behind[order + 2])
        pivot -= real(coupling * behind[i])
        offset += coupling * behind[0]
        for j in range(1, order - i + 1):
            row[j] -= coupling * behind[i + j]

    pivot = max(pivot, _MIN_PIVOT)
    variance = 1.0 / pivot
    row[0], row[order + 1], row[order + 2] = offset * variance, variance, pivot
    for j in range(1, order + 1):
        row[j] *= -variance


@inline
def solve_offsets(factor: View, z: View, prior_mean: Lanes, size: int, order: int, offsets: View) -> None:
    """Only entry 0 of the conditionals depends on z. Given the rest, it takes N steps a variable instead of N^2."""
    for k in range(size - 1, -1, -1):
        odd, even = z[k], prior_mean
        for i in range(order, 0, -1):  # two sums in turn hide each other's latency
            odd, even = even, odd + conj(factor[k + order + i][i]) * offsets[k + i]
        offsets[k] = odd + even
    for k in range(size):
        offsets[k] *= real(factor[k + order][order + 1])


@inline
def forget(mean: View, covariance: View, order: int) -> None:
    for i in range(order + 1):
        mean[i] = 0.0
        for j in range(i, order + 1):
            covariance[i][j] = 0.0


@inline
def extend(mean: View, covariance: View, conditional: View, order: int) -> None:
    """Put the next variable at entry 0 of the carried mean and covariance."""
    cross = covariance[0]
    for i in range(1, order + 1):
        cross[i] = real(covariance[i][i]) * conditional[i]
    new_mean, variance = conditional[0], real(conditional[order + 1])
    for i in range(1, order + 1):
        row, weight, total = covariance[i], conditional[i], cross[i]
        for j in range(i + 1, order + 1):
            entry = row[j]
            total += conj(entry) * conditional[j]
            cross[j] += entry * weight
        cross[i] = total
        variance += dot(total, weight)
        new_mean += mean[i] * weight
    mean[0], cross[0] = new_mean, variance


@inline
def project(
    mean: View, covariance: View, feedback: np.ndarray, poles: int, step: int, order: int, cross: View
) -> tuple[Lanes, Lanes]:
    """The mean and variance of an IIR channel's symbol, and in `cross` its covariance with the carried variables."""
    for i in range(order + 1):
        cross[i] = 0.0
    symbol_mean, variance = cross[0], real(cross[0])
    for p in range(poles + 1):
        weight = feedback[p if step > 0 else poles - p]
        symbol_mean += mean[p] * weight
        for i in range(order + 1):
            cross[i] += (covariance[p][i] if p <= i else conj(covariance[i][p])) * weight
    for p in range(poles + 1):
        variance += real(cross[p]) * feedback[p if step > 0 else poles - p]
    return symbol_mean, variance


@inline
def update_and_shift(mean: View, covariance: View, cross: View, shrink: Lanes, pull: Lanes, order: int) -> None:
    """Apply a changed message as a rank-one update, and drop the oldest variable to make room."""
    for i in range(order - 1, -1, -1):
        source, target, factor = covariance[i], covariance[i + 1], conj(cross[i]) * shrink
        for j in range(i, order):
            target[j + 1] = source[j] - factor * cross[j]
        mean[i + 1] = mean[i] + conj(cross[i]) * pull
