"""The pseudo-random bit sequences of ITU-T O.150, readable from any position."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

# Bit n is the sum of bits n - order and n - tap. PRBS7 is not in O.150, but test sets have it.
TAPS = {7: 6, 9: 5, 11: 9, 15: 14, 23: 18, 31: 28}
PRBS_ORDERS = tuple(TAPS)
_INVERTED = (15, 23, 31)
FURTHEST_LEAD = 1 << 20  # bits
_PAGE_BITS = 1 << 20


@dataclass(frozen=True)
class Prbs:
    """The sequence whose register holds `seed` as its bits from position `origin` on.

    >>> Prbs.standard(9).bits(0, 16)
    array([1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 1, 1], dtype=uint8)
    """

    tap: int
    seed: tuple[int, ...]
    inverted: bool
    origin: int = 0

    @classmethod
    def standard(cls, order: int) -> Self:
        return cls(TAPS[order], (1,) * order, order in _INVERTED)

    @property
    def order(self) -> int:
        return len(self.seed)

    @property
    def is_reversed(self) -> bool:
        return self.tap != TAPS[self.order]

    @property
    def is_complement(self) -> bool:
        """Of the sequence as O.150 has it."""
        return self.inverted != (self.order in _INVERTED)

    @property
    def name(self) -> str:
        return f"PRBS{self.order}{' inverted' * self.is_complement}"

    def ahead(self, bits: int) -> Self:
        """The sequence that is so many bits ahead of this one."""
        return replace(self, origin=self.origin - bits)

    def lead_of(self, other: "Prbs", position: int) -> int | None:
        """By how many bits the other is ahead, if it is this sequence and not far."""
        ahead = self.bits(position, min(2 ** (self.order - 1), FURTHEST_LEAD) + 64).tobytes()
        lead = ahead.find(other.bits(position, 64).tobytes())
        return lead if lead >= 0 else None

    def bits(self, start: int, count: int) -> np.ndarray:
        """Bits `start` to `start + count`, one a byte."""
        order = self.order
        early = self._continue(np.array(self.seed, np.uint8), 2 * order - 1)
        jump = self._power_of_x((start - self.origin) % (2**order - 1))
        register = np.correlate(early, (jump >> np.arange(order)) & 1, "valid") & 1
        return self._continue(register, count) ^ np.uint8(self.inverted)

    def view(self, start: int, count: int) -> np.ndarray:
        """`bits`, not to be written to. Reading on from place to place, it is cheaper."""
        page, offset = divmod(start, _PAGE_BITS)
        return self.bits(start, count) if count > _PAGE_BITS // 2 else _page(self, page)[offset : offset + count]

    def _continue(self, register: np.ndarray, count: int) -> np.ndarray:
        """Squaring the polynomial doubles both lags, so each pass extends the sequence by a share of its length."""
        bits = np.empty(max(count, self.order), np.uint8)
        bits[: self.order] = register
        filled, far, near = self.order, self.order, self.tap
        while filled < count:
            if filled >= 2 * far:
                far, near = 2 * far, 2 * near
            step = min(near, count - filled)
            bits[filled : filled + step] = bits[filled - far :][:step] ^ bits[filled - near :][:step]
            filled += step
        return bits[:count]

    def _power_of_x(self, exponent: int) -> int:
        """x ** exponent modulo the sequence's polynomial. Its bits say which early bits sum to bit `exponent`."""
        power, order = 1, self.order
        for digit in f"{exponent:b}":
            power = int(f"{power:b}", 4) << int(digit)  # over GF(2), squaring spreads the bits
            while high := power >> order:
                power ^= (high << order) ^ (high << (order - self.tap)) ^ high
        return power


@functools.lru_cache(maxsize=4)
def _page(prbs: Prbs, number: int) -> np.ndarray:
    """With half of the next, so that no short stretch is torn."""
    bits = prbs.bits(number * _PAGE_BITS, 3 * _PAGE_BITS // 2)
    bits.flags.writeable = False
    return bits
