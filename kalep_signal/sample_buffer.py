"""The recent part of an endless stream, addressed by absolute position."""

import numpy as np


class SampleBuffer:
    def __init__(self, start: int = 0, dtype: type = np.float32) -> None:
        self.start = self.end = start
        self._store: np.ndarray = np.empty(0, dtype)
        self._offset = 0

    def __len__(self) -> int:
        return self.end - self.start

    def append(self, chunk: np.ndarray) -> None:
        held, needed = self.samples(), len(self) + len(chunk)
        dtype = np.result_type(held, chunk)
        if self._offset + needed > len(self._store) or dtype != held.dtype:
            if needed > len(self._store) or dtype != held.dtype:
                self._store = np.empty((needed + min(needed, 1 << 18), *chunk.shape[1:]), dtype)
            self._offset = 0
            if len(held):
                self._store[: len(held)] = held
        self._store[self._offset + len(self) : self._offset + needed] = chunk
        self.end += len(chunk)

    def samples(self) -> np.ndarray:
        """All that is held, valid until the next `append`."""
        return self._store[self._offset : self._offset + len(self)]

    def between(self, start: int, end: int) -> np.ndarray:
        """A copy of those positions, with zeros where nothing is held."""
        out = np.zeros((end - start, *self._store.shape[1:]), self._store.dtype)
        low, high = max(start, self.start), min(end, self.end)
        if low < high:
            out[low - start : high - start] = self.samples()[low - self.start : high - self.start]
        return out

    def read(self, start: int, end: int) -> np.ndarray:
        """Like `between`, but only for reading, and only until the next `append`."""
        if self.start <= start and end <= self.end:
            return self.samples()[start - self.start : end - self.start]
        return self.between(start, end)

    def drop_before(self, position: int) -> None:
        position = min(max(position, self.start), self.end)
        self._offset += position - self.start
        self.start = position
