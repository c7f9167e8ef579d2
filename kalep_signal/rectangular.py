"""Unfiltered symbols: each is held for the samples that lie within half a symbol of its centre, and averaged over them.

Both blocks keep the delays and lengths of a root-raised-cosine link, so nothing around them depends on the pulse.
"""

import math

import numpy as np

from kalep_signal.pulse import PULSE_SYMBOLS
from kalep_signal.sample_buffer import SampleBuffer

_SLACK = 1e-9  # so that rounding cannot move a sample that lies on an edge


def _edges(first: int, end: int, spacing: float) -> np.ndarray:
    """The first sample of each symbol from `first` to `end`, both included."""
    return np.ceil((np.arange(first, end + 1) + (PULSE_SYMBOLS - 0.5)) * spacing - _SLACK).astype(np.int64)


class Hold:
    """From symbols to `spacing` samples a symbol.

    >>> Hold(4).process(np.float32([2, -2, 0, 0, 0, 0, 0, 0, 0, 0]))[29:]
    array([ 0.,  1.,  1.,  1.,  1., -1., -1., -1., -1.,  0.,  0.],
          dtype=float32)
    """

    def __init__(self, spacing: float) -> None:
        self._spacing, self._level = spacing, np.float32(spacing**-0.5)
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._symbols = SampleBuffer(position)
        self.position = math.ceil(position * self._spacing - _SLACK)

    def process(self, chunk: np.ndarray) -> np.ndarray:
        first = self._symbols.end - PULSE_SYMBOLS - 1
        self._symbols.append(chunk.astype(np.complex64 if np.iscomplexobj(chunk) else np.float32, copy=False))
        end = self._symbols.end
        start, self.position = self.position, math.ceil(end * self._spacing - _SLACK)
        counts = np.diff(_edges(first, end, self._spacing).clip(start, self.position))
        out = np.repeat(self._symbols.between(first, end) * self._level, counts)
        self._symbols.drop_before(end - PULSE_SYMBOLS - 1)
        return out

    def flush(self) -> np.ndarray:
        out = self.process(np.zeros(2 * PULSE_SYMBOLS if len(self._symbols) else 0, np.float32))
        self.reset()
        return out


class IntegrateAndDump:
    """The matched filter: output n is symbol n of `Hold`, at unit gain however many samples that symbol got."""

    def __init__(self, spacing: float) -> None:
        self._spacing = spacing
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._samples = SampleBuffer(position)
        self.position = math.ceil(position / self._spacing)

    def process(self, chunk: np.ndarray) -> np.ndarray:
        self._samples.append(chunk.astype(np.complex64 if np.iscomplexobj(chunk) else np.float32, copy=False))
        end = math.floor(self._samples.end / self._spacing + _SLACK) - 2 * PULSE_SYMBOLS
        if end <= self.position:
            return self._samples.samples()[:0]
        edges = _edges(self.position, end, self._spacing)
        sums = np.add.reduceat(self._samples.between(int(edges[0]), int(edges[-1])), edges[:-1] - edges[0])
        self.position = end
        self._samples.drop_before(int(edges[-1]))
        return sums * (self._spacing**0.5 / np.diff(edges)).astype(np.float32)

    def flush(self) -> np.ndarray:
        self.reset()
        return np.empty(0, np.float32)
