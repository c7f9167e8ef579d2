"""Erases noise pulses: samples far stronger than what surrounds them on both sides."""

import numpy as np

from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.lanes.functions import least, total
from kalep_receiver.lanes.intrinsics import evens, first_lane, odds
from kalep_receiver.lanes.vector import LANES, view_from
from kalep_signal.sample_buffer import SampleBuffer

_BLOCK = LANES  # samples
_MAX_SIDE = 15  # blocks
_PEAK, _SKIRT = 14.0, 3.0  # times the surrounding power, at which a pulse is found, and to which it reaches


class Blanker:
    """Holds the stream, with pulses set to zero and marked in `erased`. Both are final.

    The start of a burst is no pulse, because the samples after it are as strong.
    """

    def __init__(self, shortest_burst: int) -> None:
        self._side = int(np.clip(shortest_burst // _BLOCK - 1, 2, _MAX_SIDE))
        self.pulses = 0
        self.reset()

    def reset(self) -> None:
        self._input, self.samples, self.erased = (SampleBuffer(0, each) for each in (np.complex64, np.complex64, bool))
        self._was_erasing = False

    def process(self, chunk: np.ndarray, final: bool = False) -> None:
        self._input.append(chunk.astype(np.complex64, copy=False))
        margin, start = self._side * _BLOCK, self.samples.end
        stop = self._input.end if final else (self._input.end - margin) // _BLOCK * _BLOCK
        if stop <= start:
            return
        padded = self._input.read(start - margin, stop + -stop % _BLOCK + margin)
        samples, erased = (each[margin:][: stop - start] for each in (padded, _pulses(padded, self._side)))
        if erased.any():
            samples = np.where(erased, 0, samples)
            self.pulses += int(np.count_nonzero(erased[1:] > erased[:-1])) + bool(erased[0] > self._was_erasing)
        self._was_erasing = erased[-1]
        self.samples.append(samples)
        self.erased.append(erased)
        self._input.drop_before(stop - margin)


def _pulses(samples: np.ndarray, side: int) -> np.ndarray:
    """Whether each sample lies in a run above the skirt that somewhere passes the peak."""
    erased = np.zeros(len(samples), bool)
    means, peaks = np.empty((2, len(samples) // _BLOCK))
    is_suspect = np.zeros(len(means), bool)
    if not _find_suspects(samples.view(np.float32), side, means, peaks, is_suspect):
        return erased
    blocks = np.flatnonzero(is_suspect)[:, None]
    sides = means[[blocks - side + np.arange(side), blocks + 1 + np.arange(side)]]
    levels = np.median(sides, axis=2).max(axis=0)[:, None]
    places = _BLOCK * blocks + np.arange(-_BLOCK - 1, 2 * _BLOCK + 1)
    powers = np.abs(samples[places].astype(complex)) ** 2
    smoothed = (powers[:, :-2] + powers[:, 1:-1] + powers[:, 2:]) / 3
    is_low = smoothed <= _SKIRT * levels
    runs = np.cumsum(is_low).reshape(is_low.shape) + np.arange(len(blocks))[:, None]
    has_peak = np.bincount(runs.ravel(), ~(smoothed <= _PEAK * levels).ravel()) > 0
    erased[places[:, _BLOCK + 1 : -_BLOCK - 1]] = (has_peak[runs] & ~is_low)[:, _BLOCK:-_BLOCK]
    return erased


@kernel()
def _find_suspects(parts: np.ndarray, side: int, means: np.ndarray, peaks: np.ndarray, is_suspect: np.ndarray) -> int:
    """Fills in each block's mean and largest power, and marks and counts the blocks that may hold a pulse."""
    values, count = view_from(parts, 0), 0
    for block in range(len(means)):
        i, q = evens(values[2 * block], values[2 * block + 1]), odds(values[2 * block], values[2 * block + 1])
        powers = i * i + q * q
        means[block], peaks[block] = total(powers) / _BLOCK, -first_lane(least(-powers))
    for block in range(side, len(means) - side):
        # The level is at least the median of one side, so a block that most of that side rivals holds no pulse.
        peak, rivals = max(peaks[block - 1], max(peaks[block], peaks[block + 1])), 0
        for earlier in range(block - side, block):
            rivals += _PEAK * means[earlier] >= peak
        is_suspect[block] = 2 * rivals <= side or not peak < np.inf
        count += is_suspect[block]
    return count
