"""The equalizer's passes over one tracked block."""

import numpy as np

from kalep_receiver.interfaces import Equalizer, TrackedBlock


class Passes:
    """Before each pass of the turbo loop, the tracker learns from what the last one and the decoder have found."""

    def __init__(self, block: TrackedBlock, equalizer: Equalizer, is_coded: bool) -> None:
        self._block, self._equalizer = block, equalizer
        observation = block.observe() if is_coded or block.llr is None else None
        llr = equalizer.equalize(observation, block.starts, block.length, None) if block.llr is None else block.llr
        self._latest, self.size = llr.reshape(len(block.starts), -1), llr.size
        self.limit = equalizer.llr_limit(observation) if is_coded else np.inf
        self.first, self._priors = self._own(self._latest), np.empty(0, np.float32)
        if block.learns_first:
            block.relearn(None, self._latest.ravel().clip(-self.limit, self.limit))

    def again(self, rows: np.ndarray, priors: np.ndarray) -> np.ndarray:
        block = self._block
        if block.learns:
            if not self._priors.size:
                self._priors, self._latest = np.zeros_like(self._latest), self._latest.copy()
            self._priors[rows] = priors
            block.relearn(self._priors.ravel(), self._latest.ravel().clip(-self.limit, self.limit))
        llr = self._equalizer.equalize(block.observe(), block.starts[rows], block.length, priors)
        if block.learns:
            self._latest[rows] = llr
        return self._own(llr)

    def _own(self, llr: np.ndarray) -> np.ndarray:
        """Without the margins, and with what lies beyond the signal's ends erased."""
        if len(self._block.starts) > 1:
            return llr
        first, stop = self._block.first_heard_bit, self._block.heard_bits
        if first or stop < llr.size:
            llr = llr.copy()
            llr[:, :first] = llr[:, stop:] = 0
        return llr[:, self._block.own_bits]
