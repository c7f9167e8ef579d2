"""Keeps the part of a stream that is worth a close look: where it first gets about as loud as it ever does."""

import numpy as np

_BLOCKS = 4
_STRETCH = 4096  # samples over which loudness is taken
_LOUDER = 1.5


class Excerpt:
    """All of a short stream. Of a long one: the loud block, the one before for a preamble's sake, and those after."""

    def __init__(self, most_samples: int = 1 << 20) -> None:
        self._block = most_samples // _BLOCKS
        self._kept: list[np.ndarray] = []
        self._previous: list[np.ndarray] = []
        self._pending: list[np.ndarray] = []
        self._waiting, self._loudness = 0, -1.0
        self._blocks = self._first_kept = 0

    @property
    def samples(self) -> np.ndarray:
        if self._ends_loudest():
            return np.concatenate([*self._previous, *self._pending])
        return np.concatenate([np.empty(0, np.float32), *self._kept, *self._pending * (len(self._kept) < _BLOCKS)])

    @property
    def first_sample(self) -> int:
        return self._block * (self._blocks - 1 if self._ends_loudest() else self._first_kept)

    def add(self, samples: np.ndarray) -> None:
        self._pending.append(samples.copy())
        self._waiting += len(samples)
        if self._waiting >= self._block:
            *blocks, rest = np.split(np.concatenate(self._pending), range(self._block, self._waiting + 1, self._block))
            self._pending, self._waiting = [rest], len(rest)
            for block in blocks:
                self._consider(block)

    def _consider(self, block: np.ndarray) -> None:
        loudness = _loudness(block)
        is_louder = loudness > _LOUDER * self._loudness
        if is_louder and self._blocks >= _BLOCKS - 1:
            self._kept, self._first_kept = [*self._previous], self._blocks - 1
        self._kept += [block] * (len(self._kept) < _BLOCKS)
        self._loudness = loudness if is_louder else self._loudness
        self._previous, self._blocks = [block], self._blocks + 1

    def _ends_loudest(self) -> bool:
        return len(self._kept) == _BLOCKS and _loudness(np.concatenate(self._pending)) > _LOUDER * self._loudness


def _loudness(block: np.ndarray) -> float:
    stretches = block[: len(block) // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
    return max((float(stretch.astype(complex).var()) for stretch in stretches), default=0.0)
