"""Whether LLRs follow a code at all. A decoder always finds a codeword, and on a strong signal it is sure of it.

In each window, the likeliest codeword must explain the LLRs better than independent bits do, by as much as it cost
to choose among the codewords. With true LLRs and the right code, it falls t nats short with a chance below exp(-t).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_WINDOW = 256  # steps, about
_LLR_LIMIT = 8.0  # no model of a channel deserves more belief
_SHORTFALL = 5.0  # nats
_AMPLE = 1.05  # of the information bits; LLRs that claim to carry less are just too weak
_AS_MUCH = 0.97  # of an earlier pass's information
_SURE_ODDS = 10.0
_MISFIT_LLR = 1.0


class Fit(NamedTuple):
    """Of some decoded bits. Windows that are idle or too weak count neither way."""

    misfits: tuple[range, ...] = ()  # the bits of the windows that do not follow the code
    fitting: int = 0  # windows that do


class FitTest:
    """For rows of steps, of which those that are `is_free` take an information bit."""

    def __init__(self, rows: int, is_free: np.ndarray, outputs: int) -> None:
        windows = max(round(len(is_free) / _WINDOW), 1)
        self._edges, self._outputs = np.arange(windows + 1) * len(is_free) // windows, outputs
        self._costs = np.log(2) * np.add.reduceat(is_free, self._edges[:-1], dtype=int)
        self._refuting = np.zeros((rows, windows))  # the most information of a pass that refuted the code, or 0
        self._fits = np.zeros((rows, windows), bool)

    def update(self, rows: np.ndarray, llr: np.ndarray, odds: np.ndarray) -> None:
        """With a turbo pass's LLRs of the coded bits, and the decoder's odds for them.

        A later pass can clear a window, but not by knowing less: a model that learns from a wrong codeword comes to
        agree with it, by taking the samples that contradict it for noise.
        """
        sizes, is_one = np.minimum(np.abs(llr), np.float32(_LLR_LIMIT)), odds < 1
        against = np.exp(-sizes)
        gains = self._sums(np.log(2 / (1 + against)))
        scores = gains - self._sums(sizes * ((llr < 0) != is_one)) - self._costs
        claims = gains - self._sums(sizes * against / (1 + against))  # the information that the LLRs claim to carry
        falls_short, earlier = scores < -_SHORTFALL, self._refuting[rows]
        refuting = np.maximum(earlier, claims * (falls_short & (claims > _AMPLE * self._costs)))
        self._refuting[rows] = refuting = refuting * (falls_short | (claims < _AS_MUCH * earlier))
        is_unsure = (odds < _SURE_ODDS) & (odds > 1 / _SURE_ODDS)
        self._fits[rows] = (scores > 0) & (refuting == 0) & self._any(is_one) & ~self._any(is_unsure)

    def _any(self, flags: np.ndarray) -> np.ndarray:
        return np.logical_or.reduceat(flags, self._edges[:-1] * self._outputs, axis=1)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._edges[:-1] * self._outputs, axis=1)

    def result(self, is_due: np.ndarray, first_bit: int) -> Fit:
        """For the bits of the steps that are due, numbered row after row."""
        edges = np.r_[0, np.cumsum(is_due)][self._edges]
        has_bits, firsts = np.diff(edges) > 0, first_bit + edges[-1] * np.arange(len(self._fits))
        misfits = (range(*firsts[row] + edges[n : n + 2]) for row, n in np.argwhere(self._refuting * has_bits))
        return Fit(tuple(misfits), int(np.count_nonzero(self._fits & has_bits)))


def doubted(llr: np.ndarray, first_bit: int, misfits: Iterable[range]) -> np.ndarray:
    """With the misfit bits made unsure, so that all that judges bits by their LLRs finds them bad."""
    places = [slice(max(each.start - first_bit, 0), max(each.stop - first_bit, 0)) for each in misfits]
    llr = llr.copy() if places else llr
    for each in places:
        llr[each] = llr[each].clip(-_MISFIT_LLR, _MISFIT_LLR)
    return llr
