"""The noise: its density, and the subblocks in which there is more."""

from typing import NamedTuple, Self

import numpy as np

from kalep_receiver.lanes.compiler import kernel

MAX_SNR = 10**4.5

_OUTLIER = 3.0  # times the power that a subblock should have
_INERTIA = 0.3  # subblocks; evidence that counts for less than this, being mostly undecided symbols, moves little
_MAX_PAST = 200.0  # subblocks
_RISE = 1.025


class Residual(NamedTuple):
    """Powers, for each subblock."""

    left: np.ndarray  # by the model
    undecided: np.ndarray  # the part of it that is due to symbols without a decision
    hedged: np.ndarray  # what the decisions' variances would leave, were they independent
    efficiency: float  # the share of that which they have taken from the noise
    caution: float  # with which they count against their subblocks
    doubts: np.ndarray  # what the symbols would leave with no decisions
    errors: np.ndarray  # of the model itself
    is_used: np.ndarray


class Noise(NamedTuple):
    density: float  # the variance that a sample would have, were the noise as strong at all frequencies
    past: tuple[float, float] = (0.0, 0.0)  # the density in earlier frames, and for how many subblocks that counts
    weight: float = 0.0  # in subblocks
    excess: np.ndarray = np.zeros(0)

    @property
    def has_risen(self) -> bool:
        """Since the block before, by more than 0.1 dB and chance."""
        before, count = self.past
        return count > 0 and self.density > before * (_RISE + 1 / (self.weight + 1e-9) ** 0.5)

    def by_subblock(self, subblocks: int) -> np.ndarray:
        variances = np.full(subblocks, self.density)
        variances[: len(self.excess)] += self.excess[:subblocks]
        return variances

    def updated(self, residual: Residual, dimensions: float, power: float) -> Self:
        density, count, excess = _estimate(residual, dimensions, self.density, self.past)
        return self._replace(density=max(density, power / MAX_SNR, 1e-12), weight=count, excess=excess)

    def without_excess(self) -> Self:
        """A better model may explain it."""
        return self._replace(excess=np.zeros(0))

    def carried(self) -> "Noise":
        return Noise(self.density, (self.density, min(self.weight, _MAX_PAST)))


@kernel(fastmath=True)
def _estimate(
    residual: Residual, dimensions: float, density: float, past: tuple[float, float]
) -> tuple[float, float, np.ndarray]:
    """Decisions fit the noise too, unless they are sure, so their subblocks count by how sure they are on the whole."""
    left, undecided, hedged, efficiency, caution, doubts, errors, used = residual
    unexplained, weights, estimates = np.empty(len(left)), np.empty(len(left)), np.empty(len(left))
    unsure = decided = 0.0
    for subblock in range(len(left)):
        unexplained[subblock] = undecided[subblock] + hedged[subblock]
        if used[subblock] and unexplained[subblock] < 0.7 * doubts[subblock]:
            unsure, decided = unsure + unexplained[subblock], decided + 1
    unsure /= max(decided, 1.0)
    for subblock in range(len(left)):
        doubt = undecided[subblock] + caution * min(unsure, doubts[subblock] + 8 * hedged[subblock])
        absorbed = min(errors[subblock], 0.3 * density) + efficiency * hedged[subblock]  # by the fit and the decisions
        estimates[subblock] = (left[subblock] - undecided[subblock] + absorbed) / dimensions
        weights[subblock] = used[subblock] / (1 + doubt / density) ** 2
    count = 0.0
    for done in range(4):  # each round leaves out what lies far above the last one's mean
        total = count = 0.0
        for subblock in range(len(left)):
            if not done or estimates[subblock] < _OUTLIER * (density + unexplained[subblock]):
                total, count = total + weights[subblock] * estimates[subblock], count + weights[subblock]
        density = max((total + _INERTIA * density) / (count + _INERTIA), 0.1 * density)
    if abs(np.log(density / (past[0] + 1e-30))) < 1.2 / np.sqrt(count + 1e-9) + 0.1:  # else the noise has changed
        density = (density * count + past[0] * past[1]) / (count + past[1] + 1e-30)
        count = count + past[1]
    excess = np.empty(len(left))
    for subblock in range(len(left)):
        expected = dimensions * density + 2 * unexplained[subblock]
        around = (left[max(subblock - 1, 0)] + left[subblock] + left[min(subblock + 1, len(left) - 1)]) / 3
        is_high = left[subblock] > _OUTLIER * expected or min(around, left[subblock]) > 0.75 * _OUTLIER * expected
        excess[subblock] = (left[subblock] - expected) / dimensions if used[subblock] and is_high else 0.0
    return density, count, excess
