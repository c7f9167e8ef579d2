"""The changing gains of paths that fade."""

import math

import numpy as np

from kalep_emulator.pages import phasors

_SINUSOIDS = 64


class Fading:
    """For each path, its own complex Gaussian process of unit power, made as a sum of sinusoids.

    `doppler` is in cycles a sample: the largest shift for `rayleigh`, twice the deviation for `watterson`.
    """

    def __init__(self, paths: int, model: str, doppler: float, rng: np.random.Generator) -> None:
        from scipy.special import ndtri

        shape = paths, _SINUSOIDS
        # One frequency from each equally likely slice of the spectrum gives even a single run the right statistics.
        quantiles = (np.arange(_SINUSOIDS) + rng.random(shape)) / _SINUSOIDS
        self._frequencies = doppler * (np.cos(np.pi * quantiles) if model == "rayleigh" else ndtri(quantiles) / 2)
        self._phases = rng.random(shape)
        self._stride = int(np.clip(0.01 / doppler, 1, 4096))  # the gain is straight between knots so close

    def gains(self, path: int, start: float, count: int) -> np.ndarray:
        """At `count` samples from `start` on, which may lie between two."""
        first, skip = divmod(math.floor(start), self._stride)
        knots = self._at(path, self._stride * np.arange(first, first + (skip + count) // self._stride + 2))
        ramp = ((np.arange(self._stride) + start % 1) / self._stride).astype(np.float32)
        lines = np.diff(knots)[:, None] * ramp
        lines += knots[:-1, None]
        return lines.ravel()[skip : skip + count]

    def _at(self, path: int, times: np.ndarray) -> np.ndarray:
        waves = phasors((times[:, None] * self._frequencies[path] + self._phases[path]).ravel())
        return waves.reshape(len(times), -1).sum(axis=1) / np.float32(_SINUSOIDS**0.5)
