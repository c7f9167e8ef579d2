"""The symbol clock: a start and a rate, fitted to how late each part of a block seems."""

from typing import NamedTuple, Self

import numpy as np

# How far off the rate may be, and the log-probability of that before any evidence.
_DEVIATIONS, _SCORES = np.array([0.0, 5e-5, 4e-4, 5e-3]), np.array([0.0, -2.0, -3.0, -4.0])
_WARY_SCORES = np.array([0.0, -4.0, -8.0, -np.inf])
_FIRST_VARIANCE = 5e-5**2
_WANDER = 2e-7  # of the rate, from one block to the next


class Fix(NamedTuple):
    """A period at which the clock was measured, and the precision of that."""

    period: float = 0.0
    information: float = 0.0


class SymbolClock(NamedTuple):
    """Period t is taken `lateness + t * offset` symbols after its nominal time."""

    expected: float = 0.0  # the offset that was believed before the block
    expected_variance: float = _FIRST_VARIANCE
    lateness: float = 0.0
    offset: float = 0.0
    variance: float = _FIRST_VARIANCE  # of the offset
    centre: float = 0.0  # the period at which the time is surest
    past_fix: Fix = Fix()  # before the block; how late the symbols have become since then shows the rate best
    fix: Fix = Fix()  # the latest

    def updated(self, times: np.ndarray, scores: np.ndarray, information: np.ndarray, is_wary: bool = False) -> Self:
        """At each time, the symbols seem `scores / information` later than they are taken.

        It `is_wary` of a new rate if wrong decisions could feign one.
        """
        total = float(information.sum())
        if not total > 0:
            return self
        fix, (then, weight) = Fix(float(times @ information) / total, total), self.past_fix
        if weight:
            early = self.lateness + (self.offset - self.expected) * then
            times, scores = np.append(times, then), np.append(scores, -early * weight)
            information, total = np.append(information, weight), total + weight
        centre = float(times @ information) / total
        offsets, mean = times - centre, float(scores.sum()) / total
        precision = float(offsets**2 @ information)
        score = float(offsets @ scores) + precision * (self.offset - self.expected)
        priors = self.expected_variance + _DEVIATIONS**2
        variances = priors / (1 + precision * priors)
        evidence = 0.5 * score**2 * variances + 0.5 * np.log(variances / priors)
        variance = float(variances[((_WARY_SCORES if is_wary else _SCORES) + evidence).argmax()])
        offset = min(max(self.expected + score * variance, -0.011), 0.011)
        lateness = self.lateness + min(max(mean, -0.3), 0.3) - (offset - self.offset) * centre
        return self._replace(lateness=lateness, offset=offset, variance=variance, centre=centre, fix=fix)

    def carried(self, periods: float | None = None) -> "SymbolClock":
        """To a block that starts so many periods later. Without them, only the rate is kept."""
        variance = self.variance + _WANDER**2
        fix = Fix() if periods is None else Fix(self.fix.period - periods, self.fix.information)
        return SymbolClock(self.offset, variance, 0.0, self.offset, variance, past_fix=fix, fix=fix)
