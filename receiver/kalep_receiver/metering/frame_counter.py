"""Counts errors on a link whose frames stand alone, and the frames that were never found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalep_receiver.metering.counter import Counter
from kalep_receiver.metering.prbs_search import find_prbs
from kalep_receiver.metering.rhythm import Rhythm
from kalep_receiver.results import Decisions
from kalep_signal.code import BlockCode

_SEARCHED_BITS = 4096
_FURTHEST_BITS = 1 << 20  # beyond the rhythm, for samples that were dropped with no marker
_MAX_HELD_FRAMES, _MAX_HELD_BITS = 4096, 1 << 22


class _Frame(NamedTuple):
    start: int  # sample
    decisions: Decisions


class FrameCounter(Counter):
    """Each sent frame is a *slot* of the PRBS. A frame that fits no slot is held until one after it does.

    It then takes the slot that its time gives it, and its errors count. Slots that no frame took are missed. Only the
    frames that are still held at an end or a new PRBS are unmatched.
    """

    missed_frames: int = 0

    def __init__(self, code: BlockCode | None, frame_bits: int, frame_samples: float, compares: bool = True) -> None:
        super().__init__(code, compares)
        self._size, self._rhythm = frame_bits, Rhythm(frame_samples)
        self._held: list[_Frame] = []
        self._last: _Frame | None = None  # the latest that is accounted for
        self._slot = 0  # the one after it

    def start(self, prbs_order: int | None) -> None:
        super().start(prbs_order)
        self._last, self._slot = None, 0

    def count(self, decisions: Decisions, starts: Sequence[int]) -> None:
        """Whole frames that start at these samples; only the last may be cut short."""
        self._estimate(decisions)
        if self._count_run(decisions, starts):
            return
        for start in starts:
            own, decisions = decisions.split(self._size)
            if not len(own.llr):
                break
            frame = _Frame(start, own)
            if not self._compares:
                self._leave_unplaced(frame)
            elif not (self._place(frame, 4) or self._search(frame)):
                self._held.append(frame)
                self.locked &= len(self._held) < 2
                if len(self._held) > min(_MAX_HELD_FRAMES, _MAX_HELD_BITS // self._size):
                    self._leave_unplaced(self._held.pop(0))

    def finish(self) -> None:
        held, self._held = self._held, []
        for frame in held:
            self._leave_unplaced(frame)

    def _count_run(self, decisions: Decisions, starts: Sequence[int]) -> bool:
        """The usual case at once: frames that fill the next slots."""
        if not self.reference or self._held or len(starts) < 2 or len(decisions.llr) != len(starts) * self._size:
            return False
        placed = decisions._replace(first_bit=self._slot * self._size)
        sent = self.reference.bits(placed.first_bit, len(placed.llr))
        if np.count_nonzero(((placed.llr < 0) != sent).reshape(len(starts), -1), axis=1).max() > 0.2 * self._size:
            return False
        self._add(placed, sent)
        self._close_last()
        self._rhythm.learn(starts[-1] - starts[-2], 1)
        self._last = _Frame(starts[-1], placed.split(self._size)[0])
        self._slot += len(starts)
        self.locked = True
        return True

    def _place(self, frame: _Frame, reach: int) -> bool:
        """Count the frame and those that are held, if it fits a slot within `reach` of where it may be."""
        if not self.reference:
            return False
        elapsed, bits = frame.start - self._last.start if self._last else 0, frame.decisions.llr < 0
        likeliest = max(self._rhythm.periods_in(elapsed) - 1, 0)
        for first in dict.fromkeys((0, max(likeliest - reach, 0))):
            count = 2 * reach + 1 + min(len(self._held) + likeliest, _FURTHEST_BITS // self._size)
            sent = self.reference.bits((self._slot + first) * self._size, count * self._size).reshape(count, -1)
            fitting = first + np.flatnonzero(_is_related(sent[:, : len(bits)], bits))
            if len(bits) < 64:  # too few to choose among many slots
                fitting = fitting[(fitting == likeliest) | (fitting == len(self._held))]
            if len(fitting) and not self._last:  # as announced, and frames before the first found are not missed
                self._begin(frame, int(fitting[0]))
                return True
            if len(fitting):
                self._fill(frame, int(fitting[np.abs(fitting - likeliest).argmin()]))
                return True
        return False

    def _fill(self, frame: _Frame, skipped: int) -> None:
        """The held frames share the `skipped` slots before this one's. Any that is left over was never sent."""
        assert self._last
        since, elapsed = self._last.start, frame.start - self._last.start
        places = [round((each.start - since) / max(elapsed, 1) * (skipped + 1)) - 1 for each in self._held]
        places = list(range(skipped)) if len(self._held) == skipped else places
        taken = {place: each for place, each in zip(places, self._held, strict=True) if 0 <= place < skipped}
        self._miss(skipped - len(taken))
        for place, each in *taken.items(), (skipped, frame):
            self._close_last()
            tally, self._last = self._add(each.decisions._replace(first_bit=(self._slot + place) * self._size)), each
        self._rhythm.learn(elapsed, skipped + 1)
        self._slot += skipped + 1
        self._held = []
        self.locked = tally.errors < tally.bits / 2

    def _search(self, frame: _Frame) -> bool:
        """Look for any PRBS in the newest frames. If there is one, go on with it from the earliest frame that fits."""
        frames = [*self._held, frame]
        newest = frames[-max(_SEARCHED_BITS // 8 // self._size, 1) :]
        bits = np.concatenate([each.decisions.llr[:_SEARCHED_BITS] < 0 for each in newest]).view(np.uint8)
        if not (found := find_prbs(bits, 0)):
            return False
        if self._place(frame, _FURTHEST_BITS // self._size):
            return True
        self.reference, slots = self._in_polarity(found), self._slots_before(frames)
        slots += len(newest) - 1
        self.jumps += self.has_start is not None
        fits = [
            _is_related(self.reference.bits(int(slot) * self._size, len(each.decisions.llr)), each.decisions.llr < 0)
            for slot, each in zip(slots, frames, strict=True)
        ]
        first = int(np.argmax(np.append(fits[:-1], True)))
        self._held = frames[:first]
        self._begin(frames[first], int(slots[first]))
        for each in frames[first + 1 :]:
            if not self._place(each, 4):
                self._held.append(each)
        return True

    def _begin(self, frame: _Frame, slot: int) -> None:
        self.finish()
        self._miss(self._rhythm.missed_in(frame.start - self._last.start) if self._last else 0)
        self._close_last()
        self._add(frame.decisions._replace(first_bit=slot * self._size))
        self._last, self._slot, self.locked = frame, slot + 1, True

    def _slots_before(self, frames: list[_Frame]) -> np.ndarray:
        """Each frame's slot, with the last one's as 0, by the shortest time between two of them."""
        gaps = np.diff([each.start for each in frames])
        steps = np.rint(gaps / max(gaps.min(initial=2**62), self._rhythm.period)).astype(int).clip(1)
        return np.append(-np.cumsum(steps[::-1])[::-1], 0)

    def _leave_unplaced(self, frame: _Frame) -> None:
        missed = self._rhythm.missed_in(frame.start - self._last.start) if self._last else 0
        self._miss(missed)
        self._close_last()
        self.unmatched_bits += len(frame.decisions.llr) * self._compares
        self._last, self._slot = frame, self._slot + missed + 1

    def _miss(self, frames: int) -> None:
        self.missed_frames += frames
        self.missed_bits += frames * self._size

    def _close_last(self) -> None:
        """A frame follows the last one. So if that was cut short, the rest of it was sent, and missed."""
        if self._last:
            self.missed_bits += self._size - len(self._last.decisions.llr)


def _is_related(sent: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Whether far more or far fewer of the bits agree than by chance, which sparse stretches of a PRBS can imitate."""
    share = np.mean(sent != bits, axis=-1)
    return np.abs(share - 0.5) >= np.clip(2.5 / len(bits) ** 0.5, 0.25, 0.45)
