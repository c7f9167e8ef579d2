"""The time from one frame to the next, from which missed frames can be told."""

_TOLERANCE = 0.01  # of a period
_MOST_DRIFT = 1e-3  # of a period, in each one
_STEADIEST = 4  # regular gaps, each of which outweighs an irregular one


class Rhythm:
    """Until it knows better, frames follow each other directly. Bursts at irregular times miss none."""

    def __init__(self, frame_samples: float) -> None:
        self._period, self._is_regular, self._gap = frame_samples, False, 0.0
        self._frame_samples, self._steadiness = frame_samples, 0
        self.last: int | None = None  # the first sample of the latest frame that is accounted for

    def slots_before(self, start: int) -> int:
        """How many frames would fit between the last and one that starts here."""
        return 0 if self.last is None else max(round((start - self.last) / self._period) - 1, 0)

    def learn(self, starts: list[int], periods: int = 1) -> None:
        """Each of these frames is known to come so many periods after the one before."""
        for start in starts:
            if self.last is not None and (gap := (start - self.last) / periods) > 0:
                self._is_regular = abs(gap / self._period - 1) < _TOLERANCE
                if self._is_regular or abs(gap - self._gap) < _TOLERANCE * self._gap:
                    self._period, self._is_regular = gap, True
                self._gap = gap
                self._steadiness = min(max(self._steadiness + (1 if self._is_regular else -1), 0), _STEADIEST)
            self.last = start

    def is_too_short(self, gap: int) -> bool:
        """For a frame to fit between two starts."""
        return gap < (1 - _TOLERANCE) * self._frame_samples

    def is_out_of_step(self, gap: int) -> bool:
        """Whether frames that come steadily cannot start so far apart."""
        periods = gap / self._period
        return self._steadiness > 0 and abs(periods - max(round(periods), 1)) > _TOLERANCE + _MOST_DRIFT * periods

    def missed_before(self, start: int) -> int:
        """Move on to this frame, and say how many the rhythm shows to be lacking on the way."""
        slots = self.slots_before(start)
        is_in_step = self.last is not None and abs((start - self.last) / self._period - slots - 1) < _TOLERANCE
        missed = slots if self._is_regular and is_in_step else 0
        self.learn([start], missed + 1)
        return missed

    def share(self, slots: int, starts: list[int]) -> dict[int, int]:
        """Move on to the last of these frames, which has `slots` before it. Returns the slot of each that gets one."""
        assert self.last is not None
        period = max(starts[-1] - self.last, 1) / (slots + 1)
        places = [round((start - self.last) / period) - 1 for start in starts[:-1]]
        frames = {slot: frame for frame, slot in enumerate(range(slots) if len(places) == slots else places)}
        self.learn(starts[-1:], slots + 1)
        return {frame: slot for slot, frame in frames.items() if 0 <= slot < slots}
