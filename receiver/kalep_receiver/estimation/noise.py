"""The noise: its density, and the blocks in which there is more."""

import dataclasses
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from kalep_receiver.lanes.compiler import kernel

MAX_SNR = 10**4.5

_OUTLIER = 3.0  # times the power that a block should have
_MAX_PAST = 200.0  # blocks


@dataclass(frozen=True)
class Noise:
    density: float  # the variance that a sample would have, were the noise as strong at all frequencies
    past: tuple[float, float] = (0.0, 0.0)  # the density in earlier frames, and for how many blocks that counts
    count: float = 0.0
    excess: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def by_block(self, blocks: int) -> np.ndarray:
        variances = np.full(blocks, self.density)
        variances[: len(self.excess)] += self.excess[:blocks]
        return variances

    def updated(
        self,
        left: np.ndarray,
        unexplained: np.ndarray,
        doubts: np.ndarray,
        errors: np.ndarray,
        used: np.ndarray,
        dimensions: float,
        power: float,
    ) -> Self:
        """From each block's residual power, the symbols' part in it now and before deciding, and the model's error."""
        density, count, excess = _estimate(left, unexplained, doubts, errors, used, dimensions, self.density, self.past)
        return dataclasses.replace(self, density=max(density, power / MAX_SNR, 1e-12), count=count, excess=excess)

    def trusting(self) -> Self:
        """Without the excess, which a better model may explain."""
        return dataclasses.replace(self, excess=np.zeros(0))

    def carried(self) -> "Noise":
        return Noise(self.density, (self.density, min(self.count, _MAX_PAST)))


@kernel(fastmath=True)
def _estimate(
    left: np.ndarray,
    unexplained: np.ndarray,
    doubts: np.ndarray,
    errors: np.ndarray,
    used: np.ndarray,
    dimensions: float,
    density: float,
    past: tuple[float, float],
) -> tuple[float, float, np.ndarray]:
    """Decisions fit the noise too, unless they are sure, so their blocks count by how sure they are on the whole."""
    decided = used & (unexplained < 0.7 * doubts)
    unsure = np.sum(unexplained[decided]) / max(np.sum(decided), 1)
    weights, estimates = np.zeros(len(left)), np.empty(len(left))
    for block in range(len(left)):
        doubt = unexplained[block] + 8 * min(unsure, doubts[block])
        estimates[block] = (left[block] - unexplained[block] + min(errors[block], 0.3 * density)) / dimensions
        weights[block] = used[block] / (1 + doubt / density) ** 2
    count = 0.0
    for done in range(4):  # each round leaves out what lies far above the last one's mean
        total = count = 0.0
        for block in range(len(left)):
            if not done or estimates[block] < _OUTLIER * (density + unexplained[block]):
                total, count = total + weights[block] * estimates[block], count + weights[block]
        density = max(total / (count + 1e-30), 0.1 * density) if count > 0 else density
    if abs(np.log(density / (past[0] + 1e-30))) < 1.2 / np.sqrt(count + 1e-9) + 0.1:  # else the noise has changed
        density = (density * count + past[0] * past[1]) / (count + past[1] + 1e-30)
        count = count + past[1]
    excess = np.zeros(len(left))
    for block in range(len(left)):
        expected = dimensions * density + 2 * unexplained[block]
        around = (left[max(block - 1, 0)] + left[block] + left[min(block + 1, len(left) - 1)]) / 3
        if used[block] and (left[block] > _OUTLIER * expected or min(around, left[block]) > 0.75 * _OUTLIER * expected):
            excess[block] = (left[block] - expected) / dimensions
    return density, count, excess
