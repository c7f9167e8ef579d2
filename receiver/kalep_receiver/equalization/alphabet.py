"""What one variable of the normal equations can be."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kalep_signal.modulation import Modulation

ANTIPODAL = "antipodal"  # two real points, one the negative of the other
LEVELS = "levels"  # evenly spaced real points
GRID = "grid"  # a complex variable with such levels on each axis
LIST = "list"  # any points


@dataclass(frozen=True, eq=False)
class Alphabet:
    shape: str
    points: np.ndarray  # point i has the label i ^ (i >> 1); for a grid, those of one axis
    per_symbol: int = 1  # variables

    @classmethod
    def whole(cls, modulation: Modulation) -> Self:
        """One variable for each symbol."""
        if modulation.levels is not None and modulation.dimensions == 1:
            return cls.axis(modulation)
        places = np.arange(len(modulation.points))
        return cls(LIST, modulation.points[places ^ (places >> 1)])

    @classmethod
    def axis(cls, modulation: Modulation, per_symbol: int = 1) -> Self:
        assert modulation.levels is not None
        return cls(ANTIPODAL if len(modulation.levels) == 2 else LEVELS, modulation.levels, per_symbol)

    @property
    def axes(self) -> int:
        return 2 if self.shape == GRID or np.iscomplexobj(self.points) else 1

    @property
    def point_bits(self) -> int:
        return len(self.points).bit_length() - 1

    @property
    def bits(self) -> int:
        """Of one variable."""
        return self.point_bits * (2 if self.shape == GRID else 1)

    @property
    def least_distance(self) -> float:
        distances = np.abs(self.points[:, None] - self.points)
        return float(distances[distances > 0].min())
