"""How well some values fit a constellation in Gaussian noise."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kalep_signal.modulation import Modulation

_FITTED, _GLANCED = 1024, 192  # values
_ROUNDS = 6
_GAINS = np.geomspace(0.6, 1.7, 13)  # over the values' size; a short pattern may have only outer or inner points
_PHASES = np.radians(np.arange(-42, 43, 7))
_LOCAL = 65  # values, whose mean power is that of the Gaussian they are held against
_WORST = -4.0  # nats; a noise pulse proves no more than that


@functools.cache
def margin_of(modulation: Modulation) -> float:
    """The power of an error that takes a symbol half way to its neighbour."""
    distances = np.abs(modulation.points[:, None] - modulation.points)
    return float(distances[distances > 0].min()) ** 2 / 4


def has_rings(points: np.ndarray) -> bool:
    return bool(np.ptp(np.abs(points)) > 0.01)


class Mixture(NamedTuple):
    """The points times `gain`. Real points have only the values' real parts, and `noise` is then those parts'."""

    points: np.ndarray
    gain: complex
    noise: float

    @classmethod
    def fitted(cls, values: np.ndarray, points: np.ndarray) -> "Mixture":
        """By expectation and maximization. The values must lie about as the points do."""
        points = points.astype(np.complex64 if np.iscomplexobj(points) else np.float32)
        values = _comparable(_spread_over(values, _FITTED), points)
        mixture, power = cls._first(values, points), float(np.mean(np.abs(values) ** 2))
        for _ in range(_ROUNDS):
            chances = mixture.chances(values)
            energy = float(np.mean(np.abs(points) ** 2 @ chances))
            gain = np.vdot(points @ chances, values) / (energy * len(values))
            mixture = cls(points, gain, max(power - abs(gain) ** 2 * energy, 1e-5 * power + 1e-20))
        return mixture

    @classmethod
    def _first(cls, values: np.ndarray, points: np.ndarray) -> "Mixture":
        """From the second and fourth moments, which hold for random data. Else the nearest of many may be better."""
        powers, gaussian = np.abs(values) ** 2, 3 - np.iscomplexobj(points)
        power = float(powers.mean()) + 1e-30
        excess = (np.mean((powers / power) ** 2) - gaussian) / (np.mean(np.abs(points) ** 4) - gaussian)
        share = float(np.clip(excess, 0.05, 0.98) ** 0.5)
        by_moments = cls(points, (share * power) ** 0.5, (1 - share) * power)
        if not has_rings(points):
            return by_moments
        some = _spread_over(values, _GLANCED)
        gains = np.outer(power**0.5 * _GAINS, np.exp(1j * _PHASES) if np.iscomplexobj(points) else 1).ravel()
        tried = np.multiply.outer(points, gains).astype(points.dtype)
        misses = np.mean(np.abs(some - tried[..., None]).min(axis=0) ** 2, axis=1)
        nearest = cls(points, gains[misses.argmin()], float(misses.min()) + 1e-5 * power)
        return max(by_moments, nearest, key=lambda each: each.log_likelihoods(some).sum())

    @property
    def snr(self) -> float:
        return abs(self.gain) ** 2 / self.noise

    def _exponents(self, values: np.ndarray) -> np.ndarray:
        distances = np.abs(
            _comparable(values, self.points) - (self.gain * self.points).astype(self.points.dtype)[:, None]
        )
        return distances * distances * np.float32(-_axes(self.points) / 2 / self.noise)

    def chances(self, values: np.ndarray) -> np.ndarray:
        """Of each point, for each value."""
        exponents = self._exponents(values)
        odds = np.exp(exponents - exponents.max(axis=0))
        return odds / odds.sum(axis=0)

    def log_likelihoods(self, values: np.ndarray) -> np.ndarray:
        exponents = self._exponents(values)
        top = exponents.max(axis=0)
        return top + np.log(np.exp(exponents - top).mean(axis=0)) - _axes(self.points) / 2 * np.log(self.noise)

    def evidence(self, values: np.ndarray) -> np.ndarray:
        """For each value, the nats by which this is likelier than Gaussian noise of any level."""
        powers = np.abs(_comparable(values, self.points)).astype(float) ** 2
        level = np.maximum(ndimage.uniform_filter1d(powers, _LOCAL), 1e-6 * self.noise)
        gaussian = -_axes(self.points) / 2 * (np.log(level) + powers / level)
        return np.maximum(self.log_likelihoods(values) - gaussian, _WORST)


def _axes(points: np.ndarray) -> int:
    return 1 + np.iscomplexobj(points)


def _comparable(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return values if np.iscomplexobj(points) else values.real


def _spread_over(values: np.ndarray, count: int) -> np.ndarray:
    """About so many, in runs, so that a period in the data cannot favour some of them."""
    runs = values[: len(values) // 32 * 32].reshape(-1, 32)
    return runs[:: -(-len(values) // count)].ravel() if len(values) > count else values
