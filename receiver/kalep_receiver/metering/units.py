"""Hard decisions in the units that the counter judges, and whether those match a PRBS."""

from dataclasses import dataclass, field

import numpy as np

from kalep_receiver.results import Decisions
from kalep_signal.patterns import Pattern

_NO_BITS = np.empty(0, np.uint8)
_END_BITS, _TORN_SHARE = 128, 0.32  # four deviations below chance


@dataclass(frozen=True)
class Units:
    """Consecutive units of `size` bits. Only the last may be short."""

    size: int
    first_bit: int = 0
    bits: np.ndarray = field(default_factory=_NO_BITS.copy)
    raw: np.ndarray = field(default_factory=_NO_BITS.copy)  # on a coded link, the sent bits before any decoding
    starts: list[int] = field(default_factory=list)  # if the units are frames, the first sample of each

    @staticmethod
    def of(decisions: Decisions, size: int, are_frames: bool, bits: np.ndarray | None = None) -> "Units":
        bits = (decisions.llr < 0).view(np.uint8) if bits is None else bits
        raw = _NO_BITS if decisions.raw is None else (decisions.raw < 0).view(np.uint8)
        records = decisions.frames[: -(-len(bits) // size)] if are_frames else ()
        return Units(size, decisions.first_bit, bits, raw, [each.first_sample for each in records])

    def __len__(self) -> int:
        return -(-len(self.bits) // self.size)

    def __add__(self, later: "Units") -> "Units":
        if not len(self):
            return later
        bits, raw = np.concatenate([self.bits, later.bits]), np.concatenate([self.raw, later.raw])
        return Units(self.size, self.first_bit, bits, raw, self.starts + later.starts)

    def split(self, units: int) -> tuple["Units", "Units"]:
        cut = min(units * self.size, len(self.bits))
        raw_cut = cut * len(self.raw) // max(len(self.bits), 1)
        head = Units(self.size, self.first_bit, self.bits[:cut], self.raw[:raw_cut], self.starts[:units])
        return head, Units(self.size, self.first_bit + cut, self.bits[cut:], self.raw[raw_cut:], self.starts[units:])

    def matches(self, prbs: Pattern | None, first: int, stop: int) -> np.ndarray:
        """`match_of` for each of these units."""
        bits = self.bits[first * self.size : stop * self.size]
        if prbs is None or not len(bits):
            return np.zeros(stop - first, int)
        wrong = np.flatnonzero(bits != prbs.view(self.first_bit + first * self.size, len(bits)))
        edges = np.minimum(np.arange(stop - first + 1) * self.size, len(bits))
        matches = match_of(np.diff(wrong.searchsorted(edges)), np.diff(edges), bool(self.starts))
        if not self.starts and len(matches) > 1 and edges[-1] - edges[-2] < self.size // 4:  # too short to judge
            matches[-1] = matches[-2]
        return matches

    def is_torn(self, prbs: Pattern) -> bool:
        """Whether the bits at one end are hardly better than chance."""
        wrong = self.bits != prbs.bits(self.first_bit, len(self.bits))
        return bool(max(wrong[:_END_BITS].mean(), wrong[-_END_BITS:].mean()) > _TORN_SHARE)


def match_of(errors: np.ndarray, bits: np.ndarray | int, is_frame: bool) -> np.ndarray:
    """1 where far more bits agree than by chance, -1 where far fewer do, else 0. Inverted bits are in their place too.

    A frame must do better, because one alone decides its slot, and sparse stretches of a PRBS resemble each other.
    """
    excess = 0.5 - errors / bits
    margin = np.clip(2.5 / np.sqrt(bits), 0.25 if is_frame else 0.2, 0.45)  # five deviations
    return (excess >= margin).astype(int) - (excess <= -margin)


def reach_of(matches: np.ndarray) -> int:
    """How many units there are up to the last that matches."""
    return int(np.flatnonzero(matches).max(initial=-1)) + 1


def best_change(old: np.ndarray, new: np.ndarray, are_frames: bool) -> int | None:
    """The unit from which the new matches explain most that the old do not, if they explain any more."""
    if are_frames:  # each may have a place of its own
        return next(iter(np.flatnonzero((new != 0) & (old == 0)).tolist()), None)
    # A PRBS comes close to a shifted copy of itself now and then, so a lone match reaches back only a little.
    gains = np.cumsum(np.where(new | old, np.abs(new) - np.abs(old), -0.25)[: reach_of(new)][::-1])[::-1]
    return int(np.flatnonzero(gains == gains.max())[-1]) if gains.max(initial=0) > 0 else None
