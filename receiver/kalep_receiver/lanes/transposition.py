"""Kernels that move windows of a stream into lanes, and back."""

import numpy as np
from numba import uint64  # an unsigned index needs no check for a negative one

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.intrinsics import transpose
from kalep_receiver.lanes.vector import LANES, view_from

_SQUARES = 16  # of 16 by 16 numbers in a tile, few enough to stay in the first cache
_TILE = _SQUARES * LANES


@inline
def fill_lane(source: np.ndarray, start: int, low: int, high: int, out: np.ndarray, at: int, count: int) -> None:
    """`out[at + i] = source[start + i]` where that index is from `low` to `high`, and elsewhere 0."""
    first = min(max(low - start, 0), count)
    stop = max(min(high - start, count), first)
    for i in range(uint64(at), uint64(at + first)):
        out[i] = 0
    for i in range(uint64(first), uint64(stop)):
        out[uint64(at) + i] = source[uint64(start) + i]
    for i in range(uint64(at + stop), uint64(at + count)):
        out[i] = 0


def cut_windows(source: np.ndarray, bounds: np.ndarray, scale: float, limit: float, out: np.ndarray) -> None:
    """Scale and clip rows of `source` into lanes. `bounds` has each window's start, and the rows that exist for it."""
    by_lane, by_place = np.empty((2, LANES * _TILE), out.dtype)
    _cut(source.ravel(), bounds * source.shape[1], scale, limit, by_lane, by_place, out.reshape(len(out), -1))


def paste_windows(windows: np.ndarray, skip: int, bounds: np.ndarray, out: np.ndarray) -> None:
    """From each lane, less its first `skip` values, fill `out` between that window's bounds."""
    by_lane, by_place = np.empty((2, LANES * _TILE), windows.dtype)
    _paste(windows.reshape(len(windows), -1), skip, bounds, by_lane, by_place, out)


@kernel()
def _cut(
    source: np.ndarray,
    bounds: np.ndarray,
    scale: float,
    limit: float,
    by_lane: np.ndarray,
    by_place: np.ndarray,
    out: np.ndarray,
) -> None:
    size, tile = out.shape[1] // LANES, view_from(by_place, 0)
    for group in range(len(out)):
        values = view_from(out[group], 0)
        for first in range(0, size, _TILE):
            count = min(size - first, _TILE)
            for lane in range(LANES):
                window = group * LANES + lane
                start, low, high = bounds[window, 0] + first, bounds[window, 1], bounds[window, 2]
                fill_lane(source, start, low, high, by_lane, lane * _TILE, count)
            for place in range(0, count, LANES):
                transpose(view_from(by_lane, place), _SQUARES, view_from(by_place, place * LANES), 1)
            for i in range(count):
                values[first + i] = min(max(tile[i] * scale, -limit), limit)


@kernel()
def _paste(
    windows: np.ndarray, skip: int, bounds: np.ndarray, by_lane: np.ndarray, by_place: np.ndarray, out: np.ndarray
) -> None:
    size, tile = windows.shape[1] // LANES - skip, view_from(by_place, 0)
    for group in range(len(windows)):
        values = view_from(windows[group], skip * LANES)
        for first in range(0, size, _TILE):
            count = min(size - first, _TILE)
            for i in range(count):
                tile[i] = values[first + i]
            for place in range(0, count, LANES):
                transpose(view_from(by_place, place * LANES), 1, view_from(by_lane, place), _SQUARES)
            for lane in range(min(LANES, len(bounds) - group * LANES)):
                start, stop = bounds[group * LANES + lane, 0] + first, min(bounds[group * LANES + lane, 1], len(out))
                for i in range(uint64(max(min(count, stop - start), 0))):
                    out[uint64(start) + i] = by_lane[uint64(lane * _TILE) + i]
