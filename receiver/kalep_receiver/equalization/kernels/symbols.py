"""What happens at one variable: the paper's sections III and IV, and the way between points and bits.

A Gaussian message is a pair (precision, weighted mean). Point i carries the Gray label i ^ (i >> 1). For a GRID, the
points and bits are those of one axis.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from kalep_receiver.equalization.alphabet import ANTIPODAL, GRID
from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import cosh_and_sinh, dot, exp, log_add
from kalep_receiver.lanes.intrinsics import compose, imag, real, where
from kalep_receiver.lanes.vector import Lanes, View, broadcast, view

Message = tuple[Lanes, Lanes]

MIN_VARIANCE = 1e-4
MIN_PRECISION = 1e-3
_MAX_LLR = math.acosh(2 / MIN_VARIANCE - 1)  # where a binary symbol reaches MIN_VARIANCE


@inline
def bit_of(point: int, bit: int, bits: int) -> int:
    return ((point ^ (point >> 1)) >> (bits - 1 - bit)) & 1


@inline
def log_prior(prior: View, first: int, point: int, bits: int) -> Lanes:
    """ln P(point) up to a constant, from the LLRs from `first` on. The likeliest gets 0, which keeps precision."""
    total = min(prior[first] * (1 - 2 * bit_of(point, 0, bits)), 0.0)
    for bit in range(1, bits):
        total += min(prior[first + bit] * (1 - 2 * bit_of(point, bit, bits)), 0.0)
    return total


@inline
def log_gaussian(message: Message, x: Lanes) -> Lanes:
    precision, weighted_mean = message
    return dot(weighted_mean, x) - precision * (0.5 * dot(x, x))


@inline
def load_message(pair: View) -> Message:
    return real(pair[0]), pair[1]


@inline
def extrinsic(mean: Lanes, variance: Lanes, incoming: Message) -> Message:
    """The marginal with the incoming message divided out."""
    precision = 1.0 / variance
    return max(precision - incoming[0], 0.0), mean * precision - incoming[1]


@inline
def posterior_moments(outgoing: Message, prior: View, first: int, points: View, bits: int, room: View) -> Message:
    """The mean and E|x - mean|^2 of the true posterior over the points."""
    top = room[0] = log_gaussian(outgoing, points[0]) + log_prior(prior, first, 0, bits)
    for point in range(1, 1 << bits):
        room[point] = log_gaussian(outgoing, points[point]) + log_prior(prior, first, point, bits)
        top = max(top, room[point])
    total = room[0] = exp(room[0] - top)
    mean = total * points[0]
    for point in range(1, 1 << bits):
        room[point] = exp(room[point] - top)
        total += room[point]
        mean += room[point] * points[point]
    scale = 1.0 / total
    mean, spread = mean * scale, total * 0.0
    for point in range(1 << bits):
        spread += room[point] * dot(mean - points[point], mean - points[point])
    return mean, spread * scale


@functools.cache
def moment_matcher(shape: str, bits: int, axes: int) -> Callable[..., Message]:
    """`match_moments` gives the Gaussian with the mean and variance of the true posterior."""

    def antipodal(outgoing: Message, prior: View, points: View, room: View) -> Message:
        # The mean is tanh(llr / 2) and the variance 1 - mean ** 2; in this form nothing waits for a division.
        llr = outgoing[1] * (2.0 * points[0]) + prior[0]
        cosh, sinh = cosh_and_sinh(min(max(llr, -_MAX_LLR), _MAX_LLR))
        scale = 0.5 / (points[0] * points[0])
        return cosh * scale + scale, sinh * (scale * points[0])

    def grid(outgoing: Message, prior: View, points: View, room: View) -> Message:
        i, i_spread = posterior_moments((outgoing[0], real(outgoing[1])), prior, 0, points, bits, room)
        q, q_spread = posterior_moments((outgoing[0], imag(outgoing[1])), prior, bits, points, bits, room)
        precision = 2.0 / max(i_spread + q_spread, 2 * MIN_VARIANCE)
        return precision, compose(i, q) * precision

    def general(outgoing: Message, prior: View, points: View, room: View) -> Message:
        mean, spread = posterior_moments(outgoing, prior, 0, points, bits, room)
        precision = axes / max(spread, axes * MIN_VARIANCE)
        return precision, mean * precision

    return inline({ANTIPODAL: antipodal, GRID: grid}.get(shape, general))


@inline
def damp(matched: Message, outgoing: Message, standard: Message, alpha: Lanes) -> Message:
    """Minka's message, matched / outgoing, mixed geometrically with the standard one."""
    precision = matched[0] * alpha + (standard[0] * (1.0 - alpha) - outgoing[0] * alpha)
    weighted_mean = matched[1] * alpha + (standard[1] * (1.0 - alpha) - outgoing[1] * alpha)
    return precision, weighted_mean


@inline
def keep_positive(message: Message, outgoing: Message) -> Message:
    """Raise a negative precision, keeping the posterior mean where it was."""
    precision = max(message[0], MIN_PRECISION)
    scale = 1.0 / max(message[0] + outgoing[0], MIN_PRECISION * MIN_PRECISION)
    return precision, message[1] + (message[1] + outgoing[1]) * (scale * (precision - message[0]))


@inline
def store_llrs(scores: View, prior: View, first: int, bits: int, exact: bool, llr: View) -> None:
    """Extrinsic bit LLRs from each point's log-likelihood, by sums if `exact` and else by maxima."""
    for bit in range(bits):
        zero = one = scores[0]
        zeros = ones = 0
        for point in range(1 << bits):
            # Leaving the bit's own prior out, rather than subtracting it, keeps a weak LLR beside a strong prior.
            score = scores[point]
            for other in range(bits):
                if other != bit:
                    score += min(prior[first + other] * (1 - 2 * bit_of(point, other, bits)), 0.0)
            if bit_of(point, bit, bits):
                one, ones = (log_add(one, score) if exact else max(one, score)) if ones else score, 1
            else:
                zero, zeros = (log_add(zero, score) if exact else max(zero, score)) if zeros else score, 1
        llr[first + bit] = zero - one


@inline
def demap_axis(outgoing: Message, prior: View, first: int, points: View, bits: int, scores: View, llr: View) -> None:
    for point in range(1 << bits):
        scores[point] = log_gaussian(outgoing, points[point])
    store_llrs(scores, prior, first, bits, True, llr)


@functools.cache
def standard_messages(shape: str, bits: int, axes: int) -> Callable[..., None]:
    """A kernel for the messages that have the prior's own mean and variance. A pinned symbol gets its precision."""
    match_moments = moment_matcher(shape, bits, axes)

    @kernel(shape, bits, axes)
    def standard(priors: np.ndarray, pins: np.ndarray, points: np.ndarray, room: np.ndarray, out: np.ndarray) -> None:
        for group in range(len(out)):
            prior, pin = view(priors)[group % len(priors)], view(pins)[group % len(pins)]
            messages = view(out)[group]
            for k in range(out.shape[1]):
                messages[k][0] = 0.0
                nothing = real(messages[k][0]), messages[k][0]
                precision, weighted_mean = match_moments(nothing, prior[k], broadcast(points), view(room))
                messages[k][0] = where(pin[k] > 0.0, pin[k], precision)
                messages[k][1] = where(pin[k] > 0.0, 0.0, weighted_mean)

    return standard


@functools.cache
def demapper(shape: str, bits: int) -> Callable[..., None]:
    """A kernel that turns outgoing Gaussian messages into bit LLRs."""
    is_grid = shape == GRID

    @kernel(is_grid, bits)
    def demap(messages: np.ndarray, priors: np.ndarray, points: np.ndarray, room: np.ndarray, out: np.ndarray) -> None:
        scores, values = view(room), broadcast(points)
        for group in range(len(out)):
            outgoing = view(messages)[group]
            prior = view(priors)[group % len(priors)]
            llr = view(out)[group]
            for k in range(out.shape[1]):
                precision, weighted_mean = load_message(outgoing[k])
                if is_grid:
                    demap_axis((precision, real(weighted_mean)), prior[k], 0, values, bits, scores, llr[k])
                    demap_axis((precision, imag(weighted_mean)), prior[k], bits, values, bits, scores, llr[k])
                else:
                    demap_axis((precision, weighted_mean), prior[k], 0, values, bits, scores, llr[k])

    return demap
