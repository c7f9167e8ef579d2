"""The normal equations of a channel whose taps are shapes times gains, with a weight for each period."""

from typing import NamedTuple

import numpy as np

from kalep_receiver.equalization.kernels.normal_equations import accumulate_changing, accumulate_steady, narrower
from kalep_receiver.equalization.normal_equations import PINNED, NormalEquations, Structure
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.lanes.windows import cut


class ChangingChannel(NamedTuple):
    """Period t hears symbols t, t - 1, ... through the lags 0, 1, ...; the arrays over symbols start at `-lead`."""

    structure: Structure
    shapes: np.ndarray  # (path, phase, lag)
    # A row each: its weight, the I and Q of each phase's sample less the known symbols, then of each gain.
    periods: np.ndarray
    symbols: np.ndarray  # a row each: the I and Q of its rotation, which is 0 if it is known, and its pin
    lead: int

    def equations(self, starts: np.ndarray, periods: int) -> NormalEquations:
        """A structure with no memory is for runs of data between known symbols, and has only the run's variables."""
        structure, memory = self.structure, self.shapes.shape[2] - 1
        size, skipped = structure.variables(periods), memory - structure.memory
        periods += skipped
        rows = cut("samples", self.periods, _bounds(starts, len(self.periods)), periods, np.float32)
        firsts = _bounds(starts - structure.memory + self.lead, len(self.symbols))
        symbols = cut("symbols", self.symbols, firsts, periods - skipped + structure.memory, np.float32)
        grams = workspace.scratch("grams", (len(rows), periods + memory, memory + 1), np.complex64, zeroed=True)
        matched = workspace.scratch("matched", (len(rows), periods + memory), np.complex64, zeroed=True)
        room = workspace.scratch("taps", (memory + 3, memory + 1), np.complex64)
        if rows.shape[2] > 1 + 2 * self.shapes.shape[1]:
            accumulate_changing(self.shapes, rows, room, grams, matched, skipped)
        else:
            accumulate_steady(self.shapes, rows, room, grams, matched)
        out = room_for(structure, len(rows), size)
        narrower(structure.alphabet.per_symbol)(grams, matched, skipped, symbols, *out)
        return out


def room_for(structure: Structure, groups: int, size: int) -> NormalEquations:
    """In scratch memory, for so many groups of windows with so many variables."""
    rows, variable = structure.order + 1, structure.variable_type
    return NormalEquations(
        workspace.scratch("real grams", (groups, size + rows, rows), variable),
        workspace.scratch("real matched", (groups, size), variable),
        workspace.scratch("pins", (groups, size), np.float32),
    )


def tabulate_periods(weights: np.ndarray, samples: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
    columns = [*samples, *(() if gains is None else gains)]
    periods = np.empty((len(weights), 1 + 2 * len(columns)), np.float32)
    periods[:, 0] = weights
    for number, column in enumerate(columns):
        periods[:, 1 + 2 * number : 3 + 2 * number].view(np.complex64)[:, 0] = column
    return periods


@kernel()
def describe_symbols(rotations: np.ndarray, is_open: np.ndarray, axes: int) -> np.ndarray:
    """An open symbol has a Gaussian of unit energy, which it keeps. A known one is held at zero."""
    rows = np.empty((len(rotations), 3), np.float32)
    for k, rotation in enumerate(rotations):
        is_known = rotation.real == 0 and rotation.imag == 0
        rows[k, 0], rows[k, 1] = rotation.real + is_open[k], rotation.imag
        rows[k, 2] = axes if is_open[k] else PINNED * is_known
    return rows


def _bounds(starts: np.ndarray, count: int) -> np.ndarray:
    bounds = np.zeros((len(starts), 3), int)
    bounds[:, 0], bounds[:, 2] = starts, count
    return bounds
