"""What a channel is fitted to."""

from typing import NamedTuple

import numpy as np

from kalep_receiver.estimation.sums import BLOCK


class Evidence(NamedTuple):
    samples: np.ndarray  # (phase, period), with the carrier taken out
    symbols: np.ndarray  # their means
    weights: np.ndarray  # for each block, 1 / (noise + what the symbols' variances leave unexplained)
    noise_share: float  # of white noise, what the sampler's filter lets through

    def counts(self, lags: int, blocks: int) -> np.ndarray:
        """The weighted energy of the symbols in each run of blocks, which is the precision that it gives a tap."""
        heard = self.symbols[lags // 2 :][: BLOCK * len(self.weights)].view(np.float32).reshape(len(self.weights), -1)
        return np.add.reduceat(np.einsum("bi,bi->b", heard, heard) * self.weights, np.arange(0, len(heard), blocks))
