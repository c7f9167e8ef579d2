"""The shuffles of lanes, against indexing."""

import numba
import numpy as np
import pytest

from kalep_receiver.lanes.intrinsics import permute, swap
from kalep_receiver.lanes.vector import LANES, view


@numba.njit
def permute_rows(rows, lanes, out):
    for n in range(len(rows)):
        view(out)[n] = permute(view(rows)[n], view(lanes)[n])


@numba.njit
def swap_row(row, out):
    x, y = view(row)[0], view(out)
    y[0], y[1], y[2], y[3] = swap(x, 1), swap(x, 2), swap(x, 8), swap(x, 13)


@pytest.mark.parametrize(("dtype", "parts"), [(np.float32, 1), (np.complex64, 2)])
def test_permute_reads_the_lane_in_the_lowest_four_bits(dtype, parts):
    """In memory, a complex vector has its real parts first."""
    rng = np.random.default_rng(0)
    floats, lanes = rng.standard_normal((50, parts, LANES), np.float32), rng.integers(-999, 999, (50, LANES), np.int32)
    out = np.zeros((50, LANES), dtype)
    permute_rows(floats.reshape(50, -1).view(dtype), lanes, out)
    assert np.array_equal(
        out.view(np.float32).reshape(floats.shape), np.take_along_axis(floats, lanes[:, None] % 16, 2)
    )


def test_swap_exchanges_the_lanes_that_differ_in_the_bits_of_the_distance():
    row, out = np.random.default_rng(0).standard_normal((1, LANES), np.float32), np.zeros((4, LANES), np.float32)
    swap_row(row, out)
    assert np.array_equal(out, row[0, np.arange(LANES) ^ np.array([[1], [2], [8], [13]])])
