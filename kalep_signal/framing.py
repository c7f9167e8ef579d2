"""A frame: known symbols and data symbols, in any order."""

from collections.abc import Sequence
from typing import Self

import numpy as np

MAX_KNOWN_SYMBOLS = 4096
MAX_FRAME_SYMBOLS = 1 << 17


def generated_symbols(count: int) -> tuple[float, ...]:
    """Fixed random signs, which no PRBS payload imitates. NumPy keeps PCG64's raw output the same in all releases."""
    return tuple(1.0 - 2.0 * (np.random.PCG64(count).random_raw(count) & 1))


def phasors_of_eighths(digits: str | np.ndarray) -> np.ndarray:
    """
    >>> phasors_of_eighths("024").round().tolist()
    [(1+0j), 1j, (-1+0j)]
    """
    return np.exp(0.25j * np.pi * np.array(list(digits), int))


def signs(text: str) -> np.ndarray:
    return np.array([{"+": 1.0, "-": -1.0}[each] for each in text])


def sync_word_in(known: np.ndarray, is_known: np.ndarray) -> range:
    """The symbols by which a frame is found: its longest known run, less a start that would match anywhere."""
    edges = np.flatnonzero(np.diff(is_known, prepend=False, append=False)).reshape(-1, 2)
    start, stop = map(int, edges[np.argmax(edges[:, 1] - edges[:, 0])]) if len(edges) else (0, 0)
    run = known[start:stop]
    periodic = max(int(np.argmax(np.append(run[period:] != run[:-period], True))) for period in range(1, 9))
    if (rest := len(run) - periodic) < 16:
        return range(start, stop)
    return range(start + max(periodic - max(rest // 2, 48 - rest), 0), stop)


class FrameFormat:
    """`known` has each symbol of a frame, with 0 in the places of the data.

    >>> FrameFormat.with_probes([1, -1], data_symbols=4, probe=[-1], probe_every=2).build(np.array([2, 3, 4, 5]))
    array([[ 1., -1.,  2.,  3., -1.,  4.,  5., -1.]])
    """

    def __init__(self, known: np.ndarray, is_known: np.ndarray | None = None, sync_word: range | None = None) -> None:
        self.length, self.is_known = len(known), known != 0 if is_known is None else is_known
        self.known: np.ndarray = known.astype(np.complex64 if np.iscomplexobj(known) else np.float32)
        self.data_places = np.flatnonzero(~self.is_known)
        self.data_symbols = len(self.data_places)
        self.sync_word = sync_word_in(self.known, self.is_known) if sync_word is None else sync_word

    @classmethod
    def with_probes(
        cls,
        preamble: Sequence[complex],
        data_symbols: int,
        probe: Sequence[complex] = (),
        probe_every: int | None = None,
    ) -> Self:
        run, data = probe_every or data_symbols, np.arange(data_symbols)
        runs = -(-data_symbols // run)
        if (length := len(preamble) + data_symbols + runs * len(probe)) > MAX_FRAME_SYMBOLS:
            raise ValueError(f"a frame may have {MAX_FRAME_SYMBOLS} symbols with its probes, not {length}")
        is_known, values = np.ones(length, bool), np.concatenate([preamble, np.tile(probe, runs)])
        is_known[len(preamble) + data + data // run * len(probe)] = False
        known = np.zeros(length, values.dtype)
        known[is_known] = values
        return cls(known, is_known, sync_word_in(known[: len(preamble)], is_known[: len(preamble)]))

    def build(self, data: np.ndarray) -> np.ndarray:
        """A row for each frame's worth of data symbols."""
        rows = data.reshape(-1, self.data_symbols)
        frames = np.tile(self.known.astype(np.result_type(self.known, data)), (len(rows), 1))
        frames[:, self.data_places] = rows
        return frames
