"""What is known of a segment's symbols: each one's mean and variance."""

import copy

import numpy as np

from kalep_receiver.lanes.compiler import kernel
from kalep_signal.modulation import Modulation


class Symbols:
    """Arrays have `lead` entries before symbol 0, and go on after the last. What they know nothing of has variance 1.

    A data symbol is its `turn` times a point of the constellation. One that is not data has a turn of 0.
    """

    def __init__(self, modulation: Modulation, known: np.ndarray, rotations: np.ndarray, lead: int, size: int) -> None:
        self.modulation, self.lead, self.length = modulation, lead, len(known)
        self.known = np.zeros(lead + size, np.complex64)
        self.rotations = np.zeros(lead + size, np.complex64)
        self.known[lead:][: len(known)], self.rotations[lead:][: len(known)] = known, rotations
        self.is_data, self.is_open = self.rotations != 0, np.ones(lead + size, bool)  # open: neither known nor data
        self.is_open[lead:][: len(known)] = False
        self.places = np.flatnonzero(self.is_data) - lead
        self.means = self.known.copy()
        self.variances = (self.is_data | self.is_open).astype(np.float32)
        self.doubts = self.variances.copy()  # the variances before any decision
        self.heard = self.length  # the samples end before the later ones
        self.are_hints = False  # the means are so weak and so roughly scaled that they serve only the carrier
        self.state = object()  # another with each change

    def copy(self) -> "Symbols":
        other = copy.copy(self)
        other.means, other.variances = self.means.copy(), self.variances.copy()
        return other

    def settle(self, start: int, stop: int, values: np.ndarray | None) -> None:
        """Take symbols outside the segment as known, or with None as open again."""
        self.state, span = object(), slice(self.lead + start, self.lead + stop)
        self.known, self.is_open = self.known.copy(), self.is_open.copy()
        self.known[span] = self.means[span] = 0 if values is None else values
        self.is_open[span] = self.variances[span] = values is None

    def extend_data(self) -> None:
        """Let the equalizer take the symbols before the first as data, turned as the first ones go on to be."""
        self.rotations, self.is_open = self.rotations.copy(), self.is_open.copy()
        first = self.lead + self.places[0]
        step = self.rotations[first + 1] * self.rotations[first].conj() if self.is_data[first + 1] else 1
        self.rotations[: self.lead] = self.rotations[first] * step ** np.arange(-first, self.lead - first)
        self.is_open[: self.lead] = False

    def data_between(self, start: int, stop: int) -> slice:
        return slice(*np.searchsorted(self.places, (start, stop)))

    def learn(self, llr: np.ndarray, chosen: slice = slice(None)) -> None:
        """Take these data symbols from their bits' LLRs."""
        modulation, places = self.modulation, self.lead + self.places[chosen]
        axes = modulation.dimensions if modulation.levels is not None else 1
        points = modulation.points[:: 1 << modulation.bits_per_symbol // 2].real if axes == 2 else modulation.points
        signs = np.tanh(llr * np.float32(0.5), dtype=np.float32).reshape(
            len(places), axes, modulation.bits_per_symbol // axes
        )
        _moments(signs, points.astype(np.complex64), places, self.rotations, self.means, self.variances)
        heard = places[places < self.lead + self.heard]
        self.state = object()
        self.are_hints = bool(len(heard) and self.variances[heard].mean() > 0.4)

    def doubt(self, start: int = 0, stop: int | None = None) -> float:
        """The mean variance of the data symbols there that were heard."""
        places = self.places[self.data_between(start, min(stop or self.length, self.heard))]
        return float(self.variances[self.lead + places].mean()) if len(places) else 0.0

    def forget(self, start: int) -> None:
        places = self.lead + self.places[self.data_between(start, self.length)]
        self.means[places], self.variances[places], self.state = 0, 1, object()
        self.are_hints &= start > 0


@kernel(fastmath=True)
def _moments(
    signs: np.ndarray,
    points: np.ndarray,
    places: np.ndarray,
    rotations: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Bits count as independent. Each in turn halves the table of points, from the last to the first."""
    firsts, seconds = np.empty(len(points), np.complex64), np.empty(len(points), np.float32)
    energies, half = (points.real**2 + points.imag**2).astype(np.float32), np.float32(0.5)
    for k in range(len(places)):
        mean, energy = np.complex64(0), np.float32(0)
        for axis in range(signs.shape[1]):
            count = len(points)
            for bit in range(signs.shape[2] - 1, -1, -1):
                count = count // 2
                zero = half + half * signs[k, axis, bit]
                one = half - half * signs[k, axis, bit]
                for i in range(count):
                    if count * 2 == len(points):
                        firsts[i] = zero * points[2 * i] + one * points[2 * i + 1]
                        seconds[i] = zero * energies[2 * i] + one * energies[2 * i + 1]
                    else:
                        firsts[i] = zero * firsts[2 * i] + one * firsts[2 * i + 1]
                        seconds[i] = zero * seconds[2 * i] + one * seconds[2 * i + 1]
            mean, energy = mean + firsts[0] * np.complex64(1j if axis else 1), energy + seconds[0]
        means[places[k]] = mean * rotations[places[k]]
        variances[places[k]] = max(energy - mean.real**2 - mean.imag**2, 0)
