"""Constellations: Gray-mapped PAM, square QAM and 8PSK of unit mean energy, and any list of points."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kalep_signal.checks import check_choice, check_vector

MAX_POINTS = 64


@dataclass(frozen=True, eq=False)
class Modulation:
    """`points[label]` is sent for the bits of the label, the highest first.

    PAM and square QAM also have `levels`, the falling amplitudes of one axis. Level i has the label i ^ (i >> 1),
    and I comes before Q.

    >>> (Modulation.named("pam4").modulate(np.array([0, 0, 0, 1, 1, 1, 1, 0])) * 5**0.5).round()
    array([ 3.,  1., -1., -3.], dtype=float32)
    """

    name: str
    points: np.ndarray
    levels: np.ndarray | None = None

    @staticmethod
    def named(name: str) -> "Modulation":
        return MODULATIONS[check_choice("modulation", name, MODULATIONS)]

    @classmethod
    def listed(cls, points: Any) -> Self:
        """From points in the order of their labels, or a mapping from labels, as numbers or as strings of bits."""
        if isinstance(points, Mapping):
            labels = [
                int(label, 2) if isinstance(label, str) and label and not label.strip("01") else label
                for label in points
            ]
            if set(labels) != set(range(len(points))):
                raise ValueError(f"modulation must have each label from 0 to {len(points) - 1} once, as in '0110' or 6")
            points = [point for _, point in sorted(zip(labels, points.values(), strict=True))]
        values = check_vector("modulation", points).astype(complex)
        if not 2 <= len(values) <= MAX_POINTS or len(values) & (len(values) - 1):
            raise ValueError(f"modulation must have 2, 4, 8, 16, 32 or {MAX_POINTS} points, not {len(values)}")
        size = np.abs(values).max()
        if not 1e-9 <= size <= 1e9 or np.sort(np.abs(values[:, None] - values))[:, 1].min() < 1e-3 * size:
            raise ValueError("modulation must have points of an ordinary size that differ from each other")
        return cls(f"{len(values)} points", values if values.imag.any() else values.real)

    @classmethod
    def of(cls, name_or_points: Any) -> "Modulation":
        return cls.named(str(name_or_points)) if np.isscalar(name_or_points) else cls.listed(name_or_points)

    @property
    def dimensions(self) -> int:
        return 1 + np.iscomplexobj(self.points)

    @property
    def bits_per_symbol(self) -> int:
        return len(self.points).bit_length() - 1

    @property
    def size(self) -> float:
        """The root of the mean energy."""
        return float(np.sqrt(np.mean(np.abs(self.points) ** 2)))

    def normalized(self) -> "Modulation":
        return self if abs(self.size - 1) < 1e-6 else Modulation(self.name, self.points / self.size)

    @functools.cached_property
    def labels(self) -> np.ndarray:
        """The bits of each point."""
        return (np.arange(len(self.points))[:, None] >> np.arange(self.bits_per_symbol)[::-1]) & 1

    def relabelled(self, angle: float, is_mirrored: bool = False) -> np.ndarray | None:
        """For each label, that of its point once mirrored and turned back by the angle, if all those are points."""
        moved = (self.points.conj() if is_mirrored else self.points) * np.exp(-1j * angle)
        distances = np.abs(moved[:, None] - self.points)
        return distances.argmin(axis=1) if distances.min(axis=1).max() < 1e-3 else None

    def symmetries(self) -> list[float]:
        """The eighth turns that leave the points as they are."""
        return [n * np.pi / 4 for n in range(8) if self.relabelled(n * np.pi / 4) is not None]

    def labels_of(self, bits: np.ndarray) -> np.ndarray:
        """For a whole number of symbols' bits."""
        symbols = bits.shape[-1] // self.bits_per_symbol
        columns = bits.astype(np.uint8, copy=False).reshape(*bits.shape[:-1], symbols, self.bits_per_symbol)
        labels = columns[..., 0]
        for bit in range(1, self.bits_per_symbol):
            labels = labels * np.uint8(2) + columns[..., bit]
        return labels

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """The symbols, as float32 or complex64."""
        return self.points.astype(np.complex64 if self.dimensions == 2 else np.float32).take(self.labels_of(bits))


def _square(name: str, dimensions: int, bits: int) -> Modulation:
    places = np.arange(1 << bits)
    odd = (1 << bits) - 1 - 2 * places
    unit = 1 / np.sqrt(dimensions * np.mean(odd**2))
    axis = (odd.astype(np.float32) * np.float32(unit))[np.argsort(places ^ (places >> 1))].astype(float)
    return Modulation(name, (axis[:, None] + 1j * axis).ravel() if dimensions == 2 else axis, odd * unit)


def _psk(name: str, count: int) -> Modulation:
    places = np.arange(count)
    return Modulation(name, np.exp(2j * np.pi * np.argsort(places ^ (places >> 1)) / count))


MODULATIONS = {
    modulation.name: modulation
    for modulation in (
        _square("bpsk", 1, 1),
        _square("pam4", 1, 2),
        _square("qpsk", 2, 1),
        _psk("psk8", 8),
        _square("qam16", 2, 2),
        _square("qam64", 2, 3),
    )
}


def rotations_of(degrees: Any) -> np.ndarray | None:
    """The factors for a list of angles."""
    if degrees is None:
        return None
    angles = check_vector("rotation_deg", degrees, real=True)
    if not len(angles):
        raise ValueError("rotation_deg must have at least one angle")
    return np.exp(1j * np.radians(angles.astype(float)))
