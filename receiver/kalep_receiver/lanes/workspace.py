"""Memory and threads for the kernels."""

import functools
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import DTypeLike

from kalep_receiver.lanes.vector import LANES

_CACHE_LINE = 64
_per_thread = threading.local()


def vectors(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """A new array of zero vectors that starts on a cache line."""
    return np.ndarray((*shape, LANES), dtype, _aligned(_bytes(shape, dtype)))


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike, zeroed: bool = False) -> np.ndarray:
    """Like `vectors`, but valid only until this thread next asks for that name. Fresh pages cost more than kernels."""
    buffers, size = vars(_per_thread), _bytes(shape, dtype)
    if name not in buffers or len(buffers[name]) < size:
        buffers[name] = _aligned(size)
    if zeroed:
        buffers[name][:size].fill(0)
    return np.ndarray((*shape, LANES), dtype, buffers[name])


def _bytes(shape: tuple[int, ...], dtype: DTypeLike) -> int:
    return math.prod(shape) * LANES * np.dtype(dtype).itemsize


def _aligned(size: int) -> np.ndarray:
    buffer = np.zeros(size + _CACHE_LINE, np.uint8)
    return buffer[-buffer.ctypes.data % _CACHE_LINE :][:size]


def groups_for(windows: int) -> int:
    return -(-windows // LANES)


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    """A pool does not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="kalep-kernel")


def run_in_parts(work: Callable[[range], None], windows: int, groups_per_part: int, threads: int) -> None:
    """Call `work` on ranges that cover the windows, in smaller parts where a thread would otherwise be idle."""
    size = LANES * max(min(groups_per_part, groups_for(windows) // threads), 1)
    parts = [range(first, min(first + size, windows)) for first in range(0, windows, size)]
    list(map(work, parts) if threads == 1 or len(parts) < 2 else _pool(threads, os.getpid()).map(work, parts))
