"""Adds up measurements of a signal's quality, and states them as a bench instrument does."""

import cmath
import math
from collections import Counter

import numpy as np

from kalep_receiver.results import Mean, Quality

_LEAST_POWER = 1e-15  # keeps the decibels of a perfect signal finite


class QualitySums:
    """Each measurement has a weight: the number of symbols that it stands for."""

    def __init__(self) -> None:
        self._error, self._true_error, self._leak, self._leak_floor, self._frequency, self._clock = (
            Mean() for _ in range(6)
        )
        self._image, self._image_weight, self._peak, self._symbols = 0j, 0.0, 0.0, 0
        self._references: Counter[str] = Counter()

    def add_errors(self, powers: np.ndarray, rails: int, reference: str, weight: int, is_guess: bool) -> None:
        """`powers` are those of the error vectors, over the constellation's mean power, for each of a symbol's `rails`.

        The reference `is_guess` if it is decisions, of which many are wrong.
        """
        self._error.add(mean := float(powers.mean()), weight)
        self._true_error.add(mean, weight * (reference != "decisions"))
        self._peak, self._symbols = max(self._peak, float(powers.max())), self._symbols + len(powers) // rails
        self._references[reference] += 0 if is_guess else weight

    def add_image(self, image: complex, weight: int) -> None:
        self._image, self._image_weight = self._image + weight * image, self._image_weight + weight

    def add_leak(self, power: float, variance: float, weight: int) -> None:
        """Noise has added the `variance` to the power."""
        self._leak.add(power - variance, weight)
        self._leak_floor.add(variance / 4, weight)

    def add_oscillators(self, frequency_offset: float | None, clock_offset: float | None, weight: int) -> None:
        for mean, value in (self._frequency, frequency_offset), (self._clock, clock_offset):
            mean.add(value or 0.0, weight * (value is not None))

    @property
    def image(self) -> complex | None:
        return self._image / self._image_weight if self._image_weight else None

    def quality(self) -> Quality | None:
        if (error := self._error.value) is None:
            return None
        reference = self._references.most_common(1)[0][0]
        error = max(error, self._true_error.value or 0) if reference != "decisions" else error  # which can only flatter
        gain_db = skew_deg = offset_db = None
        if (image := self.image) is not None:  # x + image conj(x) = (1 + image) I + j (1 - image) Q
            q_over_i = (1 - image + _LEAST_POWER) / (1 + image + _LEAST_POWER)
            gain_db, skew_deg = -20 * math.log10(abs(q_over_i)), math.degrees(cmath.phase(q_over_i))
        if (leak := self._leak.value) is not None:
            offset_db = _decibels(max(leak, self._leak_floor.value or 0))
        clock = self._clock.value
        return Quality(
            evm_percent=100 * error**0.5,
            evm_peak_percent=100 * self._peak**0.5,
            mer_db=-_decibels(error),
            evm_reference=reference,
            evm_symbols=self._symbols,
            iq_gain_db=gain_db,
            iq_skew_deg=skew_deg,
            iq_offset_db=offset_db,
            frequency_offset=self._frequency.value,
            clock_offset_ppm=clock and 1e6 * clock,
        )


def _decibels(power: float) -> float:
    return 10 * math.log10(max(power, _LEAST_POWER))
