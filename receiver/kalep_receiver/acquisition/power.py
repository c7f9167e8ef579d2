"""Where a signal starts and stops, from its power alone."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.conditioning.levels import find_step
from kalep_receiver.sums import SUBBLOCK, subblock_powers

SMOOTHED = 192  # symbols
_SILENT = 0.3  # of the signal's level


class Level(NamedTuple):
    """Of even power, up to the sample `stop`."""

    stop: int
    level: float
    is_silent: bool


def first_level(baseband: Baseband, start: int, symbols: int, most: int) -> Level:
    """From this sample, for up to `most` symbols. The loudest of the first `symbols` set its level."""
    levels = _levels(baseband, start, most)
    level = float(np.quantile(levels[:symbols], 0.9))
    is_silent = levels <= _SILENT * level
    if is_silent[0]:
        onset = int(np.argmin(is_silent[:symbols])) or symbols - SMOOTHED
        return Level(start + baseband.phases * (onset + SMOOTHED // 8), level, True)
    count = int(np.argmax(np.append(is_silent | (_SILENT * levels > level), True)))
    stop = start + baseband.phases * count
    return Level(_edge_near(baseband, stop) if count < most - SMOOTHED else stop, level, False)


def silence_within(baseband: Baseband, start: int, stop: int, level: float) -> tuple[float, float]:
    """The sample at which a signal of this level stops, or infinity; and its level now."""
    levels = _levels(baseband, start, (stop - start) // baseband.phases + SMOOTHED)
    silent = np.flatnonzero(levels[SMOOTHED // 2 : -SMOOTHED // 2] <= _SILENT * level) + SMOOTHED // 2
    edge = _edge_near(baseband, start + baseband.phases * int(silent[0])) if len(silent) else np.inf
    return edge, float(np.median(levels[::64]))


def _levels(baseband: Baseband, start: int, symbols: int) -> np.ndarray:
    """The power around each symbol, within the signal's band."""
    count = -(-symbols // SUBBLOCK)
    samples = baseband.samples.read(start, start + baseband.phases * SUBBLOCK * count)
    powers = subblock_powers((samples[::2] + samples[1::2] if baseband.phases == 2 else samples)[None])
    return np.repeat(ndimage.uniform_filter1d(powers, SMOOTHED // SUBBLOCK), SUBBLOCK)[:symbols]


def _edge_near(baseband: Baseband, sample: int) -> int:
    """Where the power drops, which the smoothed levels show late."""
    first = sample - baseband.phases * SMOOTHED
    sizes = np.abs(baseband.samples.between(first, sample + baseband.phases * SMOOTHED // 2))
    step = find_step(sizes.clip(min=0.1 * sizes.max()).reshape(-1, baseband.phases).T, 0, SMOOTHED)
    return first + baseband.phases * step[0] if step and step[1] < 1 else sample
