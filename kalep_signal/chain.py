"""Streaming blocks, one after another."""

from collections.abc import Callable
from typing import Protocol

import numpy as np


class Block(Protocol):
    position: int  # of the next output sample

    def process(self, chunk: np.ndarray) -> np.ndarray: ...

    def flush(self) -> np.ndarray:
        """End the stream: return what is held back, and start again."""

    def reset(self, position: int = 0) -> None:
        """Forget the stream; the next input sample has this position."""


class Chain:
    def __init__(self, *blocks: Block) -> None:
        self._blocks = blocks
        self.reset()

    def reset(self, position: int = 0) -> None:
        for block in self._blocks:
            block.reset(position)
            position = block.position
        self.position = position

    def process(self, chunk: np.ndarray) -> np.ndarray:
        for block in self._blocks:
            chunk = block.process(chunk)
        self.position += len(chunk)
        return chunk

    def flush(self) -> np.ndarray:
        chunk = np.empty(0, np.float32)
        for block in self._blocks:
            chunk = np.concatenate([block.process(chunk), block.flush()])
        self.reset()
        return chunk


class Elementwise:
    """A block with no memory."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function, self.position = function, 0

    def reset(self, position: int = 0) -> None:
        self.position = position

    def process(self, chunk: np.ndarray) -> np.ndarray:
        self.position += len(chunk)
        return self._function(chunk)

    def flush(self) -> np.ndarray:
        self.reset()
        return self._function(np.empty(0, np.float32))
