"""Differential PSK as GNU Radio has it: the label l steps the phase on by l xor (l >> 1) points.

Each data symbol steps on from the symbol before it, be that known or data. A point's *place* counts around the circle.
"""

import numpy as np

from kalep_signal.modulation import Modulation
from kalep_signal.waveform import Waveform

_FROM_DATA = -1
_SURE_LLR = 1e3


def _around(modulation: Modulation) -> np.ndarray:
    """The labels of the points in the order of their phases."""
    return np.argsort((np.angle(modulation.points) + 1e-3) % (2 * np.pi))


def stepped(known: np.ndarray, modulation: Modulation) -> np.ndarray:
    """The points for known symbols that are given as steps. Each run between zeros starts from place 0.

    >>> stepped(np.array([1, -1, 1, 0, -1, -1]), Modulation.named("bpsk")).tolist()
    [1.0, -1.0, -1.0, 0.0, -1.0, 1.0]
    """
    count, is_known = len(modulation.points), known != 0
    steps = np.rint(np.angle(known) * count / (2 * np.pi)).astype(int) * is_known
    if np.abs(np.exp(2j * np.pi * steps / count) - known)[is_known].max(initial=0) > 1e-3:
        raise ValueError(f"known symbols are steps here, and must be {'+ or -' if count == 2 else '1, 1j, -1 or -1j'}")
    places = _accumulated(steps, np.where(is_known, _FROM_DATA, 0), 0) % count
    return np.where(is_known, modulation.points[_around(modulation)[places]], 0)


def _accumulated(steps: np.ndarray, origins: np.ndarray, first: int) -> np.ndarray:
    """The running sum from `first`, which starts again at each step that has an origin."""
    totals, restarts = np.cumsum(steps), np.flatnonzero(origins != _FROM_DATA)
    offsets = np.r_[first, (origins - totals + steps)[restarts]]
    return totals + np.repeat(offsets, np.diff(np.r_[0, restarts, len(steps)]))


class _Steps:
    def __init__(self, waveform: Waveform) -> None:
        self._modulation, self._labels = waveform.modulation, _around(waveform.modulation)
        self._origins, self._first = np.array([_FROM_DATA]), 0  # `_first` is the origin of a stream's first data
        if frame := waveform.frame:
            before = frame.data_places - 1
            self._origins = np.where(frame.is_known[before], self._places_of(frame.known[before]), _FROM_DATA)
            self._first = int(self._origins[0])
        if len(waveform.preamble) and frame and not frame.is_known[0]:
            turn = 1 if waveform.rotations is None else waveform.rotations[-1]
            self._first = int(self._places_of(waveform.preamble[-1:] / turn)[0])

    def _places_of(self, points: np.ndarray) -> np.ndarray:
        return np.abs(points[:, None] - self._modulation.points[self._labels]).argmin(axis=1)

    def _origins_from(self, position: int, count: int) -> np.ndarray:
        """For so many data symbols, the place of the known symbol before each, or `_FROM_DATA`."""
        origins = np.tile(np.roll(self._origins, -position), count // len(self._origins) + 1)[:count]
        origins[: position == 0] = self._first
        return origins


class DifferentialEncoder(_Steps):
    def __init__(self, waveform: Waveform) -> None:
        super().__init__(waveform)
        self._position = self._place = 0

    def process(self, bits: np.ndarray) -> np.ndarray:
        """The bits of the points to send."""
        labels = self._modulation.labels_of(bits).astype(int)
        origins = self._origins_from(self._position, len(labels))
        places = _accumulated(labels ^ labels >> 1, origins, self._place) % len(self._labels)
        self._position, self._place = self._position + len(labels), int(np.r_[self._place, places[-1:]][-1])
        return self._modulation.labels[self._labels[places]].ravel()


class DifferentialDecoder(_Steps):
    """If it `knows_phase` from a channel or from known symbols, the first symbol of all gives its bits too."""

    def __init__(self, waveform: Waveform, knows_phase: bool) -> None:
        super().__init__(waveform)
        self._first = self._first if knows_phase else _FROM_DATA
        self._sure = (_SURE_LLR * (1 - 2 * self._modulation.labels[self._labels])).astype(np.float32)  # by place
        self._next, self._last = -1, np.zeros((1, self._modulation.bits_per_symbol), np.float32)

    def process(self, llr: np.ndarray, first_bit: int) -> np.ndarray:
        """The LLRs of the steps' bits, from those of the data symbols' own. After a gap, the first are erased."""
        width = self._modulation.bits_per_symbol
        points = np.concatenate([self._last * (first_bit == self._next), llr.reshape(-1, width)])
        self._last, self._next = points[-1:].copy(), first_bit + len(llr)
        origins = self._origins_from(first_bit // width, len(points) - 1)
        after_known = np.flatnonzero(origins != _FROM_DATA)
        points = np.insert(points, after_known + 1, self._sure[origins[after_known]], axis=0)
        steps = decode_differentially(points.ravel(), self._modulation).reshape(-1, width)
        return np.delete(steps, after_known + np.arange(len(after_known)), axis=0).ravel()


def decode_differentially(llr: np.ndarray, modulation: Modulation) -> np.ndarray:
    """From the LLRs of some points' bits, those of the steps between them, by the likeliest pair of points for each."""
    signs, count = 0.5 - modulation.labels.astype(np.float32), len(modulation.points)
    scores = signs[_around(modulation)] @ llr.reshape(-1, modulation.bits_per_symbol).T  # a row for each place
    turned = (np.roll(scores[:, 1:], -(n ^ n >> 1), axis=0) for n in range(count))
    steps = np.array([(scores[:, :-1] + each).max(axis=0) for each in turned])
    return np.stack([steps[bit > 0].max(axis=0) - steps[bit < 0].max(axis=0) for bit in signs.T], axis=1).ravel()
