"""Kernels that move windows of a stream into lanes, and back."""

import numpy as np
from numba import uint64  # an unsigned index needs no check for a negative one

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.intrinsics import transpose
from kalep_receiver.lanes.vector import LANES, view

_SQUARES = 16  # of 16 by 16 numbers in a tile, few enough to stay in the first cache
_TILE = _SQUARES * LANES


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
    by_lane = np.empty((LANES, _TILE), out.dtype)
    by_place = np.empty((_SQUARES, LANES, LANES), out.dtype)
    squares, tile = view(by_lane.reshape(-1, 1, LANES)), view(by_place.reshape(-1, LANES))
    for group in range(len(out)):
        values, size = view(out[group].reshape(-1, LANES)), out[group].size // LANES
        for first in range(0, size, _TILE):
            count = min(size - first, _TILE)
            for lane in range(LANES):
                start, low, high = bounds[group * LANES + lane]
                fill_lane(flat, start * columns + first, low * columns, high * columns, by_lane[lane, :count])
            for square in range((count + LANES - 1) // LANES):
                transpose(squares[square], _SQUARES, view(by_place)[square], 1)
            for i in range(count):
                values[first + i] = min(max(tile[i] * scale, -limit), limit)


@kernel()
def paste_windows(windows: np.ndarray, skip: int, bounds: np.ndarray, out: np.ndarray) -> None:
    """From each lane, less its first `skip` values, fill `out` between that window's bounds."""
    by_lane = np.empty((LANES, _TILE), windows.dtype)
    by_place = np.empty((_SQUARES, LANES, LANES), windows.dtype)
    squares, tile = view(by_lane.reshape(-1, 1, LANES)), view(by_place.reshape(-1, LANES))
    for group in range(len(windows)):
        values, size = view(windows[group].reshape(-1, LANES)), windows[group].size // LANES - skip
        for first in range(0, size, _TILE):
            count = min(size - first, _TILE)
            for i in range(count):
                tile[i] = values[skip + first + i]
            for square in range((count + LANES - 1) // LANES):
                transpose(view(by_place)[square], 1, squares[square], _SQUARES)
            for lane in range(min(LANES, len(bounds) - group * LANES)):
                start, stop = bounds[group * LANES + lane]
                target, row = out[start + first : max(min(start + first + count, stop), start + first)], by_lane[lane]
                for i in range(uint64(len(target))):
                    target[i] = row[i]
