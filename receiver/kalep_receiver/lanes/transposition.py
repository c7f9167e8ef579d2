"""Kernels that move windows of a stream into lanes, and back."""

import numpy as np
from numba import uint64  # an unsigned index needs no check for a negative one

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.vector import LANES, view

_TILE = 256  # vectors, few enough to stay in the first cache while each lane is visited


@inline
def fill_lane(source: np.ndarray, start: int, low: int, high: int, lane: np.ndarray) -> None:
    """`lane[i] = source[start + i]` where that index is from `low` to `high`, and elsewhere 0."""
    first = min(max(low - start, 0), len(lane))
    stop = max(min(high - start, len(lane)), first)
    for i in range(uint64(first)):
        lane[i] = 0
    for i in range(uint64(first), uint64(stop)):
        lane[i] = source[uint64(start) + i]
    for i in range(uint64(stop), uint64(len(lane))):
        lane[i] = 0


@kernel()
def cut_windows(source: np.ndarray, bounds: np.ndarray, scale: float, limit: float, out: np.ndarray) -> None:
    """Scale and clip rows of `source` into lanes. `bounds` has each window's start, and the rows that exist for it."""
    columns, flat = source.shape[1], source.ravel()
    for group in range(len(out)):
        values = out[group].reshape(-1, LANES)
        for first in range(0, len(values), _TILE):
            tile = values[first : first + _TILE]
            for lane in range(LANES):
                start, low, high = bounds[group * LANES + lane]
                fill_lane(flat, start * columns + first, low * columns, high * columns, tile[:, lane])
            for i in range(len(tile)):
                view(tile)[i] = min(max(view(tile)[i] * scale, -limit), limit)


@kernel()
def paste_windows(windows: np.ndarray, skip: int, bounds: np.ndarray, out: np.ndarray) -> None:
    """From each lane, less its first `skip` values, fill `out` between that window's bounds."""
    for group in range(len(windows)):
        values = windows[group].reshape(-1, LANES)[skip:]
        for first in range(0, len(values), _TILE):
            for lane in range(min(LANES, len(bounds) - group * LANES)):
                start, stop = bounds[group * LANES + lane]
                for i in range(uint64(first), uint64(min(first + _TILE, stop - start))):
                    out[uint64(start) + i] = values[i, lane]
