"""A fixed delay by any number of samples, as a short filter."""

import math
from typing import NamedTuple

import numpy as np

_KAISER_BETA = 7.0  # ripple near -70 dB
_REACH_TIMES_GUARD = 2.4  # what that window needs
_MAX_REACH = 128


class Delay(NamedTuple):
    """Output n is the sum over i of `weights[i] * input[n - first_lag - i]`."""

    first_lag: int
    weights: np.ndarray

    @property
    def last_lag(self) -> int:
        return self.first_lag + len(self.weights) - 1

    def apply(self, samples: np.ndarray, count: int) -> np.ndarray:
        """So many outputs, from single-precision `samples` that start `last_lag` before the first."""
        if len(self.weights) == 1:
            return samples[:count]
        # Real weights act on I and Q alike. Tap by tap, the order of the sum does not depend on the chunk.
        parts, width = samples.view(np.float32), samples.itemsize // 4
        total = np.zeros(width * count, np.float32)
        for place, weight in enumerate(self.weights[::-1]):
            total += weight * parts[width * place : width * (place + count)]
        return total.view(samples.dtype)


def band_limited_delay(samples: float, half_bandwidth: float) -> Delay:
    """A windowed sinc, as long as the guard between the signal's band, in cycles a sample, and its image demands.

    >>> band_limited_delay(3.0, 0.25)
    Delay(first_lag=3, weights=array([1.], dtype=float32))
    """
    if abs(samples - round(samples)) < 1e-6:
        return Delay(round(samples), np.ones(1, np.float32))
    reach = math.ceil(_REACH_TIMES_GUARD / max(1 - 2 * half_bandwidth, _REACH_TIMES_GUARD / _MAX_REACH))
    first_lag = math.floor(samples) - reach + 1
    times = first_lag + np.arange(2 * reach) - samples
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (times / reach) ** 2)) / np.i0(_KAISER_BETA)
    return Delay(first_lag, (np.sinc(times) * window).astype(np.float32))
