"""Scores a sample of an equalizer's decisions against `beam`'s LLRs, which needs no knowledge of what was sent."""

import numpy as np

from kalep_receiver.interfaces import Equalizer, TrackedBlock
from kalep_receiver.results import expected_errors

_FIRST_SYMBOLS = 1 << 18  # all of these are audited
_SHARE = 1 / 128  # of the later ones
_LEAST_SYMBOLS = 6144  # fewer would leave lanes empty
_CONVINCING_ERRORS = 50


class Audit:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._credit = float(_FIRST_SYMBOLS)
        self.bits, self.errors, self.beam_errors = 0, 0.0, 0.0
        self._passed = self._represented = 0  # symbols: all, and those up to the last that was audited
        self._weighted = 0.0

    @property
    def estimated_ber(self) -> float:
        """Each audited block stands for all the symbols since the one before."""
        return self._weighted / max(self._represented, 1)

    def sample(self, llr: np.ndarray, block: TrackedBlock, beam: Equalizer, bits_per_symbol: int) -> None:
        """Audit the start of a block that has given these LLRs, if some symbols are due."""
        symbols = len(llr) // bits_per_symbol
        self._credit, self._passed = self._credit + symbols * _SHARE, self._passed + symbols
        if symbols and self._credit >= _LEAST_SYMBOLS:
            count = min(symbols, int(self._credit))
            self._credit -= count
            length = block.length if count == symbols else min(count, block.length)
            starts = block.starts[: -(-count * len(block.starts) // symbols)]
            by_beam = beam.equalize(block.observe(), starts, length, None)
            self._add(llr, by_beam.ravel()[: block.heard_bits][block.own_bits])

    def _add(self, llr: np.ndarray, beam_llr: np.ndarray) -> None:
        differing = beam_llr[(llr[: len(beam_llr)] < 0) != (beam_llr < 0)]
        doubts = expected_errors(beam_llr)
        self.bits, self.beam_errors = self.bits + len(beam_llr), self.beam_errors + doubts
        self.errors += (errors := doubts + len(differing) - 2 * expected_errors(differing))
        self._weighted += errors / max(len(beam_llr), 1) * (self._passed - self._represented)
        self._represented = self._passed

    @property
    def favours_beam(self) -> bool:
        """It would make a tenth of the errors, or fewer."""
        return self.errors >= max(10 * self.beam_errors, _CONVINCING_ERRORS)
