"""The BCJR decoder of a convolutional code, on probabilities, which cost one multiply-add a branch.

A state is the last inputs, the newest in its lowest bit, and branch `2 * state + input` leaves it. Branches with the
same input and outputs form a *kind*; `labels[kind]` has those bits, the input last. States that differ
only in their oldest bit form a *pair* with the same two successors; `kinds[pair]` has the kinds of its four branches.
"""

import numpy as np

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import exp
from kalep_receiver.lanes.intrinsics import flush_denormals, where
from kalep_receiver.lanes.vector import Lanes, View, view


@inline
def weigh_kinds(llr: View, free: Lanes, labels: np.ndarray, odds: View, weights: View) -> None:
    """Each kind's likelihood. Where `free` is 0, the input is known to be 0."""
    outputs = labels.shape[1] - 1
    for i in range(outputs):
        unlikely = exp(-abs(llr[i]))
        odds[2 * i] = where(llr[i] < 0.0, unlikely, 1.0)
        odds[2 * i + 1] = where(llr[i] < 0.0, 1.0, unlikely)
    for kind in range(len(labels)):
        weight = odds[labels[kind, 0]]
        for i in range(1, outputs):
            weight *= odds[2 * i + labels[kind, i]]
        weights[kind] = weight * free if labels[kind, outputs] else weight


@inline
def normalize(probabilities: View, state: int, scale: Lanes, floor: float) -> Lanes:
    """The floor keeps some path alive however strongly the inputs contradict each other."""
    value = probabilities[state] = probabilities[state] * scale + floor
    return value


@inline
def step_forward(before: View, scale: Lanes, floor: float, weights: View, kinds: np.ndarray, after: View) -> Lanes:
    """Normalize `before` by `scale` on the way, and return the scale that `after` needs."""
    total = scale * 0.0 + floor * floor
    for pair in range(len(kinds)):
        low = normalize(before, pair, scale, floor)
        high = normalize(before, pair + len(kinds), scale, floor)
        zero = low * weights[kinds[pair, 0]] + high * weights[kinds[pair, 2]]
        one = low * weights[kinds[pair, 1]] + high * weights[kinds[pair, 3]]
        after[2 * pair], after[2 * pair + 1] = zero, one
        total += zero + one
    return 1.0 / total


@inline
def step_backward(after: View, scale: Lanes, floor: float, weights: View, kinds: np.ndarray, before: View) -> Lanes:
    total = scale * 0.0 + floor * floor
    for pair in range(len(kinds)):
        zero = normalize(after, 2 * pair, scale, floor)
        one = normalize(after, 2 * pair + 1, scale, floor)
        low = zero * weights[kinds[pair, 0]] + one * weights[kinds[pair, 1]]
        high = zero * weights[kinds[pair, 2]] + one * weights[kinds[pair, 3]]
        before[pair], before[pair + len(kinds)] = low, high
        total += low + high
    return 1.0 / total


@inline
def sum_kinds(before: View, weights: View, after: View, kinds: np.ndarray, count: int, posteriors: View) -> None:
    """Each kind's posterior probability, up to a factor."""
    for kind in range(count):
        posteriors[kind] = 0.0
    for pair in range(len(kinds)):
        low = before[pair]
        high = before[pair + len(kinds)]
        zero = after[2 * pair]
        one = after[2 * pair + 1]
        posteriors[kinds[pair, 0]] += low * zero
        posteriors[kinds[pair, 1]] += low * one
        posteriors[kinds[pair, 2]] += high * zero
        posteriors[kinds[pair, 3]] += high * one
    for kind in range(count):
        posteriors[kind] *= weights[kind]


@inline
def odds_of(posteriors: View, labels: np.ndarray, bit: int, floor: float) -> Lanes:
    zero = one = posteriors[0] * 0.0 + floor * floor
    for kind in range(len(labels)):
        if labels[kind, bit]:
            one += posteriors[kind]
        else:
            zero += posteriors[kind]
    return zero / one


@kernel()
def decode_windows(
    llrs: np.ndarray,
    frees: np.ndarray,
    trellis: tuple[np.ndarray, np.ndarray],
    overlap: int,
    floor: float,
    scratch: tuple[np.ndarray, ...],
    information: np.ndarray,
    coded: np.ndarray,
) -> None:
    """Posterior odds P(0)/P(1) of the inputs and outputs in each window, leaving out `overlap` steps at both ends."""
    kinds, labels = trellis
    states, steps, outputs = 2 * len(kinds), llrs.shape[1], labels.shape[1] - 1
    forward = view(scratch[0])
    backward = view(scratch[1])
    per_kind = view(scratch[2])
    weights, posteriors, odds = per_kind[0], per_kind[1], view(scratch[3])
    flush_denormals(True)

    for group in range(len(llrs)):
        llr, free = view(llrs)[group], view(frees)[group]
        for state in range(states):
            forward[0][state] = backward[steps & 1][state] = 1.0 / states

        scale = forward[0][0] * states
        for t in range(steps - overlap):
            weigh_kinds(llr[t], free[t], labels, odds, weights)
            scale = step_forward(forward[t], scale, floor, weights, kinds, forward[t + 1])

        scale = backward[steps & 1][0] * states
        for t in range(steps - 1, overlap - 1, -1):
            after = backward[(t + 1) & 1]
            weigh_kinds(llr[t], free[t], labels, odds, weights)
            scale = step_backward(after, scale, floor, weights, kinds, backward[t & 1])
            if t < steps - overlap:
                sum_kinds(forward[t], weights, after, kinds, len(labels), posteriors)
                for i in range(outputs):
                    view(coded)[group][t - overlap][i] = odds_of(posteriors, labels, i, floor)
                view(information)[group][t - overlap] = odds_of(posteriors, labels, outputs, floor)
    flush_denormals(False)
