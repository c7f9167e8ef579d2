"""Whether LLRs follow a code at all. A decoder always finds a codeword, and on a strong signal it is sure of it.

In each window, the likeliest codeword must explain the LLRs better than independent bits do, by as much as it cost
to choose among the codewords. With true LLRs and the right code, it falls t nats short with a chance below exp(-t).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kalep_receiver.lanes.compiler import kernel

_WINDOW = 256  # steps, about
_LLR_LIMIT = 8.0  # no model of a channel deserves more belief
_SHORTFALL = 5.0  # nats
_AMPLE = 1.05  # of the information bits; LLRs that claim to carry less are just too weak
_AS_MUCH = 0.97  # of an earlier pass's information
_SURE_ODDS = 10.0
_MISFIT_LLR = 1.0

_STEPS = 64  # of the tables, for each unit of an LLR's size
_SIZES = np.arange(_LLR_LIMIT * _STEPS + 1, dtype=np.float32) / _STEPS
_GAINS = np.log(2 / (1 + np.exp(-_SIZES)))  # in nats, if the bit agrees with the codeword
_CLAIMS = _GAINS - _SIZES / (1 + np.exp(_SIZES))  # the mean gain, if the LLR is true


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
        sums = np.zeros((4, *self._fits[rows].shape))
        _sum_windows(llr, odds, self._edges * self._outputs, _GAINS, _CLAIMS, sums)
        scores, claims, ones, unsure = sums[0] - self._costs, *sums[1:]
        falls_short, earlier = scores < -_SHORTFALL, self._refuting[rows]
        refuting = np.maximum(earlier, claims * (falls_short & (claims > _AMPLE * self._costs)))
        self._refuting[rows] = refuting = refuting * (falls_short | (claims < _AS_MUCH * earlier))
        self._fits[rows] = (scores > 0) & (refuting == 0) & (ones > 0) & (unsure == 0)

    def result(self, is_due: np.ndarray, first_bit: int) -> Fit:
        """For the bits of the steps that are due, numbered row after row."""
        counts = np.add.reduceat(is_due, self._edges[:-1], dtype=int)
        stops = first_bit + np.cumsum(np.tile(counts, len(self._fits))).reshape(self._fits.shape)
        refuted = zip(*np.nonzero(self._refuting * counts), strict=True)
        misfits = tuple(range(stops[row, n] - counts[n], stops[row, n]) for row, n in refuted)
        return Fit(misfits, int(np.count_nonzero(self._fits * counts)))


@kernel(fastmath=True)
def _sum_windows(
    llr: np.ndarray, odds: np.ndarray, edges: np.ndarray, gains: np.ndarray, claims: np.ndarray, out: np.ndarray
) -> None:
    """The codeword's gain over independent bits, the information that the LLRs claim, and its ones and unsure bits."""
    for row in range(len(llr)):
        for window in range(len(edges) - 1):
            gain = claim = ones = unsure = np.float32(0)
            for i in range(np.uint64(edges[window]), np.uint64(edges[window + 1])):
                size, is_one = min(np.float32(_LLR_LIMIT), abs(llr[row, i])), odds[row, i] < 1
                step = np.uint32(size * np.float32(_STEPS) + np.float32(0.5))
                gain, claim = gain + gains[step] - size * ((llr[row, i] < 0) != is_one), claim + claims[step]
                ones, unsure = ones + is_one, unsure + ((odds[row, i] < _SURE_ODDS) & (odds[row, i] > 1 / _SURE_ODDS))
            out[0, row, window], out[1, row, window] = gain, claim
            out[2, row, window], out[3, row, window] = ones, unsure


def doubted(llr: np.ndarray, first_bit: int, misfits: Iterable[range]) -> np.ndarray:
    """With the misfit bits made unsure, so that all that judges bits by their LLRs finds them bad."""
    places = [slice(max(each.start - first_bit, 0), max(each.stop - first_bit, 0)) for each in misfits]
    llr = llr.copy() if places else llr
    for each in places:
        llr[each] = llr[each].clip(-_MISFIT_LLR, _MISFIT_LLR)
    return llr
