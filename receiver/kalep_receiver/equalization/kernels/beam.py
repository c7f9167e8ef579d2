"""Beam search over the smoother's conditionals.

A path's cost is its exact negative log-posterior, with the symbols still to come taken as Gaussian. The forward pass
keeps the cheapest paths. A candidate that it drops, or merges into a cheaper one, ends there as a *leaf*, with the
weight that it has at that step. The backward pass gives each candidate the weight of its descendants, which is BCJR
on the part of the trellis that was visited.

Weights are deficits against the best path, combined by `min`; or if the search is `summing`, probabilities.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kalep_receiver.equalization.kernels.gaussian import eliminate, solve_offsets
from kalep_receiver.equalization.kernels.histories import packed_levels, plain_values
from kalep_receiver.equalization.kernels.symbols import load_message, log_gaussian, log_prior, store_llrs
from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import HUGE, dot, exp, log, pick
from kalep_receiver.lanes.intrinsics import flush_denormals, low_bits, real, tag, where
from kalep_receiver.lanes.vector import Lanes, View, broadcast, view

_TINY = 1e-36


class Variant(NamedTuple):
    fixed_order: int  # other than 0, it unrolls the kernel for that half-bandwidth
    width: int
    bits: int
    children: int  # of one path, at most
    packed: bool
    recursive: bool
    shared: bool  # the conditionals are given, and the same for all windows
    summing: bool


@inline
def insert(cost: Lanes, kept: View, first: int, count: int, room: int) -> None:
    """Into the sorted list of `count` entries from `first` on, which may grow to `room`."""
    for place in range(first, first + min(count, room)):
        kept[place], cost = min(kept[place], cost), max(kept[place], cost)
    if count < room:
        kept[first + count] = cost


@inline
def keep_cheapest(candidates: View, width: int, bits: int, children: int, mask: int, best: View, kept: View) -> None:
    """Sort each path's cheapest children into `best`, and the cheapest of those into `kept`, tagged with labels."""
    for path in range(width):
        for point in range(1 << bits):
            label = (path << bits) + point
            cost = candidates[label] = tag(candidates[label], label, mask)
            insert(cost, best, path * children, point, children)
    for rank in range(children):
        for path in range(width):
            insert(best[path * children + rank], kept, 0, rank * width + path, width)


@inline
def combine(a: Lanes, b: Lanes, summing: bool) -> Lanes:
    return a + b if summing else min(a, b)


@inline
def weigh_leaves(
    candidates: View, best: View, kept: View, width: int, bits: int, children: int, summing: bool, leaves: View
) -> None:
    """The dropped candidates' weights: for each parent, and after those for each point."""
    nothing = 0.0 if summing else HUGE
    for point in range(1 << bits):
        leaves[width + point] = nothing
    for path in range(width):
        limit, total = min(kept[width - 1], best[(path + 1) * children - 1]), leaves[path]
        for point in range(1 << bits):
            cost = candidates[(path << bits) + point]
            weight = where(cost > limit, exp(kept[0] - cost) if summing else cost - kept[0], nothing)
            total = combine(total, weight, summing)
            leaves[width + point] = combine(leaves[width + point], weight, summing)
        leaves[path] = total


@inline
def hand_back(ahead: View, labels: View, leaves: View, width: int, bits: int, summing: bool, behind: View) -> None:
    """From the weights of one step's survivors, those of their parents, and after them those of each point."""
    for parent in range(width):
        total = leaves[parent]
        for path in range(width):
            total = where((labels[path] >> bits) == parent, combine(total, ahead[path], summing), total)
        behind[parent] = total
    for point in range(1 << bits):
        total = leaves[width + point]
        for path in range(width):
            total = where((labels[path] & ((1 << bits) - 1)) == point, combine(total, ahead[path], summing), total)
        behind[width + point] = total


@inline
def sum_merged(targets: View, width: int, count: int, costs: View, leaves: View, shares: View, room: View) -> None:
    """Give each state the probability of all paths that reached it, and note each path's share of that.

    All weights of the step are scaled to sum to 1; the shares also carry the part of that which survives.
    """
    # Paths are weighed against their own state's best. One that trails by more than a probability can hold may recover.
    for path in range(width):
        lead = pick(costs, targets[path], path + 1) - costs[path]
        shares[path] = where(costs[path] < HUGE / 2, exp(lead), 0.0)
    alive = costs[0] * 0.0
    for path in range(width):
        room[path] = _TINY
        for other in range(path, width):
            room[path] += where(targets[other] == path, shares[other], 0.0)
        cost = where(targets[path] == path, costs[path], HUGE)
        alive += where(cost < HUGE / 2, exp(-cost) * room[path], 0.0)
        costs[path] = cost - log(room[path])
    total = alive
    for path in range(width):
        total += leaves[path]
    for entry in range(width + count):
        leaves[entry] = leaves[entry] / total
    for path in range(width):
        shares[path] = shares[path] / pick(room, targets[path], path + 1) * (alive / total)


@inline
def normalize(weights: View, width: int) -> None:
    total = weights[0]
    for path in range(1, width):
        total += weights[path]
    for path in range(width):
        weights[path] = weights[path] / total


@inline
def likeliest(weights: View, width: int, summing: bool, zero: Lanes) -> Lanes:
    index, top = zero, weights[0]
    for path in range(1, width):
        better = weights[path] > top if summing else weights[path] < top
        index, top = where(better, path, index), where(better, weights[path], top)
    return index


@functools.cache
def searcher(variant: Variant) -> Callable[..., None]:
    fixed_order, width, bits, children, packed, recursive, shared, summing = variant
    predict, inherit = packed_levels(bits, width) if packed else plain_values(recursive, width)
    count, label_mask = 1 << bits, (1 << bits + (width - 1).bit_length()) - 1
    tolerance = 1e-2 if recursive else 1e-15  # an IIR channel's states approach each other but never meet

    @inline
    def merge_targets(signatures: View, zero: Lanes, targets: View) -> None:
        """For each path, the cheapest one that has reached the same state."""
        for path in range(width):
            target = zero + path
            for cheaper in range(path - 1, -1, -1):
                if packed:
                    target = where(signatures[path] == signatures[cheaper], cheaper, target)
                else:
                    gap = signatures[path] - signatures[cheaper]
                    target = where(dot(gap, gap) < tolerance**2, cheaper, target)
            targets[path] = target

    @kernel(*map(int, variant))
    def search(
        equations: tuple[np.ndarray, ...],
        feedback: np.ndarray,
        priors: np.ndarray,
        standards: np.ndarray,
        alphabet: np.ndarray,
        marks: tuple[int, int, int, int],
        scratch: tuple[np.ndarray, ...],
        states: np.ndarray,
        totals: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Search from variable `first`, from the state `states[group][0]`; from `narrow_from` on, with one path.

        `states[group]` gets the best path's states before the variables `entry` and `exit`, and `totals` the cost of
        the way between them.
        """
        (grams, matched, pins), (first, narrow_from, entry, exit) = equations, marks
        size, rows, points = matched.shape[1], states.shape[2], broadcast(alphabet)
        order = fixed_order or (grams.shape[1] - 3 if shared else grams.shape[2] - 1)
        offsets = view(scratch[1])
        leaves = view(scratch[2])
        links = view(scratch[3])
        shares = view(scratch[4])
        centres = view(scratch[5])
        signatures = view(scratch[6])
        histories = view(scratch[7])
        spare = view(scratch[8])
        candidates, best, kept, own = spare[0], spare[1], spare[2], spare[3]
        zero = low_bits(kept[0]) & 0
        flush_denormals(True)

        for group in range(len(out)):
            pin, prior = view(pins)[group % len(pins)], view(priors)[group % len(priors)]
            messages, state = view(standards)[group % len(standards)], view(states)[group]
            if shared:
                conditionals = broadcast(grams)
                solve_offsets(conditionals, view(matched)[group], messages[size - 1][1], size, order, offsets)
            else:
                conditionals = view(scratch[0])
                window = (view(grams)[group % len(grams)], view(matched)[group], size)
                for k in range(size - 1, first - 1, -1):
                    eliminate(
                        window, messages, feedback, len(feedback) - 1 if recursive else 0, conditionals, k, -1, order
                    )
            before, after, costs, ahead, behind = histories[0], histories[1], spare[4], spare[5], spare[6]
            for path in range(width):
                costs[path], leaves[first][path] = HUGE if path else 0.0, 0.0 if summing else HUGE
                for row in range(rows):
                    before[row][path] = state[0][row]
            view(totals)[group] = 0.0

            for k in range(first, size + 1):
                for mark in range(2):
                    if k == (entry, exit)[mark]:
                        for row in range(rows):
                            for path in range(width):
                                histories[2 + mark][row][path] = before[row][path]
                if k == size:
                    break
                # A pinned symbol takes its mean at no cost, under the label of point 0.
                conditional = conditionals[k + order]
                pinned = pin[k] > 0.0
                message = load_message(messages[k])
                curvature = where(pinned, 0.0, real(conditional[order + 2]) * 0.5)
                for point in range(count):
                    stand_in = log_gaussian(message, points[point]) - log_prior(prior[k], 0, point, bits)
                    own[point] = where(pinned, HUGE if point else 0.0, stand_in)
                for path in range(width):
                    centres[path] = offsets[k] if shared else conditional[0]
                predict(conditional, before, points, feedback, order, centres)
                for path in range(width):
                    for point in range(count):
                        miss = centres[path] - points[point]
                        candidates[(path << bits) + point] = costs[path] + own[point] + curvature * dot(miss, miss)

                keep_cheapest(candidates, width, bits, children, label_mask, best, kept)
                weigh_leaves(candidates, best, kept, width, bits, children, summing, leaves[k])
                if entry <= k < exit:
                    view(totals)[group] += kept[0]
                labels, targets = links[k][0], links[k][1] if summing else view(scratch[9])
                for path in range(width):
                    label = labels[path] = low_bits(kept[path]) & label_mask
                    parent, point, value = label >> bits, label & (count - 1), points[0]
                    if not packed:
                        value = where(pinned, pick(centres, parent, width), pick(points, point, count))
                    costs[path] = min(kept[path] - kept[0], HUGE)
                    signatures[path] = inherit(before, after, path, parent, point, value, feedback, order)
                merge_targets(signatures, zero, targets)
                if summing:
                    sum_merged(targets, width, count, costs, leaves[k], shares[k], own)
                for path in range(width):
                    ended = (
                        where(targets[path] == path, HUGE, costs[path]) if k < narrow_from or not path else costs[path]
                    )
                    leaves[k + 1][path] = ended * 0.0 if summing else ended
                    costs[path] = where(ended < HUGE / 2, HUGE, costs[path])
                before, after = after, before

            for path in range(width):
                ahead[path] = exp(-costs[path]) if summing else min(costs[path], leaves[size][path])
            if summing:
                normalize(ahead, width)
            for k in range(size, first - 1, -1):
                if k < size:
                    if summing:
                        for path in range(width):
                            kept[path] = pick(ahead, links[k][1][path], width) * shares[k][path]
                    hand_back(kept if summing else ahead, links[k][0], leaves[k], width, bits, summing, behind)
                    for point in range(count):
                        score = log(behind[width + point] + _TINY) if summing else -behind[width + point]
                        own[point] = score - log_prior(prior[k], 0, point, bits)
                    store_llrs(own, prior[k], 0, bits, summing, view(out)[group][k])
                    ahead, behind = behind, ahead
                for mark in range(2):
                    if k == (entry, exit)[mark]:
                        path_index = likeliest(ahead, width, summing, zero)
                        for row in range(rows):
                            state[mark][row] = pick(histories[2 + mark][row], path_index, width)
        flush_denormals(False)

    return search
