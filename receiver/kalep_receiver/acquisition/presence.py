"""Where a signal with known symbols is on. A model that is fitted to silence decodes it, and is sure of the result."""

import numpy as np

from kalep_receiver.acquisition.synchronizer import Synchronizer
from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.conditioning.levels import find_step
from kalep_receiver.sums import mean_power

_WINDOW, _LAST = 256, 48  # symbols
_ENOUGH_KNOWN, _FURTHEST = 64, 2048  # the last known symbols that are checked, and how far back they may lie
_SAME_POWER = 0.7
_SWITCHED_OFF = 0.6  # of the amplitude


class KnownSymbols:
    """Those of a signal that should have its symbol 0 at the sample `start`. Data symbols are 0."""

    def __init__(
        self, baseband: Baseband, synchronizer: Synchronizer, start: float, frequency: float, known: np.ndarray
    ) -> None:
        self._baseband, self._synchronizer, self._frequency, self._known = baseband, synchronizer, frequency, known
        self._start = start

    def _sample_of(self, symbol: int) -> float:
        return self._start + self._baseband.phases * symbol

    def _power(self, first: int, stop: int) -> float:
        samples = self._baseband.samples.read(round(self._sample_of(first)), round(self._sample_of(stop)))
        return mean_power(samples)

    def are_there(self, first: int, stop: int, in_place: bool = False) -> bool:
        samples, known = self._baseband.samples, self._known[first:stop]
        return self._synchronizer.is_present(samples, self._sample_of(first), self._frequency, known, in_place)

    def reach_the_end(self) -> bool:
        """Whether the last few are there."""
        known = np.flatnonzero(self._known[-_FURTHEST:])[-_ENOUGH_KNOWN:]
        first = max(len(self._known) - _FURTHEST, 0) + int(known.min(initial=2**31))
        return self.are_there(first, len(self._known))

    def show_frame(self, sync_word: range) -> bool:
        """Whether these are a frame, though its sync word may lie in a fade.

        Probes repeat, so a part of them also matches a frame that starts elsewhere. Here they must fill both halves.
        """
        length = len(self._known)
        if np.count_nonzero(self._known) < 2 * len(sync_word):
            return False
        middle = (sync_word.stop + length) // 2
        return self.are_there(0, middle) and self.are_there(middle, length)

    def lead_into_next(self, sync_word: range) -> bool:
        """Whether a frame that was not found had a reason for that, and ends where the one that was found begins."""
        is_weak = self._power(sync_word.start, sync_word.stop) < _SAME_POWER * self._power(0, len(self._known))
        return is_weak and self.reach_the_end()

    def began_earlier(self) -> bool:
        """Of a frame that the start of the input cuts: whether the signal was on from there."""
        length, first = len(self._known), -int(self._start) // self._baseband.phases + 1
        is_as_strong = self._power(first, length) > _SAME_POWER * self._power(length, 2 * length - first)
        return is_as_strong or self.are_there(0, length)

    def end_of_signal(self) -> float:
        """The sample at which they stop, or infinity. The known symbols tell whether they do, and the power where."""
        stop = length = len(self._known)
        if self._power(length - _LAST, length) > _SAME_POWER * self._power(0, length):
            return np.inf
        while stop >= 2 * _WINDOW and not self.are_there(stop - _WINDOW, stop):
            stop -= _WINDOW
        first, last, phases = max(stop - 2 * _WINDOW, 0), min(stop + _WINDOW, length), self._baseband.phases
        samples = self._synchronizer.matched(self._baseband.samples, self._sample_of(first), phases * (last - first))
        sizes = np.abs(samples).clip(min=0.1 * samples.std())  # so that the stream's own end is no larger step
        step = find_step(sizes.reshape(-1, phases).T, 0, 3 * _WINDOW)
        if step and step[1] < _SWITCHED_OFF:
            return self._sample_of(first + step[0])
        return self._sample_of(stop) if stop < length else np.inf
