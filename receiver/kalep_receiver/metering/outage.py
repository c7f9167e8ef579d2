"""The end of a stream in which nothing more was found. No later frame shows what was missed there."""

from collections.abc import Sequence

_PATIENCE = 2.5  # gaps: the last frame, one that the end cut short, and the channel's delay


class Outage:
    """Frames may lie `usual_gap` samples apart, or as far as they have on average."""

    def __init__(self, usual_gap: float, may_be_bursts: bool) -> None:
        self._usual_gap = usual_gap
        self._least_frames = 1 + may_be_bursts  # one burst says nothing of when the next is due
        self._earlier = 0  # of the streams before this one
        self._frames = self._first = self._last = 0

    def add(self, starts: Sequence[int]) -> None:
        if starts:
            self._first = self._first if self._frames else starts[0]
            self._last = starts[-1]
            self._frames += len(starts)

    def end_stream(self, end: int) -> None:
        self._earlier = self.samples_until(end)
        self._frames = 0

    def samples_until(self, end: int) -> int:
        gap = max((self._last - self._first) / max(self._frames - 1, 1), self._usual_gap)
        has_stopped = self._frames >= self._least_frames and end - self._last > _PATIENCE * gap
        return self._earlier + round(end - self._last - gap) * has_stopped
