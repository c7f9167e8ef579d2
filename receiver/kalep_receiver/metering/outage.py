"""The ends of a stream in which nothing was found. No frame beyond them shows what was missed there."""

from kalep_receiver.results import Decisions

_PATIENCE = 2.5  # gaps: a frame, one that the stream's end cuts short, and the channel's delay


class Outage:
    """Of one stream, from sample `origin` on. Frames may lie `usual_gap` apart, or as far as they have on average."""

    def __init__(self, origin: int, usual_gap: float, may_be_bursts: bool) -> None:
        self._origin, self.usual_gap = origin, usual_gap
        self._least_frames = 1 + may_be_bursts  # one burst says nothing of when the next is due
        self._frames = self._first = self._last = 0
        self._lost = 0  # samples, since bits last came

    def add(self, decisions: Decisions) -> None:
        if len(decisions.llr):
            self._lost = 0
        if records := decisions.frames:
            self._first = self._first if self._frames else (decisions.place or records[0]).first_sample
            self._last = records[-1].first_sample
            self._frames += len(records)

    def lose(self, samples: int) -> None:
        self._lost += max(samples, 0)

    def samples(self, end: int | None, with_start: bool) -> int:
        """Those before the first frame if `with_start`, and those from the last one to the `end`, if there is one."""
        gap = max((self._last - self._first) / max(self._frames - 1, 1), self.usual_gap)
        patience = _PATIENCE * gap if self._frames >= self._least_frames else float("inf")
        before = self._first - self._origin if with_start and self._first - self._origin > patience else 0
        if end is None:
            return before
        after = round(end - self._last - gap) if end - self._last > patience else 0
        return before + max(after, self._lost)
