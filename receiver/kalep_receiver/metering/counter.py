"""Counts errors against a test pattern, here called the PRBS. Only the counter knows what was sent."""

import numpy as np

from kalep_receiver.metering.ber_estimate import BerEstimate
from kalep_receiver.metering.realignment import SEARCHED_BITS, Realignment
from kalep_receiver.metering.rhythm import Rhythm
from kalep_receiver.metering.tally import BATCH_BITS, Tally
from kalep_receiver.metering.units import Units, best_change, reach_of
from kalep_receiver.results import Decisions
from kalep_signal.code import BlockCode
from kalep_signal.patterns import Loop, Pattern
from kalep_signal.prbs import Prbs

_MAX_HELD_UNITS, _MAX_HELD_FRAMES, _MAX_HELD_BITS = 128, 4096, 1 << 22
_CHANCE_RATE = 0.45


class BerCounter:
    """Cuts the bits into units: frames, code blocks or batches. A unit that does not match is held until one does.

    If the PRBS goes on in the same place, the held units count, with all their errors. If it goes on further ahead,
    what it skipped was missed. Held frames then take the slots that their times give them; other units are unmatched.
    So is all that is held when the PRBS jumps, or the bits end.

    A slip is a change of place that no announced gap explains. Among frames it shows in their times, and the frame that
    it tore is unmatched.
    """

    def __init__(
        self,
        code: BlockCode | None,
        compares: bool = True,
        in_place: bool = True,
        frame: tuple[int, float] | None = None,
        own: Loop | None = None,
    ) -> None:
        """Unless it `compares`, the bits are the user's own. An announced PRBS needs no match if they are numbered
        `in_place`, as they were sent. `frame` gives the bits and the samples of a frame that stands alone.
        With the user's `own` pattern, it looks for no other.
        """
        self._own = own
        self._code, self._compares, self._in_place = code, compares, in_place and not frame
        self._batch = code.information_bits if code else BATCH_BITS
        self._size = frame[0] if frame else self._batch * -(-BATCH_BITS // self._batch)
        self._rhythm = Rhythm(frame[1]) if frame else None
        self._max_held = min(_MAX_HELD_FRAMES, _MAX_HELD_BITS // self._size) if frame else _MAX_HELD_UNITS
        # A slip may hide in the last batch that matches, or in the first after it. It cannot in a block or a frame.
        self._guard = 0 if code or frame else 1
        self._held = Units(self._size)
        self._matches = np.empty(0, int)  # of the held units that have been compared
        self._next: int | None = None
        self.tally, self.raw_tally, self.unmatched_bits, self.missed_bits = Tally(), Tally(), 0, 0
        self._missed_frames, self._estimate = 0, BerEstimate()
        self.reference: Pattern | None = None  # by the numbers that the bits come with
        self.announced: int | None = None
        self.locked = False
        self.jumps = 0  # of the PRBS within a stream, by a distance that cannot be counted
        self.slips = self._counted_until = 0
        self._gap_at = -1  # the bit before which the latest announced gap lies
        self.has_start: bool | None = None  # whether a stream's first bits that count are about the PRBS's first

    @property
    def missed_frames(self) -> int | None:
        return self._missed_frames if self._rhythm else None

    @property
    def estimated_ber(self) -> float | None:
        return self._estimate.total

    @property
    def doubt(self) -> float:
        """The estimated BER of the latest bits."""
        return self._estimate.latest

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
        prbs_order = None if self._own else prbs_order
        self.reference = Prbs.standard(prbs_order) if prbs_order else None
        self.announced, self.locked, self.has_start, self._next, self._gap_at = prbs_order, False, None, None, -1
        if self._rhythm:
            self._rhythm.last = None

    def note_gap(self) -> None:
        """The stream has said that samples are lacking here, so that the next change of place is no slip."""
        self._gap_at = -1 if self._next is None else self._next

    def count(self, decisions: Decisions, bits: np.ndarray | None = None) -> None:
        """Frames come whole, each with its record; only the last may be cut short. `bits` replace the LLRs' signs."""
        self._estimate.add(decisions.llr)
        units = Units.of(decisions, self._size, bool(self._rhythm), bits)
        if self._next is None:
            self.reference = self.reference and self.reference.ahead(0 if self._in_place else -units.first_bit)
        elif units.first_bit != self._next:
            self.finish()
            self.missed_bits += max(units.first_bit - self._next, 0)
        self._next = units.first_bit + len(units.bits)
        if not self._compares:
            self._follow_rhythm(units.starts)
        elif self.announced and self._in_place:
            self.locked = self._add(units).errors < _CHANCE_RATE * len(units.bits)
        else:
            self._held += units
            self._settle(len(self._held) if self._rhythm else len(self._held.bits) // self._size)
            self._discard(len(self._matches) - self._max_held)

    def leave_out(self, bits: int) -> None:
        """The next bits cannot be compared. They take up no part of the pattern."""
        self.finish()
        self.unmatched_bits += bits * self._compares
        if self._next is not None:
            self._next, self.reference = self._next + bits, self.reference and self.reference.ahead(-bits)
        if self._rhythm:
            self._rhythm.last = None

    def finish(self) -> None:
        """No bits will follow those that are held."""
        if len(self._held):
            self._matches = self._matches[:0]
            self._settle(len(self._held))
            self._release(len(self._matches) if self._matches.all() else 0)
            self._discard(len(self._held))

    def _settle(self, units: int) -> None:
        """Compare the first held `units`, and count them up to the last that matches."""
        fresh = units - len(self._matches)
        self._matches = np.append(self._matches, self._held.matches(self.reference, len(self._matches), units))
        while not self._matches.all() and self._realign(fresh):
            pass
        reach = reach_of(self._matches)
        # Only the next frame's time shows whether this one is torn.
        if self._rhythm and 0 < reach == len(self._matches):
            reach, self.locked = reach - 1, bool(self._matches[-1] > 0)
        self._release(reach - self._guard)
        self.locked &= len(self._matches) - reach_of(self._matches) < 2

    def _realign(self, fresh: int) -> bool:
        """Change to another place or PRBS, if that explains more. Older units than the `fresh` ones have shown none."""
        self._release(int(np.abs(self._matches).argmin()) - self._guard)
        realignment = Realignment(self._held, self.reference, self._rhythm, self._own, self.announced)
        for found, lead in realignment.candidates(self._matches, max(len(self._matches) - fresh, 0)):
            matches = self._held.matches(found, 0, len(self._matches))
            if (change := best_change(self._matches, matches, bool(self._rhythm))) is not None:
                resume = change + self._guard * (self.reference is not None or change > 0)
                counted = self._release(reach_of(self._matches[:change]) - self._guard)
                self._bridge(resume - counted, found, lead)
                self.reference, self._matches = found, matches[resume:]
                return True
        return False

    def _bridge(self, units: int, found: Pattern, lead: int | None) -> None:
        """Account for the oldest held `units`, after which the bits follow what was `found`."""
        earlier = None if self.has_start is None else self.reference
        if earlier and self._rhythm and lead is not None and (slots := units + lead) >= 0:
            taken = self._rhythm.share(slots, self._held.starts[: units + 1])
            for unit in range(units):
                frame = self._take(1)
                if unit in taken:  # any other was never sent
                    self._add_frames(frame, (taken[unit] - unit) * self._size)
            self._miss(slots - len(taken))
            return
        self._discard(units)
        self._follow_rhythm(self._held.starts[:1])
        if earlier:
            skipped = None if self._rhythm else earlier.lead_of(found, self._held.first_bit)
            self.missed_bits += skipped or 0
            self.jumps += skipped is None
            self.slips += self._gap_at < self._counted_until and skipped != 0

    def _take(self, units: int) -> Units:
        taken, self._held = self._held.split(units)
        self._matches = self._matches[units:]
        return taken

    def _release(self, units: int) -> int:
        """Count the oldest held units where they are."""
        if units > 0:
            self.locked = bool(self._matches[reach_of(self._matches) - 1] > 0)
            counted = self._take(units)
            if self._rhythm:
                self._rhythm.learn(counted.starts)
                self._add_frames(counted)
            else:
                self._add(counted)
        return max(units, 0)

    def _discard(self, units: int) -> None:
        if units > 0:
            dropped = self._take(units)
            self.unmatched_bits += len(dropped.bits)
            self._follow_rhythm(dropped.starts)

    def _follow_rhythm(self, starts: list[int]) -> None:
        """Where the PRBS cannot show which frames were missed, their times may."""
        if self._rhythm and (missed := sum(map(self._rhythm.missed_before, starts))):
            self._miss(missed)
            self.reference = self.reference and self.reference.ahead(missed * self._size)

    def _miss(self, frames: int) -> None:
        self._missed_frames += frames
        self.missed_bits += frames * self._size

    def _add_frames(self, frames: Units, lead_bits: int = 0) -> None:
        """But for those that a slip tore. Each was just taken, so the next to come is held."""
        assert self._rhythm and self.reference
        passed = 0
        for number, gap in enumerate(np.diff(frames.starts + self._held.starts[:1]).tolist()):
            is_short = self._rhythm.is_too_short(gap)
            if is_short or self._rhythm.is_out_of_step(gap):
                before, later = frames.split(number - passed)
                frame, later = later.split(1)
                is_torn = frame.is_torn(self.reference.ahead(lead_bits))
                if is_torn or (is_short and len(later.starts) + np.count_nonzero(self._matches[:1])):
                    self._add(before, lead_bits)
                    self.slips, self.unmatched_bits = self.slips + 1, self.unmatched_bits + len(frame.bits)
                    frames, passed = later, number + 1
        self._add(frames, lead_bits)

    def _add(self, units: Units, lead_bits: int = 0) -> Tally:
        assert self.reference is not None
        sent = self.reference.view(units.first_bit + lead_bits, len(units.bits))
        self._counted_until = units.first_bit + len(units.bits)
        if self.has_start is None and len(sent):
            beginning = self.reference.as_sent().bits(0, SEARCHED_BITS)
            self.has_start = sent[:64].tobytes() in beginning.tobytes()
        tally = Tally.of(units.bits != sent, self._batch)
        self.tally += tally
        if self._code and len(units.raw):
            self.raw_tally += Tally.of(units.raw != self._code.encode(sent))
        return tally
