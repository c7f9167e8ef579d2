"""Memory and threads for the kernels."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import ThreadpoolController

from kalep_receiver.lanes.vector import LANES

Result = TypeVar("Result")

_CACHE_LINE = 64
_KEPT_BYTES = 48 << 20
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


def kept(lanes: np.ndarray) -> np.ndarray:
    """A copy of scratch memory."""
    copy = vectors(lanes.shape[:-1], lanes.dtype)
    copy[:] = lanes
    return copy


def gather(rows: np.ndarray, lanes: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """New vectors in which lane l of group g holds `rows[lanes[g, l]]`."""
    out = vectors((len(lanes), *rows.shape[1:]), dtype)
    parts = np.stack([rows.real, rows.imag][: 1 + np.iscomplexobj(out)], axis=-1).astype(out.real.dtype)
    by_place, targets = np.ascontiguousarray(parts.reshape(len(rows), -1).T), out.view(parts.dtype)
    for group, chosen in enumerate(lanes):
        by_place.take(chosen, axis=1, out=targets[group].reshape(-1, LANES), mode="clip")
    return out


def _bytes(shape: tuple[int, ...], dtype: DTypeLike) -> int:
    return math.prod(shape) * LANES * np.dtype(dtype).itemsize


def _aligned(size: int) -> np.ndarray:
    buffer = np.zeros(size + _CACHE_LINE, np.uint8)
    return buffer[-buffer.ctypes.data % _CACHE_LINE :][:size]


def keep_freed_memory() -> None:
    """Or a long block's arrays would fault in anew each time. glibc keeps twice the largest that it has seen freed."""
    np.empty(_KEPT_BYTES // 2, np.uint8)


def groups_for(windows: int) -> int:
    return -(-windows // LANES)


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    """A pool does not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="kalep-kernel")


def divide(windows: np.ndarray, groups_per_part: int, threads: int) -> list[np.ndarray]:
    """Parts of whole groups, which are smaller where a thread would otherwise be idle."""
    size = LANES * max(min(groups_per_part, groups_for(len(windows)) // threads), 1)
    return [windows[first : first + size] for first in range(0, len(windows), size)]


def fill_lanes(windows: np.ndarray) -> np.ndarray:
    """With the last one repeated until its group is full."""
    return windows[np.minimum(np.arange(groups_for(len(windows)) * LANES), len(windows) - 1)]


def run_all(work: Callable[[np.ndarray], Result], parts: list[np.ndarray], threads: int) -> list[Result]:
    return list(map(work, parts) if threads == 1 or len(parts) < 2 else _pool(threads, os.getpid()).map(work, parts))


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread(is_needed: bool = True) -> contextlib.AbstractContextManager[object]:
    """For small matrices. On a busy machine, BLAS threads spend thirty times longer waiting for each other."""
    return _thread_pools().limit(limits=1, user_api="blas") if is_needed else contextlib.nullcontext()
