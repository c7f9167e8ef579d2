"""Runs an algorithm over spans of symbols, in overlapping windows, 16 to a vector and across threads."""

import functools
from typing import NamedTuple

import numpy as np

from kalep_receiver.equalization import algorithms
from kalep_receiver.equalization.algorithms import Ends, Windows
from kalep_receiver.equalization.factor import Factor
from kalep_receiver.equalization.fixed_channel import Outline, Samples
from kalep_receiver.equalization.mending import mend
from kalep_receiver.equalization.normal_equations import Model, NormalEquations, Structure
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.transposition import paste_windows
from kalep_receiver.lanes.vector import LANES
from kalep_receiver.lanes.windows import cut, plan_windows

_LEAST_SHARED_ORDER = 10  # below, eliminating in lanes costs less than a factor for each end of the stream
_MAX_PRIOR = 100.0
_MAX_SUMMED_PRIOR = 25.0  # a search that sums works on probabilities, which must leave room for the samples' say
_VECTORS_PER_PART = 1 << 16  # of J: enough work to hide Python, little enough to stay in cache


class Detected(NamedTuple):
    llr: np.ndarray  # a row for each span
    state: np.ndarray | None  # where a search left the last span


class Detector:
    def __init__(self, structure: Structure, tuning: Tuning) -> None:
        self.structure, self.algorithm = structure, algorithms.choose(structure, tuning)
        self.window, overlap = tuning.window_for(structure), tuning.overlap_for(structure)
        self.before, self.after = overlap, overlap + structure.memory  # samples that a window reads beyond its symbols
        self.threads = tuning.threads or workspace.available_threads()
        self.factor_of = functools.lru_cache(4)(Factor)

    def detect(
        self,
        model: Model,
        starts: np.ndarray,
        length: int,
        prior: np.ndarray | None = None,
        window: int | None = None,
        state: np.ndarray | None = None,
    ) -> Detected:
        """The `length` symbols from each start. `prior` has a row for each. `state` is that in which the first begins.

        Windows are anchored at the starts, and a row's result does not depend on the other rows.
        """
        job = _Job(self, model, starts, length, prior, window or self.window)
        llr = np.empty((len(starts), length * self.structure.bits_per_symbol), np.float32)
        numbers = np.arange(len(starts) * job.per_row)
        ends = job.run(numbers, llr.reshape(-1), job.kept(numbers))
        if ends is None or (job.per_row == 1 and len(starts) > 1):
            return Detected(llr, None)

        def rerun(chosen: np.ndarray, entries: np.ndarray) -> tuple[Ends, list[np.ndarray]]:
            edges = np.cumsum(np.r_[0, np.diff(job.kept(chosen)).ravel()])
            out = np.empty(edges[-1], np.float32)
            again = job.run(chosen, out, np.stack([edges[:-1], edges[1:]], axis=1), entries)
            assert again is not None
            return again, np.split(out, edges[1:-1])

        # An IIR channel's states never quite meet, and a gap that the noise hides is not worth a second run.
        tolerance = min(max(self.structure.snr**-0.5, 0.05), 0.15) * self.structure.alphabet.least_distance
        mended, state = mend(ends, numbers % job.per_row == 0, state, tolerance, rerun)
        for (start, stop), values in zip(job.kept(np.array(list(mended), int)), mended.values(), strict=True):
            llr.reshape(-1)[start:stop] = values
        return Detected(llr, state)


class _Job:
    """Windows are numbered through the rows."""

    def __init__(
        self, detector: Detector, model: Model, starts: np.ndarray, length: int, prior: np.ndarray | None, window: int
    ) -> None:
        self._detector, self._structure, self._model = detector, detector.structure, model
        self._starts, self._length, self._prior, self._window = starts, length, prior, window
        self.per_row = -(-length // window)
        self._periods = detector.before + window + detector.after
        self._size = self._structure.variables(self._periods)
        self._lead = detector.before + self._structure.memory
        is_long = self._structure.order >= _LEAST_SHARED_ORDER and not self._structure.recursive
        self._shares = is_long and detector.algorithm.can_share and prior is None and _is_stationary(model)

    def kept(self, numbers: np.ndarray) -> np.ndarray:
        """The range of LLRs that each window decides."""
        return plan_windows(numbers, max(self._length, 1), self._window).kept * self._structure.bits_per_symbol

    def run(
        self, numbers: np.ndarray, out: np.ndarray, bounds: np.ndarray, entries: np.ndarray | None = None
    ) -> Ends | None:
        """Fill `out` between each window's bounds."""
        per_window = self._size * (4 if self._shares else self._structure.order + 1)
        groups, threads = _VECTORS_PER_PART // per_window, self._detector.threads
        parts = [part for kind in self._kinds(numbers) for part in workspace.divide(kind, groups, threads)]

        def work(part: np.ndarray) -> Ends | None:
            filled = workspace.fill_lanes(part)
            windows = self._windows(numbers[filled])._replace(entries=None if entries is None else entries[filled])
            shape = len(filled) // LANES, self._size, self._structure.alphabet.bits
            llr = workspace.scratch("llr", shape, self._structure.real_type)
            ends = self._detector.algorithm(windows, llr)
            paste_windows(llr, self._lead * self._structure.bits_per_symbol, bounds[part], out)
            return ends and Ends(*(each[: len(part)] for each in ends))

        results = [ends for ends in workspace.run_all(work, parts, self._detector.threads) if ends]
        if not results:
            return None
        order = np.argsort(np.concatenate(parts), kind="stable")
        return Ends(*(np.concatenate(each)[order] for each in zip(*results, strict=True)))

    def _kinds(self, numbers: np.ndarray) -> list[np.ndarray]:
        """Sorts out the windows at the stream's ends, so that the others can share their J."""
        if not isinstance(self._model, Samples) or (len(numbers) <= LANES and not self._shares):
            return [np.arange(len(numbers))]
        outlines = self._model.outlines(self._first_periods(numbers), self._periods)
        at_end = (outlines != Outline.interior(self._periods)).any(axis=1)
        if self._shares:
            kinds = np.unique(outlines[at_end], axis=0)
            return [np.flatnonzero(~at_end), *(np.flatnonzero((outlines == kind).all(axis=1)) for kind in kinds)]
        groups = np.arange(len(numbers)) // LANES  # here any windows may lie side by side
        at_end = np.bincount(groups, at_end)[groups] > 0
        return [np.flatnonzero(~at_end), np.flatnonzero(at_end)]

    def _first_periods(self, numbers: np.ndarray) -> np.ndarray:
        return self._starts[numbers // self.per_row] + numbers % self.per_row * self._window - self._detector.before

    def _windows(self, numbers: np.ndarray) -> Windows:
        structure, alphabet, model = self._structure, self._structure.alphabet, self._model
        if self._prior is None:
            priors = workspace.scratch("priors", (1, self._size, alphabet.bits), structure.real_type, zeroed=True)
        else:
            bounds = plan_windows(numbers, self._length, self._window).reading(self._lead) * alphabet.per_symbol
            limit = _MAX_SUMMED_PRIOR if isinstance(self._detector.algorithm, algorithms.BeamSearch) else _MAX_PRIOR
            by_variable = self._prior.reshape(-1, alphabet.bits)
            priors = cut("priors", by_variable, bounds, self._size, structure.real_type, limit=limit)
        starts = self._first_periods(numbers)
        kept = (self._lead * alphabet.per_symbol, (self._lead + self._window) * alphabet.per_symbol)
        if self._shares and isinstance(model, Samples):
            outline = Outline(*model.outlines(starts[:1], self._periods)[0].tolist())
            factor = self._detector.factor_of(model.channel, outline)
            pins = workspace.gather(factor.pins[None], np.zeros((1, LANES), int), structure.real_type)
            equations = NormalEquations(factor.conditionals, model.matched(starts, self._periods), pins)
            return Windows(equations, priors, kept, factor)
        return Windows(model.equations(starts, self._periods), priors, kept)


def _is_stationary(model: Model) -> bool:
    return isinstance(model, Samples) and model.channel.rotations is None
