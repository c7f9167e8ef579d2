"""Test patterns: bits that repeat, and can be read from any position. `prbs.py` has the standard ones."""

import abc
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

FURTHEST_LEAD = 1 << 20  # bits
MAX_PATTERN_BYTES = 1 << 22


@dataclass(frozen=True, kw_only=True)
class Pattern(abc.ABC):
    inverted: bool = False
    origin: int = 0

    @property
    @abc.abstractmethod
    def family(self) -> str:
        """Its name in either polarity."""

    @property
    @abc.abstractmethod
    def period(self) -> int:
        """In bits."""

    @abc.abstractmethod
    def as_sent(self) -> Self:
        """In the polarity and from the place in which kalep sends it."""

    @abc.abstractmethod
    def bits(self, start: int, count: int) -> np.ndarray:
        """Bits `start` to `start + count`, one a byte."""

    def view(self, start: int, count: int) -> np.ndarray:
        """`bits`, not to be written to. Reading on from place to place, it may be cheaper."""
        return self.bits(start, count)

    @property
    def is_complement(self) -> bool:
        return self.inverted != self.as_sent().inverted

    @property
    def name(self) -> str:
        return self.family + " inverted" * self.is_complement

    def ahead(self, bits: int) -> Self:
        """The sequence that is so many bits ahead of this one."""
        return replace(self, origin=self.origin - bits)

    def lead_of(self, other: "Pattern", position: int) -> int | None:
        """By how many bits the other is ahead, if it is this sequence and not far. Half a period on lies behind."""
        ahead = self.bits(position, min((self.period + 1) // 2, FURTHEST_LEAD) + 1024).tobytes()
        lead = ahead.find(other.bits(position, 1024).tobytes())
        return lead if lead >= 0 else None


@dataclass(frozen=True)
class Loop(Pattern):
    """The user's bytes over and over, each with its highest bit first. Byte 0 begins at the bit `origin`.

    >>> Loop.of(b"\\xf0\\x01").bits(12, 10).tolist()
    [0, 0, 0, 1, 1, 1, 1, 1, 0, 0]
    """

    data: bytes

    @classmethod
    def of(cls, data: bytes) -> Self:
        """Bytes that already repeat are cut to one period."""
        return cls(data[: (data + data).find(data, 1)])

    @property
    def family(self) -> str:
        return "own pattern"

    @property
    def period(self) -> int:
        return 8 * len(self.data)

    def as_sent(self) -> Self:
        return type(self)(self.data)

    def bits(self, start: int, count: int) -> np.ndarray:
        first, skipped = divmod((start - self.origin) % self.period, 8)
        places = np.arange(first, first + (skipped + count + 7) // 8) % len(self.data)
        return np.unpackbits(np.frombuffer(self.data, np.uint8)[places])[skipped:][:count] ^ np.uint8(self.inverted)
