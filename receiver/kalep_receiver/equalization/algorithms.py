"""Each algorithm as a function from windows and priors to LLRs. They pick a kernel and give it memory."""

import sys
from collections.abc import Callable

import numpy as np

from kalep_receiver.equalization.kernels.beam import searcher
from kalep_receiver.equalization.kernels.smoother import smoother
from kalep_receiver.equalization.kernels.symbols import demapper, standard_messages
from kalep_receiver.equalization.kernels.trellis import trellis
from kalep_receiver.equalization.limits import MAX_STATES
from kalep_receiver.equalization.normal_equations import NormalEquations, Structure
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes.workspace import scratch

Algorithm = Callable[[NormalEquations, np.ndarray, np.ndarray], None]  # windows, their priors, and room for their LLRs

# Unrolling pays only while the loops are short; beyond, one kernel serves every length.
_MAX_UNROLLED_ORDER = 12


def choose(structure: Structure, tuning: Tuning) -> Algorithm:
    if tuning.algorithm == "bcjr":
        return Bcjr(structure)
    if tuning.algorithm == "beam":
        return BeamSearch(structure, tuning.beam_width_for(structure))
    if tuning.algorithm == "dfe":
        # Started from a wrong state, decision feedback can stay wrong for long. A search finds the right one first.
        return BeamSearch(
            structure, tuning.beam_width_for(structure), structure.variables(tuning.overlap_for(structure) // 2)
        )
    return ExpectationPropagation(structure, tuning.alphas_for(structure), sequential=tuning.algorithm == "ep")


class _OnStructure:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.order, self.dtype = structure, structure.order, structure.dtype
        self.bits, self.levels = (
            structure.modulation.bits_per_level,
            structure.modulation.levels.astype(structure.dtype),
        )
        self.feedback = np.array(structure.feedback, structure.dtype)
        self.unrolled_order = self.order if self.order <= _MAX_UNROLLED_ORDER and structure.dtype == np.float32 else 0

    def per_level(self) -> np.ndarray:
        return scratch("per level", (2, len(self.levels)), self.dtype)

    def conditionals(self, size: int) -> np.ndarray:
        rows = scratch("conditionals", (size + 2 * self.order, self.order + 3), self.dtype)
        rows[: self.order] = rows[-self.order :] = 0
        return rows

    def standard_messages(self, equations: NormalEquations, priors: np.ndarray) -> np.ndarray:
        messages = scratch("standard", (max(len(priors), len(equations.pins)), priors.shape[1], 2), self.dtype)
        standard_messages(self.bits)(priors, equations.pins, self.levels, self.per_level()[0], messages)
        return messages


class ExpectationPropagation(_OnStructure):
    """Schedule B if `sequential`, else Schedule A. One sweep at alpha = 0 is the LMMSE equalizer."""

    def __init__(self, structure: Structure, alphas: np.ndarray, sequential: bool) -> None:
        super().__init__(structure)
        self.alphas, self.sequential = alphas.astype(self.dtype), sequential

    def outgoing_messages(self, equations: NormalEquations, priors: np.ndarray) -> np.ndarray:
        groups, size, _ = equations.matched.shape
        room = (
            self.conditionals(size),
            scratch("messages", (size, 2), self.dtype),
            scratch("carried", (self.order + 3, self.order + 1), self.dtype),
            self.per_level(),
        )
        standard, out = self.standard_messages(equations, priors), scratch("outgoing", (groups, size, 2), self.dtype)
        smooth = smoother(self.unrolled_order, self.bits, self.structure.recursive)
        smooth(*equations, self.feedback, priors, standard, self.levels, self.alphas, self.sequential, room, out)
        return out

    def __call__(self, equations: NormalEquations, priors: np.ndarray, llr: np.ndarray) -> None:
        demapper(self.bits)(self.outgoing_messages(equations, priors), priors, self.levels, self.per_level()[0], llr)


class BeamSearch(_OnStructure):
    """From variable `narrow_from` on it keeps one path, and is the MMSE decision-feedback equalizer."""

    def __init__(self, structure: Structure, width: int, narrow_from: int = sys.maxsize) -> None:
        super().__init__(structure)
        self.width, self.narrow_from = width, narrow_from
        self.fingerprint = np.random.default_rng(0).uniform(1, 2, self.order).astype(self.dtype)

    def __call__(self, equations: NormalEquations, priors: np.ndarray, llr: np.ndarray) -> None:
        size, width = equations.matched.shape[1], self.width
        room = (
            self.conditionals(size),
            scratch("deficits", (size, width << self.bits), self.dtype),
            scratch("origins", (size, width), self.dtype),
            scratch("histories", (2, self.order, width), self.dtype),
            scratch("paths", (4, width), self.dtype),
            self.per_level(),
        )
        search = searcher(self.unrolled_order if width <= 4 else 0, width, self.bits, self.structure.recursive)
        standard = self.standard_messages(equations, priors)
        search(*equations, self.feedback, priors, standard, self.levels, self.fingerprint, self.narrow_from, room, llr)


class Bcjr(_OnStructure):
    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        if structure.recursive:
            raise ValueError("algorithm bcjr has no finite trellis on an IIR channel; use beam or ep")
        self.states = 1 << (self.bits * self.order)
        if self.states > MAX_STATES:
            raise ValueError(
                f"algorithm bcjr would need 2^{self.bits * self.order} states on this link, "
                f"and the limit is {MAX_STATES} states; use beam or ep"
            )

    def __call__(self, equations: NormalEquations, priors: np.ndarray, llr: np.ndarray) -> None:
        room = (
            scratch("forward", (equations.matched.shape[1], self.states), self.dtype),
            scratch("states", (3, self.states), self.dtype),
            self.per_level(),
        )
        trellis(self.bits)(*equations, priors, self.levels, room, llr)
