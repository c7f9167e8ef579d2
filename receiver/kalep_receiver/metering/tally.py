"""Error counts, and a confidence interval that allows for bursts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaincinv

BATCH_BITS = 256  # longer than an equalizer's error bursts

_TYPICAL_BURST = 3  # stands in for the burst length until errors have been seen


@dataclass(frozen=True)
class Tally:
    """Tallies add up.

    >>> tally = Tally.of(np.arange(1024) < 8) + Tally.of(np.zeros(1024, bool))
    >>> tally.errors, tally.bits, tally.bad_batches
    (8, 2048, 1)
    """

    bits: int = 0
    errors: int = 0
    squares: int = 0  # the sum over batches of their errors squared
    bad_batches: int = 0

    @classmethod
    def of(cls, wrong: np.ndarray, batch_bits: int = BATCH_BITS) -> Self:
        """`wrong` is True at each error. On a coded link, a batch is a code block."""
        per_batch = np.bincount(np.flatnonzero(wrong) // batch_bits)
        return cls(wrong.size, int(per_batch.sum()), int(per_batch @ per_batch), int(np.count_nonzero(per_batch)))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __sub__(self, other: "Tally") -> "Tally":
        return Tally(*(mine - theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def ber(self) -> float | None:
        return self.errors / self.bits if self.bits else None

    def interval(self) -> tuple[float, float]:
        """The 95% Clopper-Pearson interval, on counts divided by the size of the burst that a typical error is in."""
        batches = max(self.bits / BATCH_BITS, self.bad_batches, 1)  # too many, if anything, which widens the interval
        spread = self.squares - self.errors**2 / batches * (batches > 8)  # a few batches cannot show their own spread
        burst = max((spread + _TYPICAL_BURST**2) / (self.errors + _TYPICAL_BURST), 1)
        wrong, right = self.errors / burst, (self.bits - self.errors) / burst
        low = betaincinv(wrong, right + 1, 0.025) if wrong else 0.0
        high = betaincinv(wrong + 1, right, 0.975) if right else 1.0
        return float(low), float(high)
