"""A frame: a preamble, then data symbols, with a probe after each run of them if there are probes."""

from collections.abc import Sequence

import numpy as np

MAX_KNOWN_SYMBOLS = 4096
MAX_FRAME_SYMBOLS = 1 << 17


def generated_symbols(count: int) -> tuple[float, ...]:
    """Fixed random signs, which no PRBS payload imitates. NumPy keeps PCG64's raw output the same in all releases."""
    return tuple(1.0 - 2.0 * (np.random.PCG64(count).random_raw(count) & 1))


def anchor_in(known: np.ndarray, is_known: np.ndarray) -> range:
    """The symbols by which a frame is found: its longest known run, less an opening that would match anywhere."""
    edges = np.flatnonzero(np.diff(is_known, prepend=False, append=False)).reshape(-1, 2)
    start, stop = map(int, edges[np.argmax(edges[:, 1] - edges[:, 0])]) if len(edges) else (0, 0)
    run = known[start:stop]
    periodic = max(int(np.argmax(np.append(run[period:] != run[:-period], True))) for period in range(1, 9))
    if (rest := len(run) - periodic) < 16:
        return range(start, stop)
    return range(start + max(periodic - max(rest // 2, 48 - rest), 0), stop)


class FrameFormat:
    """
    >>> FrameFormat([1, -1], data_symbols=4, probe=[-1], probe_every=2).build(np.array([2, 3, 4, 5]))
    array([[ 1., -1.,  2.,  3., -1.,  4.,  5., -1.]])
    """

    def __init__(
        self,
        preamble: Sequence[complex],
        data_symbols: int,
        probe: Sequence[complex] = (),
        probe_every: int | None = None,
    ) -> None:
        run, data = probe_every or data_symbols, np.arange(data_symbols)
        self.data_symbols = data_symbols
        self.length = len(preamble) + data_symbols + -(-data_symbols // run) * len(probe)
        if self.length > MAX_FRAME_SYMBOLS:
            raise ValueError(f"a frame may have {MAX_FRAME_SYMBOLS} symbols with its probes, not {self.length}")
        self.data_places = len(preamble) + data + data // run * len(probe)
        self.is_known = np.ones(self.length, bool)
        self.is_known[self.data_places] = False
        known = np.concatenate([preamble, np.tile(probe, -(-data_symbols // run))])
        self.known = np.zeros(self.length, np.complex64 if np.iscomplexobj(known) else np.float32)
        self.known[self.is_known] = known
        self.anchor = anchor_in(self.known[: len(preamble)], np.ones(len(preamble), bool))

    def build(self, data: np.ndarray) -> np.ndarray:
        """A row for each frame's worth of data symbols."""
        rows = data.reshape(-1, self.data_symbols)
        frames = np.tile(self.known.astype(np.result_type(self.known, data)), (len(rows), 1))
        frames[:, self.data_places] = rows
        return frames
