"""Where in a test pattern some bits may lie, once they no longer match it in the expected place."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalep_receiver.metering.pattern_search import find_pattern
from kalep_receiver.metering.rhythm import Rhythm
from kalep_receiver.metering.units import Units, match_of
from kalep_signal.patterns import FURTHEST_LEAD, Loop, Pattern
from kalep_signal.prbs import Prbs

SEARCHED_BITS = 4096

_SEARCHES = 16  # among many bits without frames, because silence may lie on both sides of a signal
_NEAR_SLOTS = 4
_SURE_BITS = 64  # fewer cannot choose among many slots


class Realignment(NamedTuple):
    held: Units
    reference: Pattern | None  # what the bits have followed so far
    rhythm: Rhythm | None  # if the units are frames
    own: Loop | None  # the user's pattern
    announced: int | None  # the order of the PRBS that the sender named

    def candidates(self, matches: np.ndarray, first: int) -> Iterator[tuple[Pattern, int | None]]:
        """What the units that do not match might follow, the oldest first; with its lead in frames, if it has one."""
        width = max((SEARCHED_BITS // 8 if self.rhythm else SEARCHED_BITS) // self.held.size, 1)
        strays = first + np.flatnonzero(matches[first:] == 0)
        for unit in strays[:: 1 if self.rhythm else max(len(strays) // _SEARCHES, width)].tolist():
            yield from self._slots_for(unit, None)
            start = min(unit, max(len(matches) - width, 0)) * self.held.size
            bits = self.held.bits[start:][: min(width * self.held.size, SEARCHED_BITS)]
            if found := find_pattern(bits, self.held.first_bit + start, self.own):
                yield from self._slots_for(unit, found := self._in_polarity(found))
                # A part of a torn frame follows the PRBS from a place that no other frame shares.
                if not (self.rhythm and self.held.split(unit)[1].split(1)[0].is_torn(found)):
                    yield found, None

    def _slots_for(self, unit: int, found: Pattern | None) -> Iterator[tuple[Pattern, int]]:
        """Each sent frame is a slot of the PRBS. A held frame's time hints at its slot, and so does its number.

        Its own bits may choose among the slots nearby. What was `found` in it has no errors, and may lie far off.
        """
        if not (self.rhythm and self.reference):
            return
        size, first = self.held.size, self.held.first_bit
        bits = found.bits(first + unit * size, _SURE_BITS) if found else self.held.bits[unit * size :][:size]
        far = min(FURTHEST_LEAD // size, (self.reference.period + 1) // 2)  # more would be a step back
        reach = far if found else _NEAR_SLOTS * (len(bits) >= _SURE_BITS)
        for hint in dict.fromkeys((self.rhythm.slots_before(self.held.starts[unit]), unit)):
            slots = np.arange(max(hint - reach, 0), hint + reach + 1)
            sent = self.reference.view(first + int(slots[0]) * size, (len(slots) - 1) * size + len(bits))
            errors = np.count_nonzero(sliding_window_view(sent, len(bits))[::size] != bits, axis=1)
            if len(slots := slots[errors == 0 if found else match_of(errors, len(bits), is_frame=True) != 0]):
                lead = int(slots[np.abs(slots - hint).argmin()]) - unit
                yield self.reference.ahead(lead * size), lead

    def _in_polarity(self, found: Pattern) -> Pattern:
        """A stream has one polarity: that which its sender announced, or else the first. Inverted bits are errors."""
        for known in Prbs.standard(self.announced) if self.announced else None, self.reference:
            if known and known.as_sent() == found.as_sent():
                return dataclasses.replace(found, inverted=known.inverted)
        return found
