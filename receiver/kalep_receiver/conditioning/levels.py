"""Steps of the gain, as an AGC makes them. The power shows one even where no symbol can be decided."""

import numpy as np

from kalep_receiver.peaks import likeliest_step

_SIDE = 48  # periods
_LEAST_DEVIATIONS = 5.5


def find_step(samples: np.ndarray, first: int, stop: int) -> tuple[int, float] | None:
    """The period from `first` to `stop` at which the level jumps, if it does, and the factor on the amplitude."""
    low, high = max(first - 8 * _SIDE, 0), min(stop + 8 * _SIDE, samples.shape[1])
    power = np.sum(np.abs(samples[:, low:high]) ** 2, axis=0, dtype=float) + 1e-12
    places = np.arange(max(first - low, _SIDE), min(stop - low, len(power) - _SIDE))
    if not len(places):
        return None
    place, before, after = likeliest_step(power, places)
    change, relative = float(np.log(after / before)), np.r_[power[:place] / before, power[place:] / after]
    deviation = relative.std() * (1.5 / place + 1.5 / (len(power) - place)) ** 0.5
    nearby = np.log(power[place : place + _SIDE].mean() / power[place - _SIDE : place].mean())
    is_sharp = nearby * change > 0.6 * change**2  # fading takes its time
    is_step = is_sharp and abs(change) > _LEAST_DEVIATIONS * deviation
    return (low + place, float(np.exp(change / 2))) if is_step else None
