"""What is known of a block's symbols: each one's mean and variance."""

import copy

import numpy as np

from kalep_receiver.interfaces import SymbolMap
from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.lanes.vector import LANES, view
from kalep_signal.modulation import Modulation

_HINT_DOUBT = 0.4  # of a symbol's energy


class SymbolBeliefs:
    """Arrays have `lead` entries before symbol 0, and go on after the last. What they know nothing of has variance 1.

    A data symbol is its rotation times a point of the constellation. One that is not data has a rotation of 0.
    A decision leans towards the noise on its own samples. `hedges` is the part of its variance that remains in spite
    of that, which the estimators need in order to stay unbiased on a weak signal.
    """

    def __init__(self, modulation: Modulation, symbols: SymbolMap, lead: int, size: int) -> None:
        known, rotations = symbols.known, symbols.rotations
        self.modulation, self.lead, self.length, self.frame = modulation, lead, len(known), symbols.frame_symbols
        self.known = np.zeros(lead + size, np.complex64)
        self.rotations = np.zeros(lead + size, np.complex64)
        self.known[lead:][: len(known)], self.rotations[lead:][: len(known)] = known, rotations
        self.is_open = np.ones(lead + size, bool)  # neither known nor data
        self.is_open[lead:][: len(known)] = False
        is_data = rotations.astype(bool)
        self.places = np.flatnonzero(is_data)
        self.means, self.variances = self.known.copy(), self.is_open.astype(np.float32)
        self.variances[lead:][: len(known)] = is_data
        self.doubts = self.variances.copy()  # the variances before any decision
        self.hedges = np.zeros(lead + size, np.float32)
        self.heard = self.length  # the samples end before the later ones
        self.are_hints = False  # the means are so weak and so roughly scaled that they serve only the carrier
        self.is_blind = symbols.is_blind
        last = rotations[self.places[-2:]]
        self.step = complex(last[1] / last[0]) if len(last) == 2 else 1 + 0j  # from each rotation to the next
        self.state = object()  # another with each change
        if len(symbols.hedges):
            overlap = slice(lead, lead + len(symbols.hedges))
            self.hedges[overlap] = self.variances[overlap] = symbols.hedges

    def copy(self) -> "SymbolBeliefs":
        other = copy.copy(self)
        other.means, other.variances, other.hedges = self.means.copy(), self.variances.copy(), self.hedges.copy()
        return other

    def settle(self, start: int, stop: int, values: np.ndarray | None) -> None:
        """Take symbols outside the block as known, or with None as open again."""
        self.state, span = object(), slice(self.lead + start, self.lead + stop)
        self.known, self.is_open = self.known.copy(), self.is_open.copy()
        self.known[span] = self.means[span] = 0 if values is None else values
        self.is_open[span] = self.variances[span] = values is None

    def silence(self, start: int, stop: int) -> None:
        """Nothing was sent here, whatever the block's map says."""
        self.settle(start, stop, np.zeros(1, np.complex64))
        self.rotations, self.doubts, span = (
            self.rotations.copy(),
            self.doubts.copy(),
            slice(self.lead + start, self.lead + stop),
        )
        self.rotations[span] = self.doubts[span] = self.hedges[span] = 0

    def extend_data(self) -> None:
        """Let the equalizer take the symbols before the first as data, rotated as the first ones go on to be."""
        self.rotations, self.is_open = self.rotations.copy(), self.is_open.copy()
        first = self.lead + self.places[0]
        step = self.rotations[first + 1] * self.rotations[first].conj() if self.rotations[first + 1] else 1
        self.rotations[: self.lead] = self.rotations[first] * step ** np.arange(-first, self.lead - first)
        self.is_open[: self.lead] = False

    def data_between(self, start: int, stop: int) -> slice:
        return slice(*np.searchsorted(self.places, (start, stop)))

    def learn(self, llr: np.ndarray, chosen: slice = slice(None), own_share: float = 1.0) -> None:
        """Take these data symbols from their bits' LLRs, which hold this share of what their own samples say."""
        modulation, places = self.modulation, self.places[chosen]
        axes = modulation.dimensions if modulation.levels is not None else 1
        points = modulation.points[:: 1 << modulation.bits_per_symbol // 2].real if axes == 2 else modulation.points
        table = np.array([points.real, points.imag, np.abs(points) ** 2], np.float32)
        signs = np.tanh(llr * np.float32(0.5), dtype=np.float32).reshape(len(places), modulation.bits_per_symbol)
        arrays = self.rotations[self.lead :], self.means[self.lead :], self.variances[self.lead :]
        _moments(signs, axes, table, places, *arrays, np.zeros((3, len(points) + 4, LANES), np.float32))
        self.state = object()
        self.are_hints = bool(len(places)) and self.are_vague(_HINT_DOUBT, places[0], places[-1] + 1)
        if len(places):
            span = slice(self.lead + places[0], self.lead + places[-1] + 1)
            self.hedges[span] = self.variances[span] * np.float32(own_share)

    def assume(self, values: np.ndarray, chosen: slice = slice(None)) -> None:
        """Take these for the data symbols, as if they were known."""
        places = self.lead + self.places[chosen]
        self.means[places], self.state, self.are_hints = values, object(), False
        self.variances[places] = self.hedges[places] = 0

    def doubt(self, start: int = 0, stop: int | None = None) -> float:
        """The mean variance of the data symbols there that were heard."""
        stop = max(min(stop or self.length, self.heard), start)
        data = self.data_between(start, stop)
        return float(self.variances[self.lead + start : self.lead + stop].sum()) / max(data.stop - data.start, 1)

    def are_vague(self, doubt: float, start: int = 0, stop: int | None = None) -> bool:
        """Whether known symbols say more than decisions with over this doubt. A blind receiver has nothing else."""
        return not self.is_blind and self.doubt(start, stop) > doubt

    def forget(self, start: int) -> None:
        later = slice(self.lead + start, self.lead + self.length)
        self.hedges[later] *= self.rotations[later] == 0
        self.means[later], self.variances[later] = self.known[later], self.doubts[later] + self.hedges[later]
        self.state = object()
        self.are_hints &= start > 0


@kernel()
def _moments(
    signs: np.ndarray,
    axes: int,
    table: np.ndarray,
    places: np.ndarray,
    rotations: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    room: np.ndarray,
) -> None:
    """Bits count as independent. Each in turn halves the table of the points' I, Q and energy, the last bit first."""
    bits = signs.shape[1] // axes
    by_bit, halves, moments = view(room)[0], view(room)[1], view(room)[2]
    for first in range(0, len(places), LANES):
        count = min(LANES, len(places) - first)
        for bit in range(signs.shape[1]):
            for lane in range(count):
                room[0, bit, lane] = signs[np.uint64(first + lane), bit]
        for axis in range(axes):
            for row in range(3):
                for point in range(1 << bits):
                    halves[point] = table[row, point]
                for bit in range(bits - 1, -1, -1):
                    one = 0.5 - 0.5 * by_bit[axis * bits + bit]
                    for i in range(1 << bit):
                        halves[i] = halves[2 * i] + one * (halves[2 * i + 1] - halves[2 * i])
                moments[3 * axis + row] = halves[0]
        i, q = moments[0], moments[1] + moments[3]
        halves[0], halves[1], halves[2] = i, q, max(moments[2] + moments[5] - i * i - q * q, 0.0)
        for lane in range(count):
            place = np.uint64(places[np.uint64(first + lane)])
            means[place] = complex(room[1, 0, lane], room[1, 1, lane]) * rotations[place]
            variances[place] = room[1, 2, lane] * (rotations[place] != 0)
