"""Runs an algorithm over spans of symbols, in overlapping windows, 16 to a vector and across threads."""

from collections.abc import Callable

import numpy as np

from kalep_receiver.equalization import algorithms
from kalep_receiver.equalization.normal_equations import NormalEquations, Structure
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.transposition import paste_windows
from kalep_receiver.lanes.windows import cut, plan_windows

BuildEquations = Callable[
    [np.ndarray, int], NormalEquations
]  # from each window's first symbol period, and how many it has

MAX_PRIOR = 100.0
_VECTORS_PER_PART = 1 << 16  # of J: enough work to hide Python, little enough to stay in cache


class Detector:
    def __init__(self, structure: Structure, tuning: Tuning) -> None:
        self.structure, self.algorithm = structure, algorithms.choose(structure, tuning)
        self.window, overlap = tuning.window_for(structure), tuning.overlap_for(structure)
        self.before, self.after = overlap, overlap + structure.memory  # samples that a window reads beyond its symbols
        self.threads = tuning.threads or workspace.available_threads()

    def detect(
        self,
        build_equations: BuildEquations,
        starts: np.ndarray,
        length: int,
        prior: np.ndarray | None = None,
        window: int | None = None,
    ) -> np.ndarray:
        """A row of LLRs for the `length` symbols from each start. `prior` has the same shape.

        Windows are anchored at the starts, and a row's result does not depend on the other rows.
        """
        structure, window = self.structure, window or self.window
        modulation, periods = structure.modulation, self.before + window + self.after
        size, lead, bits = structure.variables(periods), self.before + structure.memory, modulation.bits_per_symbol
        llr = np.empty((len(starts), length * bits), np.float32)

        def work(part: range) -> None:
            plan = plan_windows(part, length, window)
            if prior is None:
                priors = workspace.scratch("priors", (1, size, modulation.bits_per_level), structure.dtype, zeroed=True)
            else:
                by_level, bounds = prior.reshape(-1, modulation.bits_per_level), plan.reading(lead)
                priors = cut("priors", by_level, bounds * modulation.dimensions, size, structure.dtype, limit=MAX_PRIOR)
            equations = build_equations(starts[plan.row] + plan.offset - self.before, periods)
            out = workspace.scratch("llr", (len(equations.matched), size, modulation.bits_per_level), structure.dtype)
            self.algorithm(equations, priors, out)
            paste_windows(out, lead * bits, plan.kept * bits, llr.reshape(-1))

        groups_per_part = _VECTORS_PER_PART // (size * (structure.order + 1))
        workspace.run_in_parts(work, len(starts) * -(-length // window), groups_per_part, self.threads)
        return llr
