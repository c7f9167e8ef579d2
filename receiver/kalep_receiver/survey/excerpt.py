"""Keeps the part of a stream that is worth a close look: where it first gets about as loud as it ever does."""

import numpy as np

_BLOCK = 1 << 18
_BLOCKS = 4
_STRETCH = 4096  # samples over which loudness is taken
_LOUDER = 1.5


class Excerpt:
    """The loud block, the one before it for a preamble's sake, and those that follow."""

    def __init__(self) -> None:
        self._kept: list[np.ndarray] = []
        self._previous: list[np.ndarray] = []
        self._pending: list[np.ndarray] = []
        self._waiting, self._loudness = 0, -1.0

    @property
    def samples(self) -> np.ndarray:
        rest = np.concatenate([np.empty(0, np.float32), *self._pending])
        if self._is_louder(rest):
            return np.concatenate([*self._previous, rest])
        return np.concatenate([*self._kept, rest] if len(self._kept) < _BLOCKS else self._kept)

    def add(self, samples: np.ndarray) -> None:
        self._pending.append(samples.copy())
        self._waiting += len(samples)
        if self._waiting >= _BLOCK:
            *blocks, rest = np.split(np.concatenate(self._pending), range(_BLOCK, self._waiting + 1, _BLOCK))
            self._pending, self._waiting = [rest], len(rest)
            for block in blocks:
                self._consider(block)

    def _consider(self, block: np.ndarray) -> None:
        if self._is_louder(block):
            self._kept, self._loudness = [*self._previous, block], _loudness(block)
        elif len(self._kept) < _BLOCKS:
            self._kept.append(block)
        self._previous = [block]

    def _is_louder(self, block: np.ndarray) -> bool:
        return _loudness(block) > _LOUDER * self._loudness


def _loudness(block: np.ndarray) -> float:
    stretches = block[: len(block) // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
    return float(stretches.astype(complex).var(axis=1).max(initial=0))
