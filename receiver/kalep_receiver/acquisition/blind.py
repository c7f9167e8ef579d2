"""Finds a signal with no known symbols by its power, and makes a first guess at it."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from kalep_receiver.acquisition.blind_start import guesses_at
from kalep_receiver.acquisition.power import SMOOTHED, first_level, silence_within
from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.conditioning.block_samples import extent, lags_for, periods_for
from kalep_receiver.interfaces import Detection, Mode, Presence, SymbolMap
from kalep_signal.code import RunningCode
from kalep_signal.waveform import Waveform

_BLOCKS = (4096, 9216, 1024)  # symbols of a start: the usual, then for a hard channel, then for a restless one
_SHORTEST = 400


class BlindAcquisition:
    patience, has_found = 1, False  # only its bits show that there was a signal

    def __init__(self, baseband: Baseband, waveform: Waveform, span: int, max_offset: float) -> None:
        self._baseband, self._waveform, self._max_offset, self._phases = baseband, waveform, max_offset, baseband.phases
        self._lags, self._modes = lags_for(span, baseband.phases), _modes_of(waveform)
        self.reset()

    def reset(self) -> None:
        self._cursor, self._lost_at, self._level = 0, -1, 0.0
        self._starts: Iterator[Detection] = iter(())  # those at the cursor that are still to be tried

    restart = reset

    def oldest_needed(self) -> float:
        return self._cursor

    def search(self) -> Detection | None:
        baseband, periods = self._baseband, periods_for(_BLOCKS[1], self._lags)
        while not (detection := next(self._starts, None)):
            if self._cursor >= baseband.end or not baseband.holds(extent(self._phases, self._cursor, periods, 0.01)[1]):
                return None
            self._starts = self._starts_at_cursor()
        return detection

    def _starts_at_cursor(self) -> Iterator[Detection]:
        """The cursor moves on once all have failed."""
        stop, self._level, is_silent = first_level(self._baseband, self._cursor, _BLOCKS[0], _BLOCKS[1])
        if is_silent:
            self._cursor = stop
            return
        present = (min(stop, self._baseband.end) - self._cursor) // self._phases
        baseband, start = self._baseband.until(stop if present < _BLOCKS[1] else np.inf), self._cursor
        for length in dict.fromkeys(min(block, present) for block in _BLOCKS if present >= _SHORTEST):
            block = start - self._phases * (self._lags // 2), length, self._lags
            searches_clock = length == min(_BLOCKS[0], present)
            if guesses := guesses_at(baseband, self._waveform.modulation, *block, self._max_offset, searches_clock):
                self._began = start
                yield Detection(start, guesses[0].input.frequency, modes=self._modes, guesses=guesses)
        # What lost the last lock may lie just after its end.
        step = _SHORTEST if start == self._lost_at else _BLOCKS[0]
        self._cursor = start + self._phases * max(min(present, step), 1)

    def presence(self, start: float, stop: float, frequency: float, symbols: SymbolMap) -> Presence | None:
        if not self._baseband.holds(stop + self._phases * 2 * SMOOTHED):
            return None
        self._cursor = round(start)
        end, self._level = silence_within(self._baseband, round(start), round(stop), self._level)
        return Presence(end, end < stop)

    def resume(self, last_heard: float | None) -> None:
        if last_heard is not None:  # it moves on in any case, so that a bad start is not made again
            self._cursor, self._starts = max(round(last_heard), self._began + self._phases * _SHORTEST), iter(())
            self._lost_at = self._cursor


def _modes_of(waveform: Waveform) -> tuple[Mode, ...]:
    """A decoder must find the constellation's rotation, and where in the code's period the bits begin."""
    code, modulation = waveform.code, waveform.modulation
    if not isinstance(code, RunningCode):
        return (Mode(waveform),)
    angles, inverted = modulation.symmetries(), modulation.relabelled(np.pi)
    inverts = inverted is not None and (modulation.labels[inverted] != modulation.labels).all()
    if inverts and all(polynomial.bit_count() % 2 for polynomial in code.encoder.polynomials):
        angles = [angle for angle in angles if angle < 3]  # the complement of a code word is one too
    group = code.sent_bits // math.gcd(code.sent_bits, code.steps)
    rotated = (dataclasses.replace(waveform, rotations=np.exp([1j * angle])) for angle in angles)
    return tuple(Mode(each, skipped) for each in rotated for skipped in range(group))
