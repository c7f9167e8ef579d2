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
        erased = np.zeros(len(padded), bool)
        _find_pulses(padded.view(np.float32), self._side, erased)
        samples, erased = padded[margin:][: stop - start], erased[margin:][: stop - start]
        if erased.any():
            samples = np.where(erased, 0, samples)
            self.pulses += int(np.count_nonzero(erased[1:] > erased[:-1])) + bool(erased[0] > self._was_erasing)
        self._was_erasing = erased[-1]
        self.samples.append(samples)
        self.erased.append(erased)
        self._input.drop_before(stop - margin)


@kernel()
def _powers(parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the largest power in each block."""
    blocks, values = len(parts) // (2 * _BLOCK), view_from(parts, 0)
    means, peaks = np.empty(blocks), np.empty(blocks)
    for block in range(blocks):
        i, q = evens(values[2 * block], values[2 * block + 1]), odds(values[2 * block], values[2 * block + 1])
        powers = i * i + q * q
        means[block], peaks[block] = total(powers) / _BLOCK, -first_lane(least(-powers))
    return means, peaks


@kernel()
def _find_pulses(parts: np.ndarray, side: int, erased: np.ndarray) -> None:
    means, peaks = _powers(parts)
    smoothed = np.empty(3 * _BLOCK)
    for block in range(side, len(means) - side):
        # The level is at least the median of one side, so a block that most of that side rivals holds no pulse.
        peak, rivals = max(peaks[block - 1], peaks[block], peaks[block + 1]), 0
        for earlier in range(block - side, block):
            rivals += _PEAK * means[earlier] >= peak
        if 2 * rivals > side and np.isfinite(peak):
            continue
        level = max(np.median(means[block - side : block]), np.median(means[block + 1 : block + side + 1]))
        first = (block - 1) * _BLOCK
        for i in range(len(smoothed)):
            smoothed[i] = np.sum(parts[2 * (first + i - 1) : 2 * (first + i + 2)].astype(np.float64) ** 2) / 3
        start = 0
        for i in range(len(smoothed) + 1):
            if i == len(smoothed) or smoothed[i] <= _SKIRT * level:
                if i > start and not smoothed[start:i].max() <= _PEAK * level:
                    erased[first + max(start, _BLOCK) : first + min(i, 2 * _BLOCK)] = True
                start = i + 1
