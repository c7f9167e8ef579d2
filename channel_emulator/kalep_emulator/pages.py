"""Endless signals that are made in pages at fixed positions, so that a sample follows from its position alone."""

import functools
from collections.abc import Callable

import numpy as np

PAGE = 1 << 14


class PagedSignal:
    """`page` gives the samples from `PAGE` times its argument on."""

    def __init__(self, page: Callable[[int], np.ndarray]) -> None:
        self._page = functools.lru_cache(2)(page)

    def read(self, start: int, count: int) -> np.ndarray:
        numbers = range(start // PAGE, (start + max(count, 1) - 1) // PAGE + 1)
        return np.concatenate([self._page(n)[max(start - n * PAGE, 0) : start + count - n * PAGE] for n in numbers])


class Mixer:
    """A block that combines its input with such a signal, as by `np.add` or `np.multiply`."""

    def __init__(self, combine: np.ufunc, page: Callable[[int], np.ndarray]) -> None:
        self._combine, self._signal, self.position = combine, PagedSignal(page), 0

    def reset(self, position: int = 0) -> None:
        self.position = position

    def process(self, chunk: np.ndarray) -> np.ndarray:
        signal = self._signal.read(self.position, len(chunk))
        self.position += len(chunk)
        return self._combine(chunk, signal)

    def flush(self) -> np.ndarray:
        self.reset()
        return np.empty(0, np.float32)


def phasors(turns: np.ndarray) -> np.ndarray:
    """exp(2 pi j turns), as complex64. Whole turns go first, while the precision is still double."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    out = np.empty(len(angles), np.complex64)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out
