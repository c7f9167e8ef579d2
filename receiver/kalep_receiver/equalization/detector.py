"""Runs an algorithm over spans of symbols, in overlapping windows, 16 to a vector and across threads."""

from collections.abc import Callable

import numpy as np

from kalep_receiver.equalization import algorithms
from kalep_receiver.equalization.normal_equations import Model, Structure
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.transposition import paste_windows
from kalep_receiver.lanes.windows import cut, plan_windows

FrontEnd = Callable[[np.ndarray, int], Model]  # from each window's first symbol period, and how many it has

MAX_PRIOR = 100.0
_VECTORS_PER_PART = 1 << 16  # of J: enough work to hide Python, little enough to stay in cache


class Detector:
    def __init__(self, link: Structure, tuning: Tuning) -> None:
        self.link, self.algorithm = link, algorithms.choose(link, tuning)
        self.window, overlap = tuning.window_for(link), tuning.overlap_for(link)
        self.before, self.after = overlap, overlap + link.memory  # samples that a window reads beyond its symbols
        self.threads = tuning.threads or workspace.available_threads()

    def detect(
        self,
        front_end: FrontEnd,
        starts: np.ndarray,
        length: int,
        prior: np.ndarray | None = None,
        window: int | None = None,
    ) -> np.ndarray:
        """A row of LLRs for the `length` symbols from each start. `prior` has the same shape.

        Windows are anchored at the starts, and a row's result does not depend on the other rows.
        """
        link, window = self.link, window or self.window
        modulation, periods = link.modulation, self.before + window + self.after
        size, lead, bits = link.variables(periods), self.before + link.memory, modulation.bits_per_symbol
        llr = np.empty((len(starts), length * bits), np.float32)

        def work(part: range) -> None:
            plan = plan_windows(part, length, window)
            if prior is None:
                priors = workspace.scratch("priors", (1, size, modulation.bits_per_level), link.dtype, zeroed=True)
            else:
                by_level, bounds = prior.reshape(-1, modulation.bits_per_level), plan.reading(lead)
                priors = cut("priors", by_level, bounds * modulation.dimensions, size, link.dtype, limit=MAX_PRIOR)
            model = front_end(starts[plan.row] + plan.offset - self.before, periods)
            out = workspace.scratch("llr", (len(model.matched), size, modulation.bits_per_level), link.dtype)
            self.algorithm(model, priors, out)
            paste_windows(out, lead * bits, plan.kept * bits, llr.reshape(-1))

        groups_per_part = _VECTORS_PER_PART // (size * (link.order + 1))
        workspace.run_in_parts(work, len(starts) * -(-length // window), groups_per_part, self.threads)
        return llr
