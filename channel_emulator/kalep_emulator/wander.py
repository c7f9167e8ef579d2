"""A carrier that drifts, and whose phase takes a random walk."""

import functools
from fractions import Fraction

import numpy as np

from kalep_emulator.pages import PAGE, phasors
from kalep_emulator.seeds import Stream, generator


class Wander:
    """exp(2 pi j (drift n^2 / 2 + step W(n))) at sample n, where W is a random walk from 0 in steps of unit variance.

    W is drawn at the pages' edges first, by bisection, so a stream can start anywhere without walking there.
    """

    def __init__(self, drift: float, step_turns: float, seed: int) -> None:
        self._drift, self._step_turns, self._seed = drift, step_turns, seed
        self._anchor = functools.lru_cache(256)(self._draw_anchor)

    def page(self, number: int) -> np.ndarray:
        turns = self._chirp(number * PAGE)
        return phasors(turns + self._step_turns * self._walk(number) if self._step_turns else turns)

    def _chirp(self, start: int) -> np.ndarray:
        drift, offsets = Fraction(self._drift), np.arange(PAGE)
        phase, frequency = float(drift * start**2 / 2 % 1), float(drift * start % 1)
        return phase + offsets * (frequency + self._drift / 2 * offsets)

    def _walk(self, number: int) -> np.ndarray:
        """A Brownian bridge between the page's two anchors."""
        steps = generator(self._seed, Stream.PHASE_STEPS, number).standard_normal(PAGE)
        first, last = self._anchor(number), self._anchor(number + 1)
        steps += (last - first) / PAGE - steps.mean()
        return first + np.cumsum(steps) - steps

    def _draw_anchor(self, number: int) -> float:
        """W at the start of a page: a step on from the power of two before, or else between two coarser anchors."""
        if not number:
            return 0.0
        draw = generator(self._seed, Stream.PHASE_ANCHORS, number).standard_normal()
        gap = number & -number
        if number == gap:
            return self._anchor(number // 2) + draw * (PAGE * (number - number // 2)) ** 0.5
        return (self._anchor(number - gap) + self._anchor(number + gap)) / 2 + draw * (PAGE * gap / 2) ** 0.5
