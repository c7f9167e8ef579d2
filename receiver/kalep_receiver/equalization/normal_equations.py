"""The normal equations of a window: the banded J = H'H / var and z = H'y / var, where var is that of one axis."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from kalep_receiver.equalization.alphabet import Alphabet
from kalep_receiver.equalization.kernels.normal_equations import derotate, realizer
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.vector import LANES

MAX_SINGLE_PRECISION_SNR = 10**4.5
PINNED = 1e8  # the precision that holds a known symbol at zero, once it has been taken out of the samples


class NormalEquations(NamedTuple):
    """Windows in groups of 16. Where `grams` or `pins` has one group, it serves all."""

    grams: np.ndarray
    matched: np.ndarray
    pins: np.ndarray  # for a symbol that carries no data, the precision of its zero-mean message; else 0


class Model(Protocol):
    """Samples, and the channel that they came through."""

    def equations(self, starts: np.ndarray, periods: int) -> NormalEquations:
        """Of the windows that have `periods` samples from each start."""


@dataclass(frozen=True)
class Structure:
    """What a detector must know of a link before it sees samples."""

    alphabet: Alphabet
    memory: int  # how many earlier symbols a sample hears directly
    snr: float
    reach: int  # how many symbols away a wrong guess still matters
    dfe_loss_db: float  # how far an ideal decision-feedback equalizer stays below the matched-filter bound
    feedback: tuple[float, ...] = (1.0,)
    is_estimated: bool = False  # its length and SNR change from frame to frame, which must not call for another kernel
    depth: float = 0.0  # how many symbols a search waits, on average, for a symbol's energy
    band: int | None = None  # how many earlier symbols J couples a symbol with, if they are fewer than `memory`

    @property
    def order(self) -> int:
        """The half-bandwidth of J."""
        return self.alphabet.per_symbol * ((self.band or self.memory) + 1) - 1

    @property
    def recursive(self) -> bool:
        return len(self.feedback) > 1

    @property
    def bits_per_symbol(self) -> int:
        return self.alphabet.bits * self.alphabet.per_symbol

    @property
    def real_type(self) -> np.dtype:
        return np.dtype("f8" if self.recursive or self.snr > MAX_SINGLE_PRECISION_SNR else "f4")

    @property
    def complex_type(self) -> np.dtype:
        return np.result_type(self.real_type, np.complex64)

    @property
    def variable_type(self) -> np.dtype:
        return self.complex_type if self.alphabet.axes == 2 else self.real_type

    def variables(self, periods: int) -> int:
        """A window's samples also hear `memory` symbols before it, which are unknown like the rest."""
        return self.alphabet.per_symbol * (periods + self.memory)


def as_complex(pairs: np.ndarray) -> np.ndarray:
    """Lanes whose last index but one is I or Q, as complex vectors."""
    return pairs.reshape(*pairs.shape[:-2], 2 * LANES).view(np.result_type(pairs, np.complex64))


def rotated(grams: np.ndarray, matched: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """J for symbols rotated by these factors. `matched` changes in place."""
    out = workspace.scratch("rotated grams", (len(matched), *grams.shape[1:-1]), grams.dtype)
    out[:, matched.shape[1] :] = 0
    derotate(grams, matched, rotations, out)
    return out


def variables_of_grams(structure: Structure, grams: np.ndarray) -> np.ndarray:
    """J of the alphabet's variables, from that of complex symbols."""
    if grams.dtype == structure.variable_type:
        return grams
    per_symbol, (groups, rows) = structure.alphabet.per_symbol, grams.shape[:2]
    out = workspace.scratch("real grams", (groups, per_symbol * rows, structure.order + 1), structure.real_type)
    realizer(per_symbol)(grams, out)
    return out


def variables_of_matched(structure: Structure, matched: np.ndarray) -> np.ndarray:
    if matched.dtype == structure.variable_type:
        return matched
    axes = matched.view(structure.real_type).reshape(*matched.shape[:2], 2, LANES)
    if structure.alphabet.per_symbol == 2:
        return axes.reshape(len(matched), -1, LANES)
    out = workspace.scratch("real matched", matched.shape[:2], structure.real_type)
    out[:] = axes[:, :, 0]
    return out
