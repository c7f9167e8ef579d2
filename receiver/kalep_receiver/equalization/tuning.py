"""An equalizer's options, and the defaults that suit a link."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kalep_receiver.equalization.alphabet import GRID, Alphabet
from kalep_receiver.equalization.limits import ALGORITHMS, MAX_BEAM_WIDTH, MAX_SWEEPS, MAX_THREADS, MAX_WINDOW
from kalep_receiver.equalization.normal_equations import Structure
from kalep_signal.checks import check_choice, check_integer, check_vector
from kalep_signal.modulation import Modulation

_MILD_LOSS_DB, _CIRCULAR_LOSS_DB = 1.2, 2.2
_TURBO_ALPHAS = (0.9, 0.9)  # with a decoder to lean on, two strong sweeps do best
SCHEDULE_A_ALPHAS = tuple(np.geomspace(0.003, 0.3, 20).tolist())  # all messages change at once, so by little


@dataclass(frozen=True)
class Tuning:
    """What the user chose. None leaves a choice to the link; an algorithm ignores options that it does not have."""

    algorithm: str = "ep"
    sweeps: int | None = None
    alphas: Sequence[float] | None = None
    window: int | None = None
    overlap: int | None = None
    beam_width: int | None = None
    threads: int | None = None
    for_decoder: bool = False  # the LLRs go into a turbo loop, and priors come back

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, ALGORITHMS)
        ranges = {
            "sweeps": (1, MAX_SWEEPS),
            "window": (1, MAX_WINDOW),
            "overlap": (0, MAX_WINDOW),
            "beam_width": (1, MAX_BEAM_WIDTH),
            "threads": (1, MAX_THREADS),
        }
        for name, (low, high) in ranges.items():
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), low, high)
        if self.alphas is not None:
            alphas = check_vector("alphas", self.alphas, real=True)
            if not 1 <= len(alphas) <= MAX_SWEEPS or alphas.min() < 0 or alphas.max() > 1:
                raise ValueError(f"alphas must be 1 to {MAX_SWEEPS} numbers, each from 0 to 1")

    @property
    def needs_audit(self) -> bool:
        return self.algorithm not in ("beam", "bcjr")

    def for_turbo(self) -> "Tuning":
        return dataclasses.replace(self, alphas=_TURBO_ALPHAS if self.alphas is None else self.alphas, for_decoder=True)

    def alphabet_for(self, modulation: Modulation, dfe_loss_db: float) -> Alphabet:
        """Square QAM can be complex variables, at half the work, or I and Q in turn.

        A search has far fewer branches with the second. EP gains by it under strong interference, and where priors
        are surer of one axis than of the other.
        """
        if modulation.levels is None or modulation.dimensions == 1:
            return Alphabet.whole(modulation)
        is_mild = self.algorithm == "lmmse" or (self.algorithm == "ep" and dfe_loss_db < _CIRCULAR_LOSS_DB)
        return Alphabet(GRID, modulation.levels) if is_mild and not self.for_decoder else Alphabet.axis(modulation, 2)

    def alphas_for(self, structure: Structure) -> np.ndarray:
        """One alpha a sweep. `sweeps` cuts the sequence short, or repeats its last value."""
        if self.algorithm == "lmmse":
            return np.zeros(1)
        default = SCHEDULE_A_ALPHAS if self.algorithm == "ep-a" else default_alphas(structure)
        alphas = np.array(default if self.alphas is None else self.alphas, float)
        return alphas[np.minimum(np.arange(self.sweeps or len(alphas)), len(alphas) - 1)]

    def overlap_for(self, structure: Structure) -> int:
        if self.overlap is not None:
            return self.overlap
        least = 16 if structure.alphabet.point_bits == 1 else 40  # levels that lie closer feel a fainter edge
        if self.algorithm in ("bcjr", "dfe"):  # these are references, so exactness comes first
            least = 64
        if self._is_deep(structure):  # errors recur with each late echo
            least = round(24 * structure.depth)
        return max(least, 2 * structure.memory, min(structure.reach, 1024 if structure.recursive else 128))

    def _is_deep(self, structure: Structure) -> bool:
        """Whether a search must keep many doubts open while it waits for their echoes."""
        return self.algorithm == "beam" and structure.depth * structure.bits_per_symbol > 12

    def window_for(self, structure: Structure) -> int:
        """Long enough that overlap costs little, short enough to stay in cache and to keep a slow link prompt."""
        return self.window or max(
            384 if structure.memory < 10 else 768, 6 * (self.overlap_for(structure) + structure.memory)
        )

    def beam_width_for(self, structure: Structure) -> int:
        if self.beam_width and self.algorithm == "beam":
            return self.beam_width
        is_easy = structure.memory <= 4 and structure.bits_per_symbol == 1 and not structure.recursive
        is_easy |= structure.is_estimated and structure.memory <= 4 and structure.dfe_loss_db < _MILD_LOSS_DB
        width = 4 if is_easy and not self.for_decoder else 8
        doublings = (structure.dfe_loss_db > 8) + (structure.dfe_loss_db > 10 and structure.alphabet.bits > 1)
        doublings += 2 * self._is_deep(structure)
        return min(width << doublings, 32)


def llr_limit(dfe_loss_db: float, algorithm: str) -> float:
    """The largest equalizer LLR that the decoder believes.

    Under strong interference, algorithms that commit to decisions are sometimes sure and wrong. Unclipped, those
    LLRs lock errors in, and more iterations make matters worse.
    """
    return 10.0 if algorithm in ("lmmse", "bcjr", "beam") else float(np.interp(dfe_loss_db, [1.0, 2.0], [10.0, 4.0]))


def default_alphas(structure: Structure) -> np.ndarray:
    """More sweeps gain nothing. The higher the SNR, the more an early wrong guess sticks, so the gentler the start."""
    alphabet = structure.alphabet
    energy = np.mean(np.abs(alphabet.points) ** 2) / (2 if np.iscomplexobj(alphabet.points) else 1)  # of one axis
    margin_db = 10 * math.log10(structure.snr * alphabet.least_distance**2 / 4 / energy)
    return np.array([np.interp(margin_db, [16, 20], [0.1, 0.03]), 0.35, 0.6, 0.5])
