"""Counts errors against a PRBS. Only the counters know what was sent."""

import abc
import dataclasses

import numpy as np

from kalep_receiver.metering.prbs_search import MAX_ERROR_RATE, find_prbs
from kalep_receiver.metering.tally import BATCH_BITS, Tally
from kalep_receiver.results import Decisions, expected_errors
from kalep_signal.code import BlockCode
from kalep_signal.prbs import Prbs

_SEARCHED_BITS = 4096
_SEARCHES = 16  # among the held bits, because silence may lie on both sides of a signal
_MAX_HELD_UNITS = 128
_CHANCE_RATE = 0.45
_MANY_BITS = 1 << 15  # of so many LLRs, every seventh gives as good an estimate


class Counter(abc.ABC):
    """What all ways of counting share. Unless it `compares`, the bits are the user's own, and it only estimates."""

    missed_frames: int | None = None

    def __init__(self, code: BlockCode | None, compares: bool) -> None:
        self._code, self._compares = code, compares
        self._batch = code.information_bits if code else BATCH_BITS
        self.tally, self.raw_tally, self.unmatched_bits, self.missed_bits = Tally(), Tally(), 0, 0
        self._decided, self._expected_errors, self.doubt = 0, 0.0, 0.0
        self.reference: Prbs | None = None
        self.announced: int | None = None
        self.locked = False
        self.jumps = 0  # of the PRBS within a stream, by a distance that cannot be counted
        self.has_start: bool | None = None  # whether a stream's first bits that count are about the PRBS's first

    @property
    def estimated_ber(self) -> float | None:
        """What the LLRs themselves predict. `doubt` is that for the latest bits."""
        return self._expected_errors / self._decided if self._decided else None

    @property
    def is_astray(self) -> bool:
        """The bits do not follow the PRBS that the stream claims to carry, or has carried."""
        return bool(self.announced or self.reference) and not self.locked and self.tally.bits + self.unmatched_bits > 0

    @property
    def has_inverted_bits(self) -> bool:
        """Most of many errors lie where nearly every bit is wrong."""
        tally = self.tally
        return tally.errors >= 768 and max(tally.errors / tally.bits, tally.squares / tally.errors / self._batch) > 0.75

    def start(self, prbs_order: int | None) -> None:
        """A new stream begins, perhaps with this PRBS."""
        self.finish()
        self.reference = Prbs.standard(prbs_order) if prbs_order else None
        self.announced, self.locked, self.has_start = prbs_order, False, None

    @abc.abstractmethod
    def finish(self) -> None:
        """No bits will follow those that are held."""

    def _estimate(self, decisions: Decisions) -> None:
        count = len(decisions.llr)
        sample = decisions.llr[:: 7 if count > _MANY_BITS else 1]
        self.doubt = expected_errors(sample) / max(len(sample), 1)
        self._expected_errors += self.doubt * count
        self._decided += count

    def _in_polarity(self, found: Prbs) -> Prbs:
        """A stream has one polarity: that which its sender announced, or else the first. Inverted bits are errors."""
        for known in Prbs.standard(self.announced) if self.announced else None, self.reference:
            if known and (known.order, known.tap) == (found.order, found.tap):
                return dataclasses.replace(found, inverted=known.inverted)
        return found

    def _add(self, decisions: Decisions, sent: np.ndarray | None = None) -> Tally:
        assert self.reference is not None
        sent = self.reference.bits(decisions.first_bit, len(decisions.llr)) if sent is None else sent
        if self.has_start is None:
            beginning = Prbs.standard(self.reference.order).bits(0, _SEARCHED_BITS)
            self.has_start = sent[:64].tobytes() in beginning.tobytes()
        tally = Tally.of(_bits(decisions.llr) != sent, self._batch)
        self.tally += tally
        if self._code and decisions.raw is not None:
            self.raw_tally += Tally.of(_bits(decisions.raw) != self._code.encode(sent))
        return tally


class BerCounter(Counter):
    """Told the PRBS, it counts every bit. Otherwise it finds the PRBS, and holds back bits that stop matching.

    If the match resumes at the same place, those were errors, and they count. If it resumes elsewhere or never,
    samples slipped or the signal ended, and they are left out as `unmatched_bits`. What it skipped was missed.
    """

    def __init__(self, code: BlockCode | None, compares: bool = True, in_place: bool = True) -> None:
        """Unless the bits are numbered `in_place`, an announced PRBS is only a hint."""
        super().__init__(code, compares)
        self._in_place, self._unit = in_place, self._batch * -(-BATCH_BITS // self._batch)
        # A slip may hide in the last unit that matches, or in the first after it. It cannot inside a code block.
        self._doubt = 0 if code else 1
        self._held = Decisions(0, np.empty(0, np.float32))
        self._next: int | None = None

    def start(self, prbs_order: int | None) -> None:
        super().start(prbs_order)
        self._next = None

    def count(self, decisions: Decisions) -> None:
        self._estimate(decisions)
        if self._next is not None:
            self.missed_bits += max(decisions.first_bit - self._next, 0)
        self._next = decisions.first_bit + len(decisions.llr)
        if not self._compares:
            return
        if self.announced and self._in_place:
            self.locked = self._add(decisions).errors < _CHANCE_RATE * len(decisions.llr)
            return
        if decisions.first_bit != self._held.first_bit + len(self._held.llr):
            self.finish()
        self._held = self._held.followed_by(decisions)
        self._settle(final=False)

    def finish(self) -> None:
        """No bits will follow those that are held."""
        if len(self._held.llr):
            self._settle(final=True)
            self._discard(len(self._held.llr))

    def _settle(self, final: bool) -> None:
        units = -(-len(self._held.llr) // self._unit) if final else len(self._held.llr) // self._unit
        matches = self._matching_units(self.reference, units)
        while not matches.all() and (realigned := self._realign(matches)) is not None:
            matches = realigned
        if len(matches):
            self.locked = bool((self._error_rates(self.reference, len(matches), last=2) < MAX_ERROR_RATE).any())
        self._release(len(matches) if final and matches[-1:].all() else _reach(matches) - self._doubt)
        self._discard(max(len(self._held.llr) // self._unit - _MAX_HELD_UNITS, 0) * self._unit)

    def _realign(self, old: np.ndarray) -> np.ndarray | None:
        """Change to another PRBS or place if that explains more, and return which of the held units then match."""
        size = max(_SEARCHED_BITS, self._unit)
        newest = max(len(self._held.llr) - size, 0)
        oldest = min((int(old.argmin()) + self._doubt) * self._unit, newest)
        for start in *range(oldest, newest, max((newest - oldest) // _SEARCHES, size)), newest:
            found = find_prbs(_bits(self._held.llr[start : start + size]), self._held.first_bit + start)
            found = found and self._in_polarity(found)
            new = self._matching_units(found, len(old))
            # A PRBS comes close to a shifted copy of itself now and then, so a lone match counts for little.
            gains = np.cumsum(np.where(new | old, new.astype(int) - old, -0.25)[: _reach(new)][::-1])[::-1]
            if gains.max(initial=0) > 0:
                change = int(np.flatnonzero(gains == gains.max())[-1])
                counted = self._release(_reach(old[:change]) - self._doubt)
                resume = change + self._doubt * (self.reference is not None or change > 0)
                self._discard((resume - counted) * self._unit)
                if found and self.reference and self.tally.bits:
                    lead = self.reference.lead_of(found, self._held.first_bit)
                    self.missed_bits += lead or 0
                    self.jumps += lead is None and self.has_start is not None
                self.reference = found
                return new[resume:]
        return None

    def _matching_units(self, reference: Prbs | None, units: int) -> np.ndarray:
        """Inverted bits match too. They are in their place, and wrong."""
        return np.abs(self._error_rates(reference, units, last=units) - 0.5) > 0.5 - MAX_ERROR_RATE

    def _error_rates(self, reference: Prbs | None, units: int, last: int) -> np.ndarray:
        """In the last few of the first `units` held units."""
        first, units = max(units - last, 0) * self._unit, min(units, last)
        if reference is None or not units:
            return np.full(units, 0.5)
        llr = self._held.llr[first:][: units * self._unit]
        wrong = _bits(llr) ^ reference.bits(self._held.first_bit + first, len(llr))
        starts = np.arange(units) * self._unit
        sizes = np.diff(starts, append=len(llr))
        rates = np.add.reduceat(wrong, starts, dtype=np.int32) / sizes
        if units > 1 and sizes[-1] < self._unit // 4:  # too short to judge
            rates[-1] = rates[-2]
        return rates

    def _release(self, units: int) -> int:
        """Count the oldest held units."""
        if units <= 0:
            return 0
        counted, self._held = self._held.split(units * self._unit)
        self._add(counted)
        return units

    def _discard(self, bits: int) -> None:
        dropped, self._held = self._held.split(bits)
        self.unmatched_bits += len(dropped.llr)


def _reach(matches: np.ndarray) -> int:
    """How many units there are up to the last that matches."""
    return len(np.trim_zeros(matches, "b"))


def _bits(llr: np.ndarray) -> np.ndarray:
    return (llr < 0).view(np.uint8)
