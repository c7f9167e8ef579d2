"""Where windows lie in rows of equal length, and how they get into lanes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.transposition import cut_windows
from kalep_receiver.lanes.vector import LANES


class Plan(NamedTuple):
    """Some of the windows."""

    row: np.ndarray
    offset: np.ndarray  # in the row
    length: int  # of a row
    kept: np.ndarray  # the range that each window decides, in the rows laid end to end

    def reading(self, lead: int) -> np.ndarray:
        """Bounds for `cut`, for windows that start `lead` early and see nothing of other rows."""
        low = self.row * self.length
        return np.array([low + self.offset - lead, low, low + self.length]).T.copy()


def plan_windows(numbers: np.ndarray, length: int, window: int) -> Plan:
    row, index = np.divmod(numbers, -(-length // window))
    offset = index * window
    kept = np.array([offset, np.minimum(offset + window, length)]) + row * length
    return Plan(row, offset, length, kept.T.copy())


def even_window(length: int, usual: int) -> int:
    """The window nearest the usual one that divides a row with little waste."""
    return max(-(-length // max(round(length / usual), 1)), 1)


def cut(
    name: str,
    source: np.ndarray,
    bounds: np.ndarray,
    length: int,
    dtype: DTypeLike,
    scale: float = 1.0,
    limit: float = np.inf,
) -> np.ndarray:
    """Windows of `length` rows in lanes. Each row of `bounds` is a start, then the range outside which all is 0."""
    out = workspace.scratch(name, (len(bounds) // LANES, length, source.shape[1]), dtype)
    cut_windows(source, bounds, scale, limit, out)
    return out
