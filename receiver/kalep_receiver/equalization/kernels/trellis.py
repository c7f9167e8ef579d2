"""The BCJR equalizer, in the log domain, on Ungerboeck's metric so that it reads the same J and z as the smoother.

A state holds the points of the last `order` symbols, the newest in its lowest bits. A branch is a state and a point.
"""

import functools
from collections.abc import Callable

import numpy as np

from kalep_receiver.equalization.kernels.symbols import log_gaussian, log_prior, store_llrs
from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import HUGE, dot, log_add
from kalep_receiver.lanes.intrinsics import flush_denormals, real, where
from kalep_receiver.lanes.vector import View, broadcast, view


@inline
def cancel_interference(
    gram: View, z: View, pin: View, k: int, points: View, count: int, order: int, clean: View
) -> None:
    """For each state, z[k] less what that state's symbols put into it. Pinned symbols are zero."""
    clean[0], filled = where(pin[k] > 0.0, 0.0, z[k]), 1
    for j in range(1, order + 1):
        coupling = where(pin[k] + pin[max(k - j, 0)] > 0.0, 0.0, gram[k][j])
        for point in range(count - 1, -1, -1):
            for state in range(filled):
                clean[point * filled + state] = clean[state] - coupling * points[point]
        filled *= count


@inline
def normalize(scores: View, count: int) -> None:
    top = scores[0]
    for state in range(1, count):
        top = max(top, scores[state])
    for state in range(count):
        scores[state] -= top


@functools.cache
def trellis(bits: int) -> Callable[..., None]:
    @kernel(bits)
    def bcjr(
        grams: np.ndarray,
        matched: np.ndarray,
        pins: np.ndarray,
        priors: np.ndarray,
        alphabet: np.ndarray,
        scratch: tuple[np.ndarray, ...],
        out: np.ndarray,
    ) -> None:
        order, size = grams.shape[2] - 1, matched.shape[1]
        states = 1 << (bits * order)
        forward = view(scratch[0])
        spare = view(scratch[1])
        per_point = view(scratch[2])
        clean = view(scratch[3])
        own = per_point[0]
        likelihood = per_point[1]
        points = broadcast(alphabet)
        flush_denormals(True)

        for group in range(len(out)):
            gram = view(grams)[group % len(grams)]
            z = view(matched)[group]
            llr = view(out)[group]
            pin, prior = view(pins)[group % len(pins)], view(priors)[group % len(priors)]
            for state in range(states):
                forward[0][state] = spare[size & 1][state] = 0.0

            for k in range(size - 1):
                cancel_interference(gram, z, pin, k, points, 1 << bits, order, clean)
                for point in range(1 << bits):
                    x = points[point]
                    shared = log_prior(prior[k], 0, point, bits) - real(gram[k][0]) * (0.5 * dot(x, x))
                    for recent in range(states >> bits):
                        total = forward[k][recent] + dot(clean[recent], x)
                        for oldest in range(1, 1 << bits):
                            state = recent + oldest * (states >> bits)
                            total = log_add(total, forward[k][state] + dot(clean[state], x))
                        forward[k + 1][(recent << bits) + point] = total + shared
                normalize(forward[k + 1], states)

            for k in range(size - 1, -1, -1):
                ahead, here = spare[(k + 1) & 1], spare[k & 1]
                cancel_interference(gram, z, pin, k, points, 1 << bits, order, clean)
                for point in range(1 << bits):
                    own[point], likelihood[point] = log_prior(prior[k], 0, point, bits), -HUGE
                for state in range(states):
                    total = forward[k][state]
                    for point in range(1 << bits):
                        onward = log_gaussian((real(gram[k][0]), clean[state]), points[point])
                        onward += ahead[((state << bits) + point) & (states - 1)]
                        likelihood[point] = log_add(likelihood[point], forward[k][state] + onward)
                        total = log_add(total, onward + own[point]) if point else onward + own[point]
                    here[state] = total
                normalize(here, states)
                store_llrs(likelihood, prior[k], 0, bits, True, llr[k])
        flush_denormals(False)

    return bcjr
