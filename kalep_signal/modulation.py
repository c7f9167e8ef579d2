"""Gray-mapped PAM and square QAM of unit mean energy."""

import functools
from dataclasses import dataclass

import numpy as np

from kalep_signal.checks import check_choice


@dataclass(frozen=True)
class Modulation:
    """One PAM symbol on I, or one on I and then one on Q. Bit 0 is the positive side.

    >>> (Modulation.named("pam4").modulate(np.array([0, 0, 0, 1, 1, 1, 1, 0])) * 5**0.5).round()
    array([ 3.,  1., -1., -3.], dtype=float32)
    """

    name: str
    dimensions: int
    bits_per_level: int

    @staticmethod
    def named(name: str) -> "Modulation":
        return MODULATIONS[check_choice("modulation", name, MODULATIONS)]

    @property
    def bits_per_symbol(self) -> int:
        return self.dimensions * self.bits_per_level

    @functools.cached_property
    def levels(self) -> np.ndarray:
        """The amplitudes on one axis, falling. Level i has the label i ^ (i >> 1)."""
        odd = np.arange(2**self.bits_per_level - 1, -(2**self.bits_per_level), -2)
        return odd / np.sqrt(self.dimensions * np.mean(odd**2))

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """The symbols, float32 or complex64, for a whole number of symbols' bits."""
        return self._join(self._amplitudes(1 - 2 * bits.astype(np.float32)))

    def expected_symbols(self, llr: np.ndarray) -> np.ndarray:
        """The mean of each symbol, taking its bits as independent."""
        return self._join(self._amplitudes(np.tanh(0.5 * llr, dtype=np.float32)))

    def _amplitudes(self, signs: np.ndarray) -> np.ndarray:
        # Gray-mapped PAM is s0 * (4 + s1 * (2 + s2)), which is linear in each sign and so serves for means too.
        signs = signs.reshape(*signs.shape[:-1], signs.shape[-1] // self.bits_per_level, self.bits_per_level)
        amplitude = signs[..., -1]
        for depth in range(1, self.bits_per_level):
            amplitude = signs[..., -1 - depth] * (2**depth + amplitude)
        return amplitude * np.float32(np.abs(self.levels).min())

    def _join(self, amplitudes: np.ndarray) -> np.ndarray:
        return amplitudes.view(np.complex64) if self.dimensions == 2 else amplitudes


MODULATIONS = {
    modulation.name: modulation
    for modulation in (
        Modulation("bpsk", 1, 1),
        Modulation("pam4", 1, 2),
        Modulation("qpsk", 2, 1),
        Modulation("qam16", 2, 2),
        Modulation("qam64", 2, 3),
    )
}
