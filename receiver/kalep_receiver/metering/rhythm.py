"""The time from one frame to the next, from which missed frames can be told."""

_TOLERANCE = 0.01  # of a period


class Rhythm:
    """Until it knows better, frames follow each other directly. Bursts at irregular times miss none."""

    def __init__(self, frame_samples: float) -> None:
        self.period, self._is_regular, self._gap = frame_samples, False, 0.0

    def periods_in(self, samples: int) -> int:
        return round(samples / self.period)

    def learn(self, samples: int, periods: int) -> None:
        """These samples are known to have held so many frames."""
        self._is_regular = abs(samples / periods / self.period - 1) < _TOLERANCE
        if self._is_regular or abs(samples / periods - self._gap) < _TOLERANCE * self._gap:
            self.period, self._is_regular = samples / periods, True
        self._gap = samples / periods

    def missed_in(self, samples: int) -> int:
        """How many frames are lacking between two that start this far apart."""
        periods = self.periods_in(samples)
        if self._is_regular and periods > 1 and abs(samples / self.period - periods) < _TOLERANCE:
            return periods - 1
        if samples > 0:
            self.learn(samples, 1)
        return 0
