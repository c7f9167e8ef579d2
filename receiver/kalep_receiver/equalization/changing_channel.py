"""The normal equations of a channel whose taps are shapes times gains, with a weight for each period."""

from typing import NamedTuple

import numpy as np

from kalep_receiver.equalization import normal_equations as normal
from kalep_receiver.equalization.kernels.normal_equations import accumulate_changing, accumulate_steady
from kalep_receiver.equalization.normal_equations import NormalEquations, Structure
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.windows import cut


class ChangingChannel(NamedTuple):
    """Period t hears symbols t, t - 1, ... through the lags 0, 1, ...; the arrays over symbols start at `-lead`."""

    structure: Structure
    shapes: np.ndarray  # (path, phase, lag)
    # A row each: its weight, the I and Q of each phase's sample less the known symbols, then of each gain.
    periods: np.ndarray
    symbols: np.ndarray  # a row each: the I and Q of its turn, which is 0 if it is known, and its pin
    lead: int

    def equations(self, starts: np.ndarray, periods: int) -> NormalEquations:
        structure, memory = self.structure, self.structure.memory
        rows = cut("samples", self.periods, _bounds(starts, len(self.periods)), periods, np.float32)
        symbols = cut(
            "symbols",
            self.symbols,
            _bounds(starts - memory + self.lead, len(self.symbols)),
            periods + memory,
            np.float32,
        )
        grams = workspace.scratch("grams", (len(rows), periods + 2 * memory + 1, memory + 1), np.complex64, zeroed=True)
        matched = workspace.scratch("matched", (len(rows), periods + memory), np.complex64, zeroed=True)
        room = workspace.scratch("taps", (memory + 3, memory + 1), np.complex64)
        has_gains = rows.shape[2] > 1 + 2 * self.shapes.shape[1]
        (accumulate_changing if has_gains else accumulate_steady)(self.shapes, rows, room, grams, matched)
        rotations = workspace.scratch("turns", (len(rows), periods + memory, 2), np.float32)
        rotations[:] = symbols[:, :, :2]
        grams = normal.variables_of_grams(structure, normal.turned(grams, matched, normal.as_complex(rotations)))
        pins = np.repeat(symbols[:, :, 2], structure.alphabet.per_symbol, axis=1)
        return NormalEquations(grams, normal.variables_of_matched(structure, matched), pins)


def describe_symbols(rotations: np.ndarray, is_open: np.ndarray, axes: int) -> np.ndarray:
    """An open symbol has a Gaussian of unit energy, which it keeps. A known one is held at zero."""
    rows = np.empty((len(rotations), 3), np.float32)
    rows[:, 0] = rotations.real + is_open
    rows[:, 1] = rotations.imag
    rows[:, 2] = np.where(is_open, axes, normal.PINNED * (rotations == 0))
    return rows


def _bounds(starts: np.ndarray, count: int) -> np.ndarray:
    return starts[:, None] * [1, 0, 0] + [0, 0, count]
