"""Scores a sample of an equalizer's decisions against `beam`'s LLRs, which needs no knowledge of what was sent."""

from collections.abc import Sequence

import numpy as np

from kalep_receiver.equalization.tuning import Tuning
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
        """Each audited stretch stands for all the symbols since the one before."""
        return self._weighted / max(self._represented, 1)

    def due(self, symbols: int, whole: bool = False) -> int:
        """How many of the symbols that were just decided to audit. If `whole`, all or none."""
        self._credit, self._passed = self._credit + symbols * _SHARE, self._passed + symbols
        count = min(symbols, int(self._credit)) if self._credit >= (symbols if whole else _LEAST_SYMBOLS) else 0
        self._credit -= count
        return count

    def add(self, llr: np.ndarray, beam_llr: np.ndarray) -> None:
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


def audits_for(tunings: Sequence[Tuning], wanted: bool) -> list[Audit | None]:
    return [Audit() if wanted and each.needs_audit else None for each in tunings]
