"""What a search remembers of each path: its last `order` variables, in the rows of `history[row][path]`.

Any variables can be kept as values. Evenly spaced levels can be packed, many to an integer, which makes a path far
cheaper to copy. Both kinds offer the same two steps:

    predict    adds to each path's `centres` the part of the conditional mean that its history gives
    inherit    gives a path its parent's history with one more variable, and returns a signature of that state
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kalep_receiver.lanes.compiler import inline
from kalep_receiver.lanes.functions import pick
from kalep_receiver.lanes.intrinsics import to_float
from kalep_receiver.lanes.vector import Lanes, View

PATHS_AT_ONCE = 4  # arrays over paths are padded to a multiple of this

_WORD_BITS = 30


class Steps(NamedTuple):
    predict: Callable[..., None]
    inherit: Callable[..., Lanes]


def packed_rows(order: int, bits: int) -> int:
    return -(-order * bits // _WORD_BITS)


def packed_levels(bits: int, width: int) -> Steps:
    """A word has the levels' numbers, the newest in its lowest bits."""
    per_word, field = _WORD_BITS // bits, (1 << bits) - 1

    @inline
    def predict(
        conditional: View, history: View, points: View, feedback: np.ndarray, order: int, centres: View
    ) -> None:
        step, total = points[1] - points[0], conditional[1]
        for j in range(2, order + 1):
            total += conditional[j]
        for path in range(0, width, PATHS_AT_ONCE):  # four sums at once hide each other's latency
            a = b = c = d = centres[path] + total * points[0]
            for row in range((order + per_word - 1) // per_word):
                words, scale, mask = history[row], step, field
                for j in range(row * per_word + 1, min((row + 1) * per_word, order) + 1):
                    weight = conditional[j] * scale
                    a += to_float(words[path] & mask, step) * weight
                    b += to_float(words[path + 1] & mask, step) * weight
                    c += to_float(words[path + 2] & mask, step) * weight
                    d += to_float(words[path + 3] & mask, step) * weight
                    scale, mask = scale * 0.5**bits, mask << bits
            centres[path], centres[path + 1], centres[path + 2], centres[path + 3] = a, b, c, d

    @inline
    def inherit(
        before: View,
        after: View,
        path: int,
        parent: Lanes,
        point: Lanes,
        value: Lanes,
        feedback: np.ndarray,
        order: int,
    ) -> Lanes:
        signature = parent & 0
        for row in range((order + per_word - 1) // per_word):
            word = pick(before[row], parent, width)
            used = bits * min(per_word, order - row * per_word)
            after[row][path] = ((word << bits) | point) & ((1 << used) - 1)
            point, signature = word >> (used - bits), signature * 1540483477 + after[row][path]
        return signature

    return Steps(predict, inherit)


def plain_values(recursive: bool, width: int) -> Steps:
    """On an IIR channel a variable is its symbol less the feedback."""

    @inline
    def predict(
        conditional: View, history: View, points: View, feedback: np.ndarray, order: int, centres: View
    ) -> None:
        for path in range(width):
            centre = centres[path]
            for j in range(order):
                centre += conditional[j + 1] * history[j][path]
            for p in range(len(feedback) - 1 if recursive else 0):
                centre += history[p][path] * feedback[p + 1]
            centres[path] = centre

    @inline
    def inherit(
        before: View,
        after: View,
        path: int,
        parent: Lanes,
        point: Lanes,
        value: Lanes,
        feedback: np.ndarray,
        order: int,
    ) -> Lanes:
        for p in range(len(feedback) - 1 if recursive else 0):
            value -= pick(before[p], parent, width) * feedback[p + 1]
        after[0][path], fingerprint = value, value
        for j in range(1, order):
            older = after[j][path] = pick(before[j - 1], parent, width)
            fingerprint += older * _FINGERPRINT[j]
        # Two numbers, because an IIR channel's states are compared loosely, and one would often agree by chance.
        return fingerprint + value * 1j

    return Steps(predict, inherit)


_FINGERPRINT = np.random.default_rng(0).uniform(1, 2, 1024).astype(np.float32)
