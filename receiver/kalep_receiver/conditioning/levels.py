"""Steps of the gain, as an AGC makes them. The power shows one even where no symbol can be decided."""

import numpy as np

_SIDE = 48  # periods
_LEAST_DEVIATIONS = 5.5


def find_step(samples: np.ndarray, first: int, stop: int) -> tuple[int, float] | None:
    """The period from `first` to `stop` at which the level jumps, if it does, and the factor on the amplitude."""
    low, high = max(first - 8 * _SIDE, 0), min(stop + 8 * _SIDE, samples.shape[1])
    power = np.sum(np.abs(samples[:, low:high]) ** 2, axis=0, dtype=float) + 1e-12
    sums = np.r_[0, np.cumsum(power)]
    places = np.arange(max(first - low, _SIDE), min(stop - low, len(power) - _SIDE))
    if not len(places):
        return None
    before = sums[places] / places
    after = np.cumsum(power[::-1])[::-1][places] / (len(power) - places)
    best = int(np.argmin(places * np.log(before) + (len(power) - places) * np.log(after)))
    place, change = int(places[best]), float(np.log(after[best] / before[best]))
    relative = np.r_[power[:place] / before[best], power[place:] / after[best]]
    deviation = relative.std() * (1.5 / place + 1.5 / (len(power) - place)) ** 0.5
    nearby = np.log(power[place : place + _SIDE].mean() / power[place - _SIDE : place].mean())
    is_sharp = nearby * change > 0.6 * change**2  # fading takes its time
    is_step = is_sharp and abs(change) > _LEAST_DEVIATIONS * deviation
    return (low + place, float(np.exp(change / 2))) if is_step else None
