"""The BCJR equalizer, in the log domain, on Ungerboeck's metric so that it reads the same J and z as the smoother.

A state holds the levels of the last `order` symbols, the newest in its lowest bits. A branch is a state and a level.
"""

import functools
from collections.abc import Callable

import numpy as np

from kalep_receiver.equalization.kernels.symbols import log_gaussian, log_prior, store_llrs
from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import HUGE, log_add
from kalep_receiver.lanes.vector import View, flush_denormals, view, where


@inline
def cancel_interference(gram: View, z: View, pin: View, k: int, levels: np.ndarray, order: int, clean: View) -> None:
    """For each state, z[k] less what that state's symbols put into it. Pinned symbols are zero."""
    clean[0], filled = where(pin[k] > 0.0, 0.0, z[k]), 1
    for j in range(1, order + 1):
        coupling = where(pin[k] + pin[max(k - j, 0)] > 0.0, 0.0, gram[k][j])
        for level in range(len(levels) - 1, -1, -1):
            for state in range(filled):
                clean[level * filled + state] = clean[state] - coupling * levels[level]
        filled *= len(levels)


@inline
def normalize(scores: View, count: int) -> None:
    top = scores[0]
    for state in range(1, count):
        top = max(top, scores[state])
    for state in range(count):
        scores[state] -= top


@functools.cache
def trellis(bits: int) -> Callable[..., None]:
    @kernel
    def bcjr(
        grams: np.ndarray,
        matched: np.ndarray,
        pins: np.ndarray,
        priors: np.ndarray,
        levels: np.ndarray,
        scratch: tuple[np.ndarray, ...],
        out: np.ndarray,
    ) -> None:
        order, size = grams.shape[2] - 1, matched.shape[1]
        states = 1 << (bits * order)
        forward, spare, per_level = view(scratch[0]), view(scratch[1]), view(scratch[2])
        clean, own, likelihood = spare[2], per_level[0], per_level[1]
        flush_denormals(True)

        for group in range(len(out)):
            gram, z, llr = view(grams)[group % len(grams)], view(matched)[group], view(out)[group]
            pin, prior = view(pins)[group % len(pins)], view(priors)[group % len(priors)]
            for state in range(states):
                forward[0][state] = spare[size & 1][state] = 0.0

            for k in range(size - 1):
                cancel_interference(gram, z, pin, k, levels, order, clean)
                for level in range(1 << bits):
                    x = levels[level]
                    shared = log_prior(prior[k], level, bits) - gram[k][0] * (0.5 * x * x)
                    for recent in range(states >> bits):
                        total = forward[k][recent] + clean[recent] * x
                        for oldest in range(1, 1 << bits):
                            state = recent + oldest * (states >> bits)
                            total = log_add(total, forward[k][state] + clean[state] * x)
                        forward[k + 1][(recent << bits) + level] = total + shared
                normalize(forward[k + 1], states)

            for k in range(size - 1, -1, -1):
                ahead, here = spare[(k + 1) & 1], spare[k & 1]
                cancel_interference(gram, z, pin, k, levels, order, clean)
                for level in range(1 << bits):
                    own[level], likelihood[level] = log_prior(prior[k], level, bits), -HUGE
                for state in range(states):
                    total = clean[state]
                    for level in range(1 << bits):
                        onward = log_gaussian((gram[k][0], clean[state]), levels[level])
                        onward += ahead[((state << bits) + level) & (states - 1)]
                        likelihood[level] = log_add(likelihood[level], forward[k][state] + onward)
                        total = log_add(total, onward + own[level]) if level else onward + own[level]
                    here[state] = total
                normalize(here, states)
                store_llrs(likelihood, prior[k], bits, True, llr[k])
        flush_denormals(False)

    return bcjr
