"""Each algorithm as a function from windows and priors to LLRs. They pick a kernel and give it memory."""

import abc
from typing import NamedTuple

import numpy as np

from kalep_receiver.equalization.alphabet import ANTIPODAL, LEVELS
from kalep_receiver.equalization.factor import Factor
from kalep_receiver.equalization.kernels.beam import Variant, searcher
from kalep_receiver.equalization.kernels.histories import PATHS_AT_ONCE, packed_rows
from kalep_receiver.equalization.kernels.smoother import smooth_shared, smoother
from kalep_receiver.equalization.kernels.symbols import demapper, standard_messages
from kalep_receiver.equalization.kernels.trellis import trellis
from kalep_receiver.equalization.limits import MAX_STATES
from kalep_receiver.equalization.normal_equations import NormalEquations, Structure
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes.vector import LANES
from kalep_receiver.lanes.workspace import scratch

# Unrolling pays only while the loops are short. Beyond, one kernel serves every length.
_MAX_UNROLLED_ORDER = 12


class Windows(NamedTuple):
    """What an algorithm is given. With a `factor`, the equations' grams are its conditionals."""

    equations: NormalEquations
    priors: np.ndarray
    kept: tuple[int, int]  # the range of variables whose LLRs will be used
    factor: Factor | None = None
    entries: np.ndarray | None = None  # for a search, a row for each window: the state in which to begin that range


class Ends(NamedTuple):
    """Of a search, a row for each window: its states before and after the kept variables, and their cost."""

    entry: np.ndarray
    exit: np.ndarray
    cost: np.ndarray


class Algorithm(abc.ABC):
    can_share = False  # it needs the conditionals under the standard messages, and no others

    def __init__(self, structure: Structure) -> None:
        self.structure, self.order, self.alphabet = structure, structure.order, structure.alphabet
        self.real, self.variable = structure.real_type, structure.variable_type
        self.points = self.alphabet.points.astype(self.variable if np.iscomplexobj(self.alphabet.points) else self.real)
        self.kind = self.alphabet.shape, self.alphabet.point_bits, self.alphabet.axes
        self.feedback = np.array(structure.feedback, self.real)
        unrolls = self.order <= _MAX_UNROLLED_ORDER and self.real == np.float32 and not structure.is_estimated
        self.unrolled_order = self.order if unrolls else 0

    @abc.abstractmethod
    def __call__(self, windows: Windows, llr: np.ndarray) -> Ends | None:
        """Fill `llr`, which is extrinsic to the priors."""

    def per_point(self) -> np.ndarray:
        return scratch("per point", (2, len(self.points)), self.real)

    def conditionals(self, size: int) -> np.ndarray:
        rows = scratch("conditionals", (size + 2 * self.order, self.order + 3), self.variable)
        rows[: self.order] = rows[-self.order :] = 0
        return rows

    def standard_messages(self, pins: np.ndarray, priors: np.ndarray) -> np.ndarray:
        messages = scratch("standard", (max(len(priors), len(pins)), priors.shape[1], 2), self.variable)
        standard_messages(*self.kind)(priors, pins, self.points, self.per_point()[0], messages)
        return messages


def choose(structure: Structure, tuning: Tuning) -> Algorithm:
    if tuning.algorithm == "bcjr":
        return Bcjr(structure)
    if tuning.algorithm in ("beam", "dfe"):
        return BeamSearch(structure, tuning)
    return ExpectationPropagation(structure, tuning.alphas_for(structure), sequential=tuning.algorithm == "ep")


class ExpectationPropagation(Algorithm):
    """Schedule B if `sequential`, else Schedule A. One sweep at alpha = 0 is the LMMSE equalizer."""

    def __init__(self, structure: Structure, alphas: np.ndarray, sequential: bool) -> None:
        super().__init__(structure)
        self.alphas = alphas.astype(self.real)
        self.sequential = sequential
        self.can_share = not alphas.any()

    def outgoing_messages(self, windows: Windows) -> np.ndarray:
        equations, factor = windows.equations, windows.factor
        groups, size, _ = equations.matched.shape
        out = scratch("outgoing", (groups, size, 2), self.variable)
        if factor:
            means = scratch("means", (size + self.order,), self.variable, zeroed=True)
            smooth_shared(factor.conditionals, factor.variances, equations.matched, factor.standard, means, out)
            return out
        room = (
            self.conditionals(size),
            scratch("messages", (size, 2), self.variable),
            scratch("carried", (self.order + 3, self.order + 1), self.variable),
            self.per_point(),
        )
        standard = self.standard_messages(equations.pins, windows.priors)
        smooth = smoother(self.unrolled_order, *self.kind, self.structure.recursive)
        smooth(
            *equations, self.feedback, windows.priors, standard, self.points, self.alphas, self.sequential, room, out
        )
        return out

    def __call__(self, windows: Windows, llr: np.ndarray) -> None:
        demap = demapper(*self.kind[:2])
        demap(self.outgoing_messages(windows), windows.priors, self.points, self.per_point()[0], llr)


class BeamSearch(Algorithm):
    """With one path it is the MMSE decision-feedback equalizer."""

    can_share = True

    def __init__(self, structure: Structure, tuning: Tuning) -> None:
        super().__init__(structure)
        self.tuning, self.is_dfe = tuning, tuning.algorithm == "dfe"
        self.packed = self.alphabet.shape in (ANTIPODAL, LEVELS) and not structure.recursive
        self.state_type = np.dtype(np.int32) if self.packed else self.variable
        self.state_size = packed_rows(self.order, self.alphabet.bits) if self.packed else self.order

    def __call__(self, windows: Windows, llr: np.ndarray) -> Ends:
        (groups, size, _), (entry, exit) = windows.equations.matched.shape, windows.kept
        summing = self.tuning.for_decoder and not self.is_dfe
        width, bits = self.tuning.beam_width_for(self.structure), self.alphabet.bits
        children = min(1 << bits, 2 * self.alphabet.axes)
        unrolled = self.unrolled_order if width <= 8 else 0
        variant = Variant(
            unrolled, width, bits, children, self.packed, self.structure.recursive, bool(windows.factor), summing
        )
        first = 0 if windows.entries is None else entry
        # Started from a wrong state, decision feedback can stay wrong for long. A search finds the right one first.
        narrow_from = min(entry, entry // 2 + self.order) if self.is_dfe else size

        states = scratch("states", (groups, 2, self.state_size), self.state_type, True)
        costs = scratch("costs", (groups,), self.real)
        if windows.entries is not None:
            _by_window(states)[:, :, 0] = _parts(windows.entries).reshape(groups, LANES, self.state_size, -1)
        standard = self.standard_messages(windows.equations.pins, windows.priors)
        marks, room = (first, narrow_from, entry, exit), self._room(variant, size)
        equations, priors = tuple(windows.equations), windows.priors
        searcher(variant)(equations, self.feedback, priors, standard, self.points, marks, room, states, costs, llr)
        ends = _by_window(states).copy().view(self.state_type).reshape(groups * LANES, 2, -1)
        return Ends(ends[:, 0], ends[:, 1], costs.ravel().copy())

    def _room(self, variant: Variant, size: int) -> tuple[np.ndarray, ...]:
        width, count = variant.width + -variant.width % PATHS_AT_ONCE, 1 << variant.bits
        return (
            self.conditionals(0 if variant.shared else size),
            scratch("means", (size + self.order if variant.shared else 1,), self.variable, zeroed=True),
            scratch("leaves", (size + 1, width + count), self.real),
            scratch("links", (size, 1 + variant.summing, width), np.int32),
            scratch("shares", (size if variant.summing else 1, width), self.real),
            scratch("centres", (width,), self.variable),
            scratch("signatures", (width,), np.int32 if self.packed else self.structure.complex_type),
            scratch("histories", (4, self.state_size, width), self.state_type),
            scratch("paths", (7, width * count + count), self.real),
            scratch("targets", (width,), np.int32),
        )


def _parts(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).view(values.real.dtype)


def _by_window(states: np.ndarray) -> np.ndarray:
    """A view of the lanes as (group, lane, entry or exit, row, I or Q)."""
    return np.moveaxis(_parts(states).reshape(*states.shape[:-1], -1, LANES), -1, 1)


class Bcjr(Algorithm):
    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        if structure.recursive:
            raise ValueError("algorithm bcjr has no finite trellis on an IIR channel; use beam or ep")
        self.states = 1 << (self.alphabet.bits * self.order)
        if self.states > MAX_STATES:
            raise ValueError(
                f"algorithm bcjr would need 2^{self.alphabet.bits * self.order} states on this link, "
                f"and the limit is {MAX_STATES} states; use beam or ep"
            )

    def __call__(self, windows: Windows, llr: np.ndarray) -> None:
        room = (
            scratch("forward", (windows.equations.matched.shape[1], self.states), self.real),
            scratch("backward", (2, self.states), self.real),
            self.per_point(),
            scratch("centres", (self.states,), self.variable),
        )
        trellis(self.alphabet.bits)(*windows.equations, windows.priors, self.points, room, llr)
