"""An equalizer's options, and the defaults that suit a link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kalep_receiver.equalization.limits import ALGORITHMS, MAX_BEAM_WIDTH, MAX_SWEEPS, MAX_THREADS, MAX_WINDOW
from kalep_receiver.equalization.normal_equations import Structure
from kalep_signal.checks import check_choice, check_integer, check_vector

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
        least = 16 if structure.modulation.bits_per_level == 1 else 40  # levels that lie closer feel a fainter edge
        if self.algorithm in ("bcjr", "dfe"):  # these are references, so exactness comes first
            least = 64
        return max(least, 2 * structure.memory, min(structure.reach, 1024 if structure.recursive else 128))

    def window_for(self, structure: Structure) -> int:
        """Long enough that overlap costs little, short enough to stay in cache and to keep a slow link prompt."""
        return self.window or max(384, 6 * (self.overlap_for(structure) + structure.memory))

    def beam_width_for(self, structure: Structure) -> int:
        if self.beam_width and self.algorithm == "beam":
            return self.beam_width
        width = (
            4 if structure.memory <= 4 and structure.modulation.bits_per_symbol == 1 and not structure.recursive else 8
        )
        return 2 * width if structure.dfe_loss_db > 8 else width


def default_alphas(structure: Structure) -> np.ndarray:
    """More sweeps gain nothing. The higher the SNR, the more an early wrong guess sticks, so the gentler the start."""
    margin_db = 10 * math.log10(
        structure.snr * np.min(structure.modulation.levels**2) * structure.modulation.dimensions
    )
    return np.array([np.interp(margin_db, [16, 20], [0.1, 0.03]), 0.35, 0.6, 0.5])
