"""What is known of a block's symbols: each one's mean and variance."""

import copy
import functools
from collections.abc import Callable

import numpy as np

from kalep_receiver.interfaces import SymbolMap
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import exp
from kalep_receiver.lanes.intrinsics import where
from kalep_receiver.lanes.vector import LANES, Lanes, View, broadcast, view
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
        before, after = np.zeros(lead, np.complex64), np.zeros(size - len(known), np.complex64)
        self.known, self.rotations = (np.concatenate([before, each, after], dtype="c8") for each in (known, rotations))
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
        llr = np.ascontiguousarray(llr, np.float32).reshape(len(places) * modulation.bits_per_symbol)
        axes, table = _axis_table(modulation)
        arrays = self.rotations[self.lead :], self.means[self.lead :], self.variances[self.lead :]
        room = workspace.scratch("moments", (3, table.shape[1] + 6), np.float32)
        _moment_finder(modulation.bits_per_symbol // axes, axes)(llr, table, places, *arrays, room)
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

    def assume_from(self, start: int, values: np.ndarray) -> None:
        """The same for consecutive symbols, among which the known ones stay as they were."""
        span = slice(self.lead + start, self.lead + start + len(values))
        self.means[span], self.state, self.are_hints = values, object(), False
        self.variances[span] = 0
        np.copyto(self.hedges[span], 0, where=self.doubts[span] > 0)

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


@functools.cache
def _axis_table(modulation: Modulation) -> tuple[int, np.ndarray]:
    """How many axes have bits of their own; and the I, Q and energy of the points of one."""
    axes = modulation.dimensions if modulation.levels is not None else 1
    points = modulation.points[:: 1 << modulation.bits_per_symbol // 2].real if axes == 2 else modulation.points
    return axes, np.array([points.real, points.imag, np.abs(points) ** 2], np.float32)


@functools.cache
def _moment_finder(bits: int, axes: int) -> Callable[..., None]:
    @inline
    def mean_of(values: View, ones: View, first: int, halves: View) -> Lanes:
        """Bits count as independent. Each in turn halves the table, the last bit first."""
        for point in range(1 << bits):
            halves[point] = values[point]
        for bit in range(bits - 1, -1, -1):
            for i in range(1 << bit):
                halves[i] = halves[2 * i] + ones[first + bit] * (halves[2 * i + 1] - halves[2 * i])
        return halves[0]

    @kernel(bits, axes)
    def moments(
        llr: np.ndarray,
        table: np.ndarray,
        places: np.ndarray,
        rotations: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        room: np.ndarray,
    ) -> None:
        ones, halves, found = view(room)[0], view(room)[1], view(room)[2]
        levels, others, energies = broadcast(table)[0], broadcast(table)[1], broadcast(table)[2]
        for first in range(0, len(places), LANES):
            count = min(LANES, len(places) - first)
            for lane in range(count):
                for bit in range(axes * bits):
                    room[0, bit, lane] = llr[np.uint64((first + lane) * axes * bits + bit)]
            for bit in range(axes * bits):
                odds = exp(-abs(ones[bit]))
                ones[bit] = where(ones[bit] < 0.0, 1.0, odds) / (1.0 + odds)
            i, energy = mean_of(levels, ones, 0, halves), mean_of(energies, ones, 0, halves)
            q = mean_of(levels, ones, bits, halves) if axes == 2 else mean_of(others, ones, 0, halves)
            energy = energy + mean_of(energies, ones, bits, halves) if axes == 2 else energy
            found[0], found[1], found[2] = i, q, max(energy - i * i - q * q, 0.0)
            for lane in range(count):
                place = np.uint64(places[np.uint64(first + lane)])
                rotation = rotations[place]
                means[place] = complex(room[2, 0, lane], room[2, 1, lane]) * rotation
                variances[place] = room[2, 2, lane] if rotation.real or rotation.imag else np.float32(0)

    return moments
