"""A linear channel, and the channels that have names."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kalep_signal.checks import check_choice, check_vector
from kalep_signal.modulation import Modulation

MAX_TAPS = 128
MAX_POLES = 16
MAX_POLE_RADIUS = 0.9999

NAMED_CHANNELS = {
    "awgn": ((1.0,), (1.0,)),
    "proakis-a": ((0.04, -0.05, 0.07, -0.21, -0.5, 0.72, 0.36, 0.0, 0.21, 0.03, 0.07), (1.0,)),
    "proakis-b": ((0.407, 0.815, 0.407), (1.0,)),
    "proakis-c": ((0.227, 0.46, 0.688, 0.46, 0.227), (1.0,)),
    "iir-0.9": ((1.0,), (1.0, -0.9)),
}


def _coefficients(name: str, values: ArrayLike, most: int) -> np.ndarray:
    array = check_vector(name, values)
    if not array.any():
        raise ValueError(
            f"{name} must have an entry other than zero; {'all are zero' if len(array) else 'it is empty'}"
        )
    array = np.trim_zeros(array, "b")
    if len(array) > most:
        raise ValueError(f"{name} must have 1 to {most} entries, not {len(array)}")
    if not 1e-30 <= np.abs(array).max() <= 1e30:
        raise ValueError(f"the largest entry of {name} must be from 1e-30 to 1e30, not {np.abs(array).max():g}")
    array = array.astype(np.complex128) if array.imag.any() else array.real.astype(np.float64)
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, init=False)
class Channel:
    """The channel `scipy.signal.lfilter(taps, denominator, symbols)`, at rest before the first symbol.

    Both sequences may be complex. There are at most 128 taps and 16 poles, all inside the unit circle.

    >>> round(Channel([1.0], denominator=[1.0, -0.9]).energy, 3)
    5.263
    """

    taps: np.ndarray
    denominator: np.ndarray

    def __init__(self, taps: ArrayLike, denominator: ArrayLike = (1,)) -> None:
        object.__setattr__(self, "taps", _coefficients("taps", taps, MAX_TAPS))
        object.__setattr__(self, "denominator", _coefficients("denominator", denominator, MAX_POLES + 1))
        if self.denominator[0] == 0:
            raise ValueError("denominator must start with an entry other than zero")
        if self._pole_radius > MAX_POLE_RADIUS:
            raise ValueError(
                f"denominator is unstable or nearly so: it has a pole of radius {self._pole_radius:.6g}, "
                f"and all must be within {MAX_POLE_RADIUS}"
            )

    @classmethod
    def named(cls, name: str) -> "Channel":
        """One of `awgn`, `proakis-a`, `proakis-b`, `proakis-c` and `iir-0.9`."""
        return cls(*NAMED_CHANNELS[check_choice("channel", name, NAMED_CHANNELS)])

    @functools.cached_property
    def _pole_radius(self) -> float:
        return float(np.abs(np.roots(self.denominator)).max(initial=0.0))

    @functools.cached_property
    def impulse_response(self) -> np.ndarray:
        """The response to one symbol. That of an IIR channel is followed until it has fallen below rounding."""
        if len(self.denominator) == 1:
            return self.taps / self.denominator[0]
        from scipy.signal import lfilter

        decay = math.ceil(-40 / math.log(max(self._pole_radius, 0.5)))
        return lfilter(self.taps, self.denominator, np.eye(1, len(self.taps) + decay)[0])

    @functools.cached_property
    def energy(self) -> float:
        """The energy of the impulse response: SNR is this over `noise_var`."""
        return float(np.sum(np.abs(self.impulse_response) ** 2))


@dataclass(frozen=True)
class NoiseLevel:
    """E|w|^2 a sample, if the noise is real and if it is complex. They differ where the user gave Eb/N0."""

    real: float
    complex: float

    def variance(self, is_complex: bool) -> float:
        return self.complex if is_complex else self.real


def is_complex(channel: Channel) -> bool:
    return np.iscomplexobj(channel.taps) or np.iscomplexobj(channel.denominator)


def is_complex_link(channel: Channel, modulation: Modulation) -> bool:
    """Whether the samples are complex whatever the noise is."""
    return is_complex(channel) or modulation.dimensions == 2


def memory(channel: Channel, residual: float = 1e-6) -> int:
    """For how many more samples a symbol is heard; on an IIR channel, until `residual` of its energy is left."""
    if len(channel.denominator) == 1:
        return len(channel.taps) - 1
    remaining = np.cumsum(np.abs(channel.impulse_response[::-1]) ** 2)
    return max(int(np.count_nonzero(remaining > residual * channel.energy)), len(channel.taps) - 1)
