"""What a channel is fitted to."""

from typing import NamedTuple

import numpy as np

from kalep_receiver.sums import SUBBLOCK, subblock_powers


class Evidence(NamedTuple):
    samples: np.ndarray  # (phase, period), with the carrier taken out
    symbols: np.ndarray  # their means
    weights: np.ndarray  # for each subblock, 1 / (noise + what the symbols' variances leave unexplained)
    noise_share: float  # of white noise, what the sampler's filter lets through
    hedged: np.ndarray | None = None  # what the decisions' errors add to X'WX, for each difference of lags
    harmless: float = 0.0  # the power of a change that is not worth following, over the noise
    least_flatness: float = 0.0  # of the symbols' spectrum; more regular ones only nudge the taps

    def counts(self, lags: int, subblocks: int) -> np.ndarray:
        """The weighted energy of the symbols in each run of subblocks, which is the precision that it gives a tap."""
        heard = self.symbols[None, lags // 2 :][:, : SUBBLOCK * len(self.weights)]
        energies = SUBBLOCK * subblock_powers(heard) * self.weights
        return np.add.reduceat(energies, np.arange(0, len(energies), subblocks))
