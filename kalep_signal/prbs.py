"""The pseudo-random bit sequences of ITU-T O.150 and of test sets, readable from any position."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from kalep_signal.patterns import Pattern

# Bit n is the sum of bit n - order and of the bits n - tap. Orders 7, 13, 16 and 21 are not in O.150.
TAPS = {7: (6,), 9: (5,), 11: (9,), 13: (1, 2, 12), 15: (14,), 16: (11, 13, 14), 20: (3,), 21: (19,)}
TAPS |= {23: (18,), 31: (28,)}
PRBS_ORDERS = tuple(TAPS)
_INVERTED = (15, 23, 31)
_PAGE_BITS = 1 << 20


@dataclass(frozen=True)
class Prbs(Pattern):
    """The sequence whose register holds `seed` as its bits from position `origin` on.

    >>> Prbs.standard(9).bits(0, 16)
    array([1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 1, 1], dtype=uint8)
    """

    taps: tuple[int, ...]
    seed: tuple[int, ...]

    @classmethod
    def standard(cls, order: int, is_reversed: bool = False) -> Self:
        """The reciprocal polynomial gives the same bits backwards."""
        taps = tuple(sorted(order - tap for tap in TAPS[order])) if is_reversed else TAPS[order]
        return cls(taps, (1,) * order, inverted=order in _INVERTED)

    @property
    def order(self) -> int:
        return len(self.seed)

    @property
    def is_reversed(self) -> bool:
        return self.taps != TAPS[self.order]

    @property
    def family(self) -> str:
        """Only of order 20 are both directions standards."""
        return f"PRBS{self.order}" + " reversed" * (self.is_reversed and self.order == 20)

    @property
    def period(self) -> int:
        return 2**self.order - 1

    def as_sent(self) -> Self:
        return self.standard(self.order, self.is_reversed)

    def bits(self, start: int, count: int) -> np.ndarray:
        order = self.order
        early = self.continued(np.array(self.seed, np.uint8), 2 * order - 1)
        jump = self._power_of_x((start - self.origin) % self.period)
        register = np.correlate(early, (jump >> np.arange(order)) & 1, "valid") & 1
        return self.continued(register.astype(np.uint8), count) ^ np.uint8(self.inverted)

    def view(self, start: int, count: int) -> np.ndarray:
        page, offset = divmod(start, _PAGE_BITS)
        return self.bits(start, count) if count > _PAGE_BITS // 2 else _page(self, page)[offset : offset + count]

    def continued(self, register: np.ndarray, count: int) -> np.ndarray:
        """Squaring the polynomial doubles all lags, so each pass extends the sequence by a share of its length."""
        bits = np.empty(max(count, self.order), register.dtype)
        bits[: self.order] = register
        filled, stretch, order = self.order, 1, self.order
        while filled < count:
            stretch *= 2 if filled >= 2 * stretch * order else 1
            new = bits[filled : filled + stretch * self.taps[0]]
            new[:] = bits[filled - stretch * order :][: len(new)]
            for tap in self.taps:
                new ^= bits[filled - stretch * tap :][: len(new)]
            filled += len(new)
        return bits[:count]

    def _power_of_x(self, exponent: int) -> int:
        """x ** exponent modulo the sequence's polynomial. Its bits say which early bits sum to bit `exponent`."""
        power, order = 1, self.order
        for digit in f"{exponent:b}":
            power = int(f"{power:b}", 4) << int(digit)  # over GF(2), squaring spreads the bits
            while high := power >> order:
                for tap in 0, *self.taps, order:
                    power ^= high << (order - tap)
        return power


@functools.lru_cache(maxsize=4)
def _page(prbs: Prbs, number: int) -> np.ndarray:
    """With half of the next, so that no short stretch is torn."""
    bits = prbs.bits(number * _PAGE_BITS, 3 * _PAGE_BITS // 2)
    bits.flags.writeable = False
    return bits
