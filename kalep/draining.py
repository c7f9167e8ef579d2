"""When a live stream has waited long enough for the samples of a long block."""

import time
from collections.abc import Callable

MOST_WAIT_S = 0.25


class DrainTimer:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._since = clock, clock()

    def is_due(self, has_output: bool) -> bool:
        """Ask after each read. Output starts the wait again, and so does the drain that this calls for."""
        now = self._clock()
        is_due = not has_output and now > self._since + MOST_WAIT_S
        if has_output or is_due:
            self._since = now
        return is_due
