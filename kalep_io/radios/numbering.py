"""Puts numbered datagrams in order. They may be missing, repeated, someone else's, or from a restarted sender."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from kalep_io.streams.faults import Faults

CONVINCING_RUN = 8  # so many datagrams in a row show a sender's habit

_MOST_OVERTAKERS = 32  # a datagram is given up once more than this many later ones have come
_NEAR = 1024  # a number further from the expected one is believed only if a run follows it
_LONGEST_GAP = 1 << 24  # a longer jump is a new count
_FIRST_NUMBER = 1


class Payload(NamedTuple):
    data: bytes
    missing: int = 0  # datagrams, just before this one
    is_restart: bool = False


class Numbering:
    def __init__(self, first: int, faults: Faults) -> None:
        self._next, self._faults = first, faults
        self._early: dict[int, bytes] = {}  # these wait for one that they may have overtaken
        self._used: deque[int] = deque(maxlen=_NEAR)
        self._strays: dict[int, bytes] = {}  # their numbers follow each other, but not the stream's

    def add(self, number: int, data: bytes) -> Iterator[Payload]:
        if number - 1 not in self._strays or number in self._strays:
            self.dismiss_strays()
        if self._strays or abs(number - self._next) > _NEAR or number <= _FIRST_NUMBER < self._next - number:
            self._strays[number] = data
            if len(self._strays) == CONVINCING_RUN:
                yield from self._follow_strays()
        elif number < self._next or number in self._early:
            self._turn_away(number)
        else:
            if self._early and number < max(self._early):
                self._faults.note("reordered", "a datagram came after a later one, and was put back in its place")
            self._early[number] = data
            if self._next in self._early or len(self._early) > _MOST_OVERTAKERS:
                yield from self._release()

    def stop_waiting(self) -> Iterator[Payload]:
        while self._early:
            yield from self._release()

    def dismiss_strays(self) -> None:
        while self._strays:
            self._turn_away(self._strays.popitem()[0])

    def _turn_away(self, number: int) -> None:
        if number in self._early or number in self._used:
            self._faults.note("repeated", f"datagram {number} came again")
        elif 0 < self._next - number <= _NEAR:
            self._faults.note("late", f"datagram {number} came too late to be used")
        else:
            self._faults.note("foreign", f"datagram {number} came where {self._next} was due; check --udp-header")

    def _follow_strays(self) -> Iterator[Payload]:
        yield from self.stop_waiting()
        self._early, self._strays, first = self._strays, {}, min(self._strays)
        if not 0 <= first - self._next < _LONGEST_GAP:
            self._faults.note("restart", f"the sender counts anew, from datagram {first}")
            self._next = first
            self._used.clear()
            yield Payload(b"", is_restart=True)
        yield from self._release()

    def _release(self) -> Iterator[Payload]:
        """The earliest of those that wait, and all that follow it with no gap."""
        first = min(self._early)
        if missing := first - self._next:
            self._faults.note("gap", f"{missing} missing before datagram {first}")
        self._next = first
        while self._next in self._early:
            yield Payload(self._early.pop(self._next), missing)
            self._used.append(self._next)
            self._next, missing = self._next + 1, 0
