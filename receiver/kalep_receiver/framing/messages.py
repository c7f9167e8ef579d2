"""Cuts messages out of a signal's bits: at their words, or else where the bits stop being decodable."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kalep_receiver.decoding.turbo import Decoded
from kalep_signal.messages import MessageFormat, find_word

_WINDOW, _WINDOW_ERRORS = 64, 2.0  # a window with more expected errors is not decodable
_SURE_LLR = 5.0
_KEPT = 2 * _WINDOW  # enough for a word as well
_MAX_HELD = 1 << 16


class Cut(NamedTuple):
    offset: int
    llr: np.ndarray
    is_first: bool
    has_start: bool  # the message was heard from its beginning
    is_last: bool = False
    has_end: bool = False


class _Held(NamedTuple):
    offset: int
    llr: np.ndarray


class Cutter:
    """Where messages have a start word, the transmission goes on between them, and zeros outside them are idle."""

    def __init__(self, message: MessageFormat, is_joined: bool, unit: int = 1, is_bare: bool = False) -> None:
        """It cuts only between units of so many bits. A bare signal has no frames or code, and ends in erased bits."""
        self._is_bare, self._kept = is_bare, 0 if is_bare else _KEPT
        self._message, self._unit, self._idles = message, unit, len(message.start_word) > 0
        self._held: _Held | None = None
        self._is_inside = self._has_start = not (is_joined or self._idles)
        self._is_first, self.is_over = True, False
        self._origin = 0  # the bit from which bytes count

    def process(self, decoded: Decoded | None, final: bool = False) -> Iterator[Cut]:
        """Bits that a gap in the signal left out count as erased."""
        if decoded and not self.is_over:
            offset, llr = self._held or (decoded.offset, decoded.llr[:0])
            gap = np.zeros(max(decoded.offset - offset - len(llr), 0), np.float32)
            self._held = _Held(offset, np.concatenate([llr, gap, decoded.llr]))
        while self._held and not self.is_over and (self._is_inside or self._begin(self._held, final)):
            offset, llr = self._held
            words = self._message.end_word, self._message.start_word
            found = [(place, word) for word in words if (place := find_word(llr < 0, word)) is not None]
            if not found:
                stop = self._useful_until(llr)
                stop += -(offset - self._origin + stop) % 8 * (self._idles and stop > 0)
                stop = stop if final else min(max(stop, len(llr) - _MAX_HELD), len(llr) - self._kept)
                stop -= stop % self._unit
                if stop > 0 or final:
                    yield self._cut(stop, is_last=final)
                return
            place, word = min(found, key=lambda each: each[0])
            yield self._cut(place, is_last=True, has_end=word is words[0])
            self._drop(len(word) if word is words[0] else 0)
            self.is_over = not self._idles

    def _begin(self, held: _Held, final: bool) -> bool:
        offset, llr = held
        # Zeros from before the first frame are what the transmitter's interleaver started with.
        useful = np.flatnonzero(self._useful(llr) & ((llr < 0) | (offset + np.arange(len(llr)) >= 0)))
        if not len(useful) or (useful[0] > len(llr) - self._kept and not final):
            self._drop(max(len(llr) - 2 * _KEPT, 0))
            return False
        first, word = int(useful[0]), self._message.start_word
        near = max(first - len(word), 0)
        place = find_word(llr[near : first + 2 * len(word)] < 0, word)
        self._is_inside = self._is_first = True
        self._has_start = place is not None
        if place is not None:
            first = near + place + len(word)
        elif self._idles and (np.abs(llr[max(first - 8, 0) : first]) > _SURE_LLR).all():
            first = max(first - (offset + first) % 8, 0)
        first += -(offset + first) % self._unit
        self._origin = offset + first if self._has_start else 0
        self._drop(first)
        return True

    def _useful_until(self, llr: np.ndarray) -> int:
        """Nearly always the last few windows settle that."""
        tail = llr[-4 * _WINDOW :]
        if (stop := int(np.flatnonzero(self._useful(tail)).max(initial=-1)) + 1) > _WINDOW:
            return len(llr) - len(tail) + stop
        return int(np.flatnonzero(self._useful(llr)).max(initial=-1)) + 1

    def _useful(self, llr: np.ndarray) -> np.ndarray:
        """The bits that are sure, lie in a decodable window, and cannot be idle."""
        if self._is_bare:
            return llr != 0
        if len(llr) < _WINDOW:
            return np.zeros(len(llr), bool)
        errors = np.cumsum(np.r_[0, 1 / (1 + np.exp(np.abs(llr).clip(max=30), dtype=float))])
        is_decodable = np.convolve(errors[_WINDOW:] - errors[:-_WINDOW] < _WINDOW_ERRORS, np.ones(_WINDOW)) > 0
        return is_decodable & ((-llr if self._idles else np.abs(llr)) > _SURE_LLR)

    def _cut(self, count: int, is_last: bool, has_end: bool = False) -> Cut:
        assert self._held
        cut = Cut(self._held.offset, self._held.llr[:count], self._is_first, self._has_start, is_last, has_end)
        self._is_first, self._is_inside = False, not is_last
        self._drop(count)
        return cut

    def _drop(self, count: int) -> None:
        assert self._held
        self._held = _Held(self._held.offset + count, self._held.llr[count:])
