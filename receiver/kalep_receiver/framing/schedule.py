"""Which of a signal's symbols are known, where its blocks may end, and which bits each block gives."""

import functools

import numpy as np

from kalep_receiver.interfaces import MARGIN, Detection, SymbolMap, frame_pattern

_USUAL_SYMBOLS = 2880  # of the shortest block of a continuous signal
_BLIND_SYMBOLS = (128, 4096)  # the same with no known symbols: the least, and what it is if time allows
_MOST_SYMBOLS = 1 << 17  # enough to hide Python
_MOST_S = 0.25
_SYNC_SYMBOLS = 512
_MOST_DATA_RUN = 512  # between probes that can carry the channel on their own


class Schedule:
    """Symbols count from the first frame. Blocks end on multiples of `unit`, and have `least` to `most` symbols."""

    def __init__(self, detection: Detection, symbol_rate: float | None, is_drained: bool, is_estimated: bool) -> None:
        (waveform, self._skipped, _), self._detection = detection.modes[0], detection
        self._known, self._rotations = frame_pattern(waveform)
        self._frame, self._bits, length = waveform.frame, waveform.modulation.bits_per_symbol, len(self._known)
        self._places, known = np.flatnonzero(self._rotations), np.flatnonzero(self._rotations == 0)
        self._frame_symbols = length if waveform.frame and not waveform.is_continuous else 0
        self.margin = MARGIN if is_estimated and not self._frame_symbols else 0
        self._has_probes = bool(len(known)) and np.diff(known, append=known[0] + length).max() <= _MOST_DATA_RUN
        if self._frame and self._frame_symbols:
            self._has_probes &= known[-1] > self._frame.sync_word.stop + 64

        in_time = round(min(_MOST_S * (symbol_rate or np.inf), _MOST_SYMBOLS))
        if self._frame_symbols or not is_estimated:
            self.unit = self.least = self._frame_symbols or waveform.unit_symbols
        elif self._frame:
            self.unit = self.least = _USUAL_SYMBOLS // length * length or -(-length // -(-length // _USUAL_SYMBOLS))
        else:
            self.unit, self.least = 1, int(np.clip(in_time // 2, *_BLIND_SYMBOLS))
            in_time = in_time if in_time > 4 * self.margin else self.least
        self.most = max(_MOST_SYMBOLS if is_drained else in_time, self.least, length)  # bits wait for a frame's end
        self._is_estimated, self._tiled = is_estimated, functools.lru_cache(4)(self._tile)

    def stop_after(self, position: int, symbols: int) -> int:
        """Where a block of about so many symbols ends."""
        if self._frame_symbols and position == 0:
            symbols += self._detection.lead
        stop = (position + symbols + self.unit // 4 * (position < 0)) // self.unit * self.unit
        length = len(self._known)
        if self.most == length > symbols:
            stop = min(stop, (position // length + 1) * length) if length % self.unit == 0 else stop
        return stop

    def bits(self, position: int, stop: int) -> range:
        """The sent bits of these symbols."""
        return range(*(self._skipped + self._bits * self._data_before(each) for each in (position, stop)))

    def _data_before(self, symbol: int) -> int:
        frames, place = divmod(max(symbol, 0), len(self._known))
        return frames * len(self._places) + int(np.searchsorted(self._places, place))

    def _tile(self, place: int, count: int) -> tuple[np.ndarray, ...]:
        repeats = -(-(place + count) // len(self._known))
        return tuple(np.tile(each, repeats)[place : place + count] for each in (self._known, self._rotations))

    def symbol_map(self, position: int, stop: int) -> SymbolMap:
        is_first = position == self._detection.first_symbol
        first = position if is_first else position - self.margin
        own, preamble = range(position - first, stop - first), self._detection.preamble
        count = (stop + self.margin - first) * self._is_estimated  # a known channel's equalizer needs no map
        known, rotations = self._tiled(first % len(self._known), count)
        if first < 0:
            known, rotations = known.copy(), rotations.copy()
            known[:-first], rotations[:-first] = preamble[first:][:count], 0
        sync_word = range(min(_SYNC_SYMBOLS, len(preamble) if is_first else count))
        if self._frame and not len(preamble) and (is_first or self._frame_symbols):
            lead = self._detection.lead * is_first
            sync_word = range(lead + self._frame.sync_word.start, lead + self._frame.sync_word.stop)
        elif not is_first and not self._has_probes:
            sync_word = range(self.margin)
        has_probes, is_blind = self._has_probes or stop <= 0, self._frame is None
        return SymbolMap(known, rotations, first, own, sync_word, self._frame_symbols, has_probes, is_blind)
