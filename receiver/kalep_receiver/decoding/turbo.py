"""Turbo equalization: the equalizer and the decoder take turns, and pass each other only extrinsic LLRs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalep_receiver.decoding.decoder import MAX_INPUT_LLR, Decoder
from kalep_receiver.decoding.fit import Fit, FitTest, doubted
from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.results import expected_errors_by_row

Equalize = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from some rows' numbers and priors, their LLRs

_MAX_PRIOR_LLR = 20.0
_SETTLED_BER, _TRUSTED_LLR = 1e-8, 10.0  # as the LLRs predict it, where the equalizer's may be so large


@dataclass(frozen=True)
class Equalized:
    """A block's sent bits. `again` takes priors for the bits in `heard`, and gives new LLRs for `bits`."""

    bits: range
    llr: np.ndarray  # without priors; a row for each frame or code block
    limit: float = np.inf  # the largest LLR that a decoder should believe
    heard: range = range(0)
    again: Equalize | None = None


class Decoded(NamedTuple):
    """Consecutive information bits."""

    offset: int  # of the first; below 0 if its period began before the signal was joined
    llr: np.ndarray
    raw: np.ndarray | None = None  # of code blocks: the sent bits' LLRs from the equalizer's first pass
    iterations: np.ndarray | None = None  # of each block
    torn_from: int = 2**62  # the bit from which the decoder lacks some coded bits, as things stand
    fit: Fit = Fit()
    sample: np.ndarray | None = None  # first-pass LLRs of some sent bits from a period's start, to try other codes on

    @property
    def believed(self) -> np.ndarray:
        """The LLRs, made unsure where they do not follow the code."""
        return doubted(self.llr, self.offset, self.fit.misfits)


class Trellis(NamedTuple):
    """What the decoder works on. Sent bit i is coded bit `sources[i]`; at `coded_bits` it is none of them."""

    decoder: Decoder
    sources: np.ndarray
    coded_bits: int
    is_free: np.ndarray | None = None  # of a code without end: the steps whose input may not be 0
    is_due: np.ndarray | slice = slice(None)  # the information bits that are wanted


def iterate(
    trellis: Trellis, sent: np.ndarray, equalize: Equalize, iterations: int, test: FitTest
) -> tuple[np.ndarray, np.ndarray]:
    """The information bits' LLRs, and each row's iterations. A row is done once it is sure, or no decision changes."""
    active, counts, result = np.arange(len(sent)), np.zeros(len(sent), int), np.empty(0)
    # An equalizer whose LLRs had to be clipped lower is sometimes sure and wrong, which calls for a wider margin.
    settled_ber = _SETTLED_BER * np.exp(min(float(sent.max(initial=0)) - _TRUSTED_LLR, 0))
    for iteration in range(1, iterations + 1):
        totals = _gather(sent, trellis.sources, trellis.coded_bits)
        coded = totals.clip(-MAX_INPUT_LLR, MAX_INPUT_LLR)
        information_odds, coded_odds = trellis.decoder.odds(coded, trellis.is_free)
        test.update(active, coded, coded_odds)
        llr = np.log(information_odds[:, trellis.is_due])
        goes_on = expected_errors_by_row(llr) > settled_ber * llr.shape[1]
        if iteration > 1:
            goes_on &= ((llr < 0) != (result[active] < 0)).any(axis=1)
        result = result if iteration > 1 else llr
        result[active], counts[active] = llr, iteration
        if iteration == iterations or not len(active := active[goes_on]):
            break
        beliefs = np.log(coded_odds[goes_on]) + (totals - coded)[goes_on]
        sent = equalize(active, _extrinsic(beliefs, trellis.sources, sent[goes_on]))
    return result, counts


@kernel()
def _gather(sent: np.ndarray, sources: np.ndarray, coded_bits: int) -> np.ndarray:
    """For each coded bit, the sum over its copies."""
    totals = np.zeros((len(sent), coded_bits), np.float32)
    for row in range(len(sent)):
        for i, source in enumerate(sources):
            if source < coded_bits:
                totals[row, np.uint64(source)] += sent[row, i]
    return totals


@kernel()
def _extrinsic(beliefs: np.ndarray, sources: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Each sent bit's prior. One that pads a block is surely 0."""
    priors, limit = np.empty_like(sent), np.float32(_MAX_PRIOR_LLR)
    for row in range(len(sent)):
        for i, source in enumerate(sources):
            prior = beliefs[row, np.uint64(source)] - sent[row, i] if source < beliefs.shape[1] else limit
            priors[row, i] = min(max(prior, -limit), limit)
    return priors
