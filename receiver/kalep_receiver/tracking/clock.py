"""The symbol clock: a start and a rate, fitted to how late each part of a block seems."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

# How far off the rate may be, and the log-probability of that before any evidence.
_DEVIATIONS, _SCORES = np.array([0.0, 5e-5, 4e-4, 5e-3]), np.array([0.0, -2.0, -3.0, -4.0])
_WARY_SCORES = np.array([0.0, -4.0, -8.0, -np.inf])
_FIRST_VARIANCE = 5e-5**2
_WANDER = 2e-7  # of the rate, from one block to the next


@dataclass(frozen=True)
class SymbolClock:
    """Period t is taken `lateness + t * offset` symbols after its nominal time."""

    expected: float = 0.0  # the offset that was believed before the block
    expected_variance: float = _FIRST_VARIANCE
    lateness: float = 0.0
    offset: float = 0.0
    variance: float = _FIRST_VARIANCE  # of the offset
    centre: float = 0.0  # the period at which the time is surest

    def updated(self, times: np.ndarray, scores: np.ndarray, information: np.ndarray, is_wary: bool = False) -> Self:
        """At each time, the symbols seem `scores / information` later than they are taken.

        It `is_wary` of a new rate if wrong decisions could feign one.
        """
        total = float(information.sum())
        if not total > 0:
            return self
        centre = float(times @ information) / total
        offsets, mean = times - centre, float(scores.sum()) / total
        precision = float(offsets**2 @ information)
        score = float(offsets @ scores) + precision * (self.offset - self.expected)
        priors = self.expected_variance + _DEVIATIONS**2
        variances = priors / (1 + precision * priors)
        best = int(
            (
                (_WARY_SCORES if is_wary else _SCORES) + 0.5 * score**2 * variances + 0.5 * np.log(variances / priors)
            ).argmax()
        )
        offset = float(np.clip(self.expected + score * variances[best], -0.011, 0.011))
        lateness = self.lateness + float(np.clip(mean, -0.3, 0.3)) - (offset - self.offset) * centre
        variance = float(variances[best])
        return dataclasses.replace(self, lateness=lateness, offset=offset, variance=variance, centre=centre)

    def carried(self) -> "SymbolClock":
        variance = self.variance + _WANDER**2
        return SymbolClock(self.offset, variance, 0.0, self.offset, variance)
