"""Beam search over the smoother's conditionals.

A path's cost is its exact negative log-posterior, with the symbols still to come taken as Gaussian. The forward pass
keeps the cheapest paths and notes by how much each candidate trailed the best. The backward pass gives each
surviving candidate the least deficit among its descendants, which is max-log BCJR on the part of the trellis that
was visited.
"""

import functools
from collections.abc import Callable

import numpy as np

from kalep_receiver.equalization.kernels.gaussian import eliminate
from kalep_receiver.equalization.kernels.symbols import log_gaussian, log_prior, store_llrs
from kalep_receiver.equalization.limits import MAX_BEAM_WIDTH
from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import HUGE
from kalep_receiver.lanes.vector import Lanes, View, flush_denormals, label_of, tag, view, where

_LABEL_MASK = 8 * MAX_BEAM_WIDTH - 1  # a candidate's label is (path << bits) + level


@inline
def pick(vectors: View, index: Lanes, count: int) -> Lanes:
    """`vectors[index]`, where each lane has an index of its own. Faster than a gather for a beam's sizes."""
    result = vectors[0]
    for i in range(1, count):
        result = where(index > i - 0.5, vectors[i], result)
    return result


@inline
def predict(conditional: View, history: View, path: int, feedback: np.ndarray, poles: int, order: int) -> Lanes:
    """The mean of the next symbol on one path."""
    centre = conditional[0]
    for j in range(order):
        centre += conditional[j + 1] * history[j][path]
    for p in range(poles):
        centre += history[p][path] * feedback[p + 1]
    return centre


@inline
def keep_cheapest(candidates: View, count: int, width: int, kept: View) -> None:
    """Sort the `width` cheapest candidates into `kept`, each tagged with its label."""
    for place in range(width):
        kept[place] = 4 * HUGE
    for label in range(count):
        cost = tag(candidates[label], label, _LABEL_MASK)
        for place in range(width):
            kept[place], cost = min(kept[place], cost), max(kept[place], cost)


@inline
def inherit(
    before: View, after: View, path: int, parent: Lanes, fingerprint: np.ndarray, order: int, width: int
) -> Lanes:
    """Copy the parent's variables behind the path's newest, and return a weighted sum that identifies them."""
    signature = after[0][path] * fingerprint[0]
    for j in range(1, order):
        older = after[j][path] = pick(before[j - 1], parent, width)
        signature += older * fingerprint[j]
    return signature


@inline
def merge(signatures: View, tolerance: float, width: int, costs: View) -> None:
    """Drop each path that has reached the same state as a cheaper one."""
    for path in range(1, width):
        distance = abs(signatures[path] - signatures[0])
        for cheaper in range(1, path):
            distance = min(distance, abs(signatures[path] - signatures[cheaper]))
        costs[path] = where(distance < tolerance, HUGE, costs[path])


@inline
def trace_back(deficits: View, origins: View, bits: int, width: int, ahead: View, behind: View, least: View) -> None:
    """From the deficits of one step's survivors (`ahead`), those of their parents (`behind`) and of each level."""
    for level in range(1 << bits):
        least[level] = HUGE
    for parent in range(width):
        behind[parent] = HUGE
        for level in range(1 << bits):
            label = (parent << bits) + level
            deficit = deficits[label]
            for path in range(width):
                deficit = where(origins[path] == label, ahead[path], deficit)
            least[level], behind[parent] = min(least[level], deficit), min(behind[parent], deficit)


@functools.cache
def searcher(fixed_order: int, width: int, bits: int, recursive: bool) -> Callable[..., None]:
    """The kernel for one alphabet and width. A `fixed_order` other than 0 unrolls it for that half-bandwidth."""

    @kernel
    def search(
        grams: np.ndarray,
        matched: np.ndarray,
        pins: np.ndarray,
        feedback: np.ndarray,
        priors: np.ndarray,
        standards: np.ndarray,
        levels: np.ndarray,
        fingerprint: np.ndarray,
        narrow_from: int,
        scratch: tuple[np.ndarray, ...],
        out: np.ndarray,
    ) -> None:
        """From variable `narrow_from` on, only the cheapest path survives."""
        order = fixed_order or grams.shape[2] - 1
        poles = len(feedback) - 1 if recursive else 0
        size, count = matched.shape[1], width << bits
        conditionals, deficits, origins = view(scratch[0]), view(scratch[1]), view(scratch[2])
        before, after, spare, per_level = (
            view(scratch[3])[0],
            view(scratch[3])[1],
            view(scratch[4]),
            view(scratch[5])[0],
        )
        costs, kept, signatures, centres = spare[0], spare[1], spare[2], spare[3]
        tolerance = 1e-2 if recursive else 1e-5  # an IIR channel's states approach each other but never meet
        flush_denormals(True)

        for group in range(len(out)):
            window = view(grams)[group % len(grams)], view(matched)[group], size
            pin, prior = view(pins)[group % len(pins)], view(priors)[group % len(priors)]
            messages, llr = view(standards)[group % len(standards)], view(out)[group]
            for k in range(size - 1, -1, -1):
                eliminate(window, messages, feedback, poles, conditionals, k, -1, order)
            for path in range(width):
                costs[path] = HUGE if path else 0.0
                for j in range(order):
                    before[j][path] = 0.0

            for k in range(size):
                # A pinned symbol takes its mean at no cost, under the label of level 0.
                conditional, candidates, pinned = conditionals[k + order], deficits[k], pin[k] > 0.0
                curvature = where(pinned, 0.0, conditional[order + 2] * 0.5)
                for level in range(1 << bits):
                    stand_in = log_gaussian((messages[k][0], messages[k][1]), levels[level])
                    own = stand_in - log_prior(prior[k], level, bits)
                    per_level[level] = where(pinned, HUGE if level else 0.0, own)
                for path in range(width):
                    centre = centres[path] = predict(conditional, before, path, feedback, poles, order)
                    for level in range(1 << bits):
                        miss = centre - levels[level]
                        candidates[(path << bits) + level] = costs[path] + per_level[level] + curvature * miss * miss

                keep_cheapest(candidates, count, width, kept)
                best = kept[0]
                for label in range(count):
                    candidates[label] -= best
                for path in range(width):
                    parent = label_of(kept[path], _LABEL_MASK, bits)
                    newest = label_of(kept[path], (1 << bits) - 1, 0) * (levels[1] - levels[0]) + levels[0]
                    newest = where(pinned, pick(centres, parent, width) if recursive else newest * 0.0, newest)
                    for p in range(poles):
                        newest -= pick(before[p], parent, width) * feedback[p + 1]
                    after[0][path], costs[path] = newest, min(kept[path] - best, HUGE)
                    signatures[path] = inherit(before, after, path, parent, fingerprint, order, width)
                merge(signatures, tolerance if k < narrow_from else HUGE, width, costs)
                for path in range(width):
                    origins[k][path] = where(costs[path] < HUGE / 2, label_of(kept[path], _LABEL_MASK, 0), -1.0)
                before, after = after, before

            for k in range(size - 1, -1, -1):
                trace_back(deficits[k], origins[k], bits, width, costs, kept, per_level)
                costs, kept = kept, costs
                for level in range(1 << bits):
                    per_level[level] = -per_level[level] - log_prior(prior[k], level, bits)
                store_llrs(per_level, prior[k], bits, False, llr[k])
        flush_denormals(False)

    return search
