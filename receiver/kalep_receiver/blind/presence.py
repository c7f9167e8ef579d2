"""Where a signal starts and stops, from its power alone."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kalep_receiver.conditioning.levels import find_step
from kalep_receiver.conditioning.stream import Stream

SMOOTHED = 192  # symbols
_SILENT = 0.3  # of the signal's level


class Stretch(NamedTuple):
    """Of even power, up to the sample `stop`."""

    stop: int
    level: float
    is_silent: bool


def first_stretch(stream: Stream, start: int, symbols: int, most: int) -> Stretch:
    """From this sample, for up to `most` symbols. The loudest of the first `symbols` set its level."""
    levels = _levels(stream, start, most)
    level = float(np.quantile(levels[:symbols], 0.9))
    is_silent = levels <= _SILENT * level
    if is_silent[0]:
        onset = int(np.argmin(is_silent[:symbols])) or symbols - SMOOTHED
        return Stretch(start + stream.phases * (onset + SMOOTHED // 8), level, True)
    count = int(np.argmax(np.append(is_silent | (_SILENT * levels > level), True)))
    stop = start + stream.phases * count
    return Stretch(_edge_near(stream, stop) if count < most - SMOOTHED else stop, level, False)


def silence_within(stream: Stream, start: int, stop: int, level: float) -> tuple[float, float]:
    """The sample at which a signal of this level stops, or infinity; and its level now."""
    levels = _levels(stream, start, (stop - start) // stream.phases + SMOOTHED)
    silent = np.flatnonzero(levels[SMOOTHED // 2 : -SMOOTHED // 2] <= _SILENT * level) + SMOOTHED // 2
    edge = _edge_near(stream, start + stream.phases * int(silent[0])) if len(silent) else np.inf
    return edge, float(np.median(levels))


def _levels(stream: Stream, start: int, symbols: int) -> np.ndarray:
    """The power around each symbol, within the signal's band."""
    samples = stream.samples.between(start, start + stream.phases * symbols)
    powers = np.abs(samples.reshape(symbols, -1).sum(axis=1, dtype=complex)) ** 2
    return ndimage.uniform_filter1d(powers, SMOOTHED)


def _edge_near(stream: Stream, sample: int) -> int:
    """Where the power drops, which the smoothed levels show late."""
    first = sample - stream.phases * SMOOTHED
    sizes = np.abs(stream.samples.between(first, sample + stream.phases * SMOOTHED // 2))
    step = find_step(sizes.clip(min=0.1 * sizes.max()).reshape(-1, stream.phases).T, 0, SMOOTHED)
    return first + stream.phases * step[0] if step and step[1] < 1 else sample
