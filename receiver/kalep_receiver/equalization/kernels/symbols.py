"""What happens at one PAM symbol: the paper's sections III and IV, and the way between levels and bits.

A Gaussian message is a pair (precision, weighted mean). Level i carries the Gray label i ^ (i >> 1).
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import HUGE, cosh_and_sinh, exp, log_add
from kalep_receiver.lanes.vector import Lanes, View, view, where

Message = tuple[Lanes, Lanes]

MIN_VARIANCE = 1e-4
MIN_PRECISION = 1e-3
_MAX_LLR = math.acosh(2 / MIN_VARIANCE - 1)  # where a binary symbol reaches MIN_VARIANCE


@inline
def bit_of(level: int, bit: int, bits: int) -> int:
    return ((level ^ (level >> 1)) >> (bits - 1 - bit)) & 1


@inline
def log_prior(prior: View, level: int, bits: int) -> Lanes:
    """ln P(level) up to a constant, from the LLRs of its bits. The likeliest level gets 0, which keeps precision."""
    total = min(prior[0] * (1 - 2 * bit_of(level, 0, bits)), 0.0)
    for bit in range(1, bits):
        total += min(prior[bit] * (1 - 2 * bit_of(level, bit, bits)), 0.0)
    return total


@inline
def log_gaussian(message: Message, x: float) -> Lanes:
    precision, weighted_mean = message
    return (weighted_mean - precision * (0.5 * x)) * x


@inline
def extrinsic(mean: Lanes, variance: Lanes, incoming: Message) -> Message:
    """The marginal with the incoming message divided out."""
    precision = 1.0 / variance
    return max(precision - incoming[0], 0.0), mean * precision - incoming[1]


@inline
def match_moments(outgoing: Message, prior: View, levels: np.ndarray, bits: int, scratch: View) -> Message:
    """The Gaussian with the mean and variance of the true posterior over the levels."""
    if bits == 1:
        # The mean is tanh(llr / 2) and the variance 1 - mean ** 2; in this form nothing waits for a division.
        llr = outgoing[1] * (2.0 * levels[0]) + prior[0]
        cosh, sinh = cosh_and_sinh(min(max(llr, -_MAX_LLR), _MAX_LLR))
        scale = 0.5 / (levels[0] * levels[0])
        return cosh * scale + scale, sinh * (scale * levels[0])

    top = scratch[0] = log_gaussian(outgoing, levels[0]) + log_prior(prior, 0, bits)
    for level in range(1, 1 << bits):
        scratch[level] = log_gaussian(outgoing, levels[level]) + log_prior(prior, level, bits)
        top = max(top, scratch[level])
    total = scratch[0] = exp(scratch[0] - top)
    mean = total * levels[0]
    for level in range(1, 1 << bits):
        scratch[level] = exp(scratch[level] - top)
        total += scratch[level]
        mean += scratch[level] * levels[level]
    mean = mean / total
    spread = total * 0.0
    for level in range(1 << bits):
        spread += scratch[level] * (mean - levels[level]) * (mean - levels[level])
    precision = total / max(spread, total * MIN_VARIANCE)
    return precision, mean * precision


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
    posterior_mean = (message[1] + outgoing[1]) / max(message[0] + outgoing[0], MIN_PRECISION * MIN_PRECISION)
    return precision, message[1] + posterior_mean * (precision - message[0])


@inline
def store_llrs(scores: View, prior: View, bits: int, exact: bool, llr: View) -> None:
    """Extrinsic bit LLRs from each level's log-likelihood, by sums if `exact` and else by maxima."""
    for bit in range(bits):
        zero = one = scores[0] * 0.0 - HUGE
        for level in range(1 << bits):
            # Leaving the bit's own prior out, rather than subtracting it, keeps a weak LLR beside a strong prior.
            score = scores[level]
            for other in range(bits):
                if other != bit:
                    score += min(prior[other] * (1 - 2 * bit_of(level, other, bits)), 0.0)
            if bit_of(level, bit, bits):
                one = log_add(one, score) if exact else max(one, score)
            else:
                zero = log_add(zero, score) if exact else max(zero, score)
        llr[bit] = zero - one


@functools.cache
def standard_messages(bits: int) -> Callable[..., None]:
    """A kernel for the messages that have the prior's own mean and variance. A pinned symbol gets its precision."""

    @kernel
    def standard(
        priors: np.ndarray, pins: np.ndarray, levels: np.ndarray, scratch: np.ndarray, out: np.ndarray
    ) -> None:
        for group in range(len(out)):
            prior, pin = view(priors)[group % len(priors)], view(pins)[group % len(pins)]
            messages = view(out)[group]
            for k in range(out.shape[1]):
                nothing = pin[k] * 0.0
                precision, weighted_mean = match_moments((nothing, nothing), prior[k], levels, bits, view(scratch))
                messages[k][0] = where(pin[k] > 0.0, pin[k], precision)
                messages[k][1] = where(pin[k] > 0.0, 0.0, weighted_mean)

    return standard


@functools.cache
def demapper(bits: int) -> Callable[..., None]:
    """A kernel that turns outgoing Gaussian messages into bit LLRs."""

    @kernel
    def demap(
        messages: np.ndarray, priors: np.ndarray, levels: np.ndarray, scratch: np.ndarray, out: np.ndarray
    ) -> None:
        scores = view(scratch)
        for group in range(len(out)):
            outgoing, prior, llr = view(messages)[group], view(priors)[group % len(priors)], view(out)[group]
            for k in range(out.shape[1]):
                if bits == 1:
                    llr[k][0] = outgoing[k][1] * (2.0 * levels[0])
                    continue
                for level in range(1 << bits):
                    scores[level] = log_gaussian((outgoing[k][0], outgoing[k][1]), levels[level])
                store_llrs(scores, prior[k], bits, True, llr[k])

    return demap
