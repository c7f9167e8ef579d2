"""The BCJR decoder of a convolutional code, on probabilities, which cost one multiply-add a branch.

A state is the last inputs, the newest in its lowest bit, and branch `2 * state + input` leaves it. Branches with the
same input and outputs form a *kind*; `labels[kind]` has those bits, the input last.
"""

import numpy as np

from receiver.kernels.compiler import inline, kernel
from receiver.kernels.functions import exp
from receiver.kernels.lanes import Lanes, View, flush_denormals, view, where


@inline
def weigh_kinds(llr: View, free: Lanes, labels: np.ndarray, odds: View, weights: View) -> None:
    """Each kind's likelihood. Where `free` is 0, the input is known to be 0."""
    outputs = labels.shape[1] - 1
    for i in range(outputs):
        unlikely = exp(-abs(llr[i]))
        odds[2 * i], odds[2 * i + 1] = where(llr[i] < 0.0, unlikely, 1.0), where(llr[i] < 0.0, 1.0, unlikely)
    for kind in range(len(labels)):
        weight = odds[labels[kind, 0]]
        for i in range(1, outputs):
            weight *= odds[2 * i + labels[kind, i]]
        weights[kind] = weight * free if labels[kind, outputs] else weight


@inline
def normalize(probabilities: View, states: int, floor: float) -> None:
    """The floor keeps some path alive however strongly the inputs contradict each other."""
    even, odd = probabilities[0], probabilities[1]
    for state in range(2, states, 2):
        even, odd = even + probabilities[state], odd + probabilities[state + 1]
    scale = 1.0 / (even + odd + floor * floor)
    for state in range(states):
        probabilities[state] = probabilities[state] * scale + floor


@inline
def step_forward(before: View, weights: View, kinds: np.ndarray, states: int, after: View) -> None:
    for state in range(states):
        low, high = before[state >> 1], before[(state + states) >> 1]
        after[state] = low * weights[kinds[state]] + high * weights[kinds[state + states]]


@inline
def step_backward(after: View, weights: View, kinds: np.ndarray, states: int, before: View) -> None:
    for state in range(states):
        zero, one = after[2 * state & states - 1], after[2 * state + 1 & states - 1]
        before[state] = zero * weights[kinds[2 * state]] + one * weights[kinds[2 * state + 1]]


@inline
def odds_of(posteriors: View, labels: np.ndarray, bit: int, floor: float) -> Lanes:
    zero = one = posteriors[0] * 0.0 + floor * floor
    for kind in range(len(labels)):
        if labels[kind, bit]:
            one += posteriors[kind]
        else:
            zero += posteriors[kind]
    return zero / one


@kernel
def decode_windows(
    llrs: np.ndarray,
    frees: np.ndarray,
    trellis: tuple[np.ndarray, np.ndarray, np.ndarray],
    overlap: int,
    floor: float,
    scratch: tuple[np.ndarray, ...],
    information: np.ndarray,
    coded: np.ndarray,
) -> None:
    """Posterior odds P(0)/P(1) of the inputs and outputs in each window, leaving out `overlap` steps at both ends."""
    kinds, labels, members = trellis
    states, steps, outputs = len(kinds) // 2, llrs.shape[1], labels.shape[1] - 1
    forward, backward, per_kind = view(scratch[0]), view(scratch[1]), view(scratch[2])
    weights, posteriors, odds = per_kind[0], per_kind[1], view(scratch[3])
    flush_denormals(True)

    for group in range(len(llrs)):
        llr, free = view(llrs)[group], view(frees)[group]
        for state in range(states):
            forward[0][state] = backward[steps & 1][state] = 1.0 / states

        for t in range(steps - overlap - 1):
            weigh_kinds(llr[t], free[t], labels, odds, weights)
            step_forward(forward[t], weights, kinds, states, forward[t + 1])
            normalize(forward[t + 1], states, floor)

        for t in range(steps - 1, overlap - 1, -1):
            before, after = forward[t], backward[(t + 1) & 1]
            weigh_kinds(llr[t], free[t], labels, odds, weights)
            if t < steps - overlap:
                for kind in range(len(labels)):
                    total = weights[kind] * 0.0
                    for branch in members[kind]:
                        total += before[branch >> 1] * after[branch & states - 1]
                    posteriors[kind] = total * weights[kind]
                for i in range(outputs):
                    view(coded)[group][t - overlap][i] = odds_of(posteriors, labels, i, floor)
                view(information)[group][t - overlap] = odds_of(posteriors, labels, outputs, floor)
            step_backward(after, weights, kinds, states, backward[t & 1])
            normalize(backward[t & 1], states, floor)
    flush_denormals(False)
