"""What went wrong on an input: counted in full, logged sparingly."""

import logging
import math
import time
from collections import Counter

log = logging.getLogger(__name__)

_QUIET_S = 5.0
_REASONS_AT_ONCE = 4


class Faults:
    def __init__(self) -> None:
        self.lost_samples = 0
        self.by_cause: Counter[str] = Counter()
        self._logged: dict[str, tuple[float, set[str]]] = {}

    def note(self, cause: str, reason: str) -> None:
        """Count the fault. Each cause gets to log a few different reasons in a while."""
        self.by_cause[cause] += 1
        since, said = self._logged.get(cause, (-math.inf, set()))
        if time.monotonic() - since > _QUIET_S:
            since, said = self._logged[cause] = time.monotonic(), set()
        if reason not in said and len(said) < _REASONS_AT_ONCE:
            said.add(reason)
            log.warning("%s: %s", cause, reason)

    def totals(self) -> dict[str, object]:
        return {"lost_samples": self.lost_samples, "faults": dict(self.by_cause)}
