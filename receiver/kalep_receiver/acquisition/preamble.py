"""Finds signals by their sync word, and tells from their known symbols for how long each goes on."""

import logging

import numpy as np

from kalep_receiver.acquisition.preamble_reader import PreambleReader
from kalep_receiver.acquisition.presence import KnownSymbols
from kalep_receiver.acquisition.synchronizer import Synchronizer
from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.interfaces import Detection, Mode, Presence, SymbolMap, frame_pattern
from kalep_signal.waveform import Family, Preamble, Waveform

log = logging.getLogger(__name__)

_PATIENCE = 3  # blocks without signal, after which a continuous one has ended
_LOOK_BACK = 4096  # symbols
_OVERLAP = 512  # symbols that were received, in which the next preamble may have begun unnoticed
_ABSENT = Presence(-np.inf)


class PreambleAcquisition:
    """While a signal's known symbols are where they should be, nothing is searched."""

    def __init__(self, baseband: Baseband, family: Family, span: int, max_offset: float, announces: bool) -> None:
        self._baseband, self._family, self._phases, self._announces = baseband, family, baseband.phases, announces
        self._expect(waveform := family.preambles[0].modes[0])
        self._names_mode = len(family.preambles) > 1
        self._stands_alone, self._repeats = not waveform.is_continuous, not len(family.preambles[0].symbols)
        self._offset = self._sync_word.start * self._stands_alone  # of the symbols that are searched for
        is_one_frame = self._stands_alone and not self._names_mode
        sought = self._frame[self._offset : self._sync_word.stop] if is_one_frame else family.sync_word
        pulse = baseband.pulse
        self._synchronizer = Synchronizer(sought, self._phases, pulse.rolloff, span, max_offset, pulse.rails)
        shared = int(np.argmin(np.append(family.sync_word != 0, False)))  # symbols, with which every preamble starts
        self._reader = PreambleReader(family.preambles, shared, self._phases, span)
        self._span, self.patience = self._phases * span, 1 if self._stands_alone else _PATIENCE
        self.restart()

    def _expect(self, waveform: Waveform) -> None:
        assert waveform.frame is not None
        self._waveform, self._frame, self._sync_word = waveform, frame_pattern(waveform)[0], waveform.frame.sync_word

    def reset(self) -> None:
        self._cursor = -self._span  # no sync word that is still to be found starts before this sample
        self._found: list[Detection] = []
        self._received = self._began = float(self._cursor)  # where the last signal's blocks ended, and began

    def restart(self) -> None:
        self.has_found = False
        self.reset()

    def oldest_needed(self) -> float:
        oldest = min([self._cursor, *(each.start for each in self._found)])
        look_back = max(_LOOK_BACK, 2 * len(self._frame) * self._stands_alone)
        return oldest - self._synchronizer.margin - self._phases * look_back

    def search(self) -> Detection | None:
        while self._search(np.inf) and self._found:
            read = self._phases * self._reader.length * self._names_mode
            if not self._baseband.holds(self._found[0].start + read + 2 * self._span + 16):
                break
            found = self._found.pop(0)
            if detection := self._frame_at(found) if self._stands_alone else self._transmission_at(found):
                self._began = detection.start
                return detection
        return None

    def _search(self, until: float, for_sure: bool = False) -> bool:
        """Up to the first sync word or this sample. False if that needs more samples."""
        baseband, synchronizer = self._baseband, self._synchronizer
        # A short sync word proves little, so it is followed up whenever the frame's data can then confirm it.
        may_confirm = self._stands_alone and (self._waveform.code is not None or not synchronizer.resists_data)
        while self._cursor < min(until, baseband.end if baseband.has_ended else np.inf):
            if any(each.is_sure or not for_sure for each in self._found):
                break
            if not baseband.holds(self._cursor + synchronizer.reach):
                return False
            data_until = self._received + self._phases * self._offset if self._stands_alone else 0
            found = synchronizer.search(baseband.samples, self._cursor, data_until)
            self._found += [each for each in found if each.is_sure or may_confirm]
            self._cursor += synchronizer.stride
        return True

    def _known(self, start: float, frequency: float, known: np.ndarray) -> KnownSymbols:
        return KnownSymbols(self._baseband, self._synchronizer, start, frequency, known)

    def _frame_at(self, found: Detection) -> Detection | None:
        """With the frame before it, if that one's probes show it though its sync word was too weak."""
        start, length = found.start - self._phases * self._offset, len(self._frame)
        if start + self._phases * self._sync_word.stop > self._baseband.end and self._baseband.has_ended:
            return None
        if self._names_mode:
            return self._burst_at(found, start)
        earlier = self._known(start - self._phases * length, found.frequency, self._frame)
        has_room = found.is_sure and start - self._phases * length > self._received - self._span
        lead = length * (has_room and earlier.show_frame(self._sync_word) and earlier.lead_into_next(self._sync_word))
        return found._replace(start=start - self._phases * lead, modes=(Mode(self._waveform),), lead=lead)

    def _burst_at(self, found: Detection, start: float) -> Detection | None:
        """Unless the symbols that name its mode are clearly there, its data must confirm it."""
        if (preamble := self._preamble_at(found)) is None:
            return None
        self._expect(preamble.modes[0])
        others = np.array([each.symbols for each in self._family.preambles])
        naming = np.flatnonzero((others != preamble.symbols).any(axis=0))
        is_named = self._known(found.start, found.frequency, preamble.symbols).are_there(naming[0], naming[-1] + 1)
        return found._replace(start=start, is_sure=found.is_sure and is_named, modes=(Mode(self._waveform),))

    def _preamble_at(self, found: Detection) -> Preamble | None:
        if not self._names_mode:
            return self._family.preambles[0]
        count = self._phases * self._reader.length + 2 * self._span
        samples = self._synchronizer.matched(self._baseband.samples, found.start - self._reader.reach, count)
        return self._reader.read(samples * np.exp(-2j * np.pi * found.frequency / self._phases * np.arange(count)))

    def _transmission_at(self, found: Detection) -> Detection | None:
        preamble = self._preamble_at(found)
        # The search notches out lines. A signal that repeats is all lines, and then echoes in the silence before it.
        if preamble is None or not self._has_sync_word(found.start, found.frequency):
            return None
        self._cursor, self._found = round(found.start) + self._phases * len(preamble.symbols), []
        self.has_found = True
        if not preamble.modes:
            if self._announces:
                sample = round(self._baseband.input_time(found.start))
                log.warning("skipping a message at sample %d: kalep cannot receive %s", sample, preamble.name)
            return None
        expected = self._family.expected or preamble.modes
        modes = tuple(Mode(each, is_allowed=each in expected) for each in preamble.modes)
        found = found._replace(modes=modes, preamble=preamble.symbols, first_symbol=-len(preamble.symbols))
        return self._first_frame(found) if self._repeats else found

    def _has_sync_word(self, start: float, frequency: float) -> bool:
        stop = self._sync_word.stop if self._repeats else len(self._family.sync_word)
        return self._known(start, frequency, self._family.sync_word).are_there(0, stop)

    def _first_frame(self, found: Detection) -> Detection:
        """The search finds a strong frame, which need not be the first. And the input may start within one."""
        length, start = len(self._frame), found.start
        step = self._phases * length
        while start - step >= max(self._received - self._span, found.start - self._phases * _LOOK_BACK):
            if not self._has_sync_word(start - step, found.frequency):
                break
            start -= step
        is_second = 32 < start / self._phases < length <= 512
        lead = length if is_second and self._known(start - step, found.frequency, self._frame).began_earlier() else 0
        return found._replace(start=start - self._phases * lead, lead=lead)

    def presence(self, start: float, stop: float, frequency: float, symbols: SymbolMap) -> Presence | None:
        is_first = start < self._began + self._span
        if not is_first:
            self._pass(start)
        known = self._known(start - self._phases * symbols.own.start, frequency, symbols.known)
        if self._stands_alone and self._names_mode:  # the next frame may have another
            return Presence() if is_first else _ABSENT
        if self._stands_alone:
            is_run = len(symbols.own) > len(self._frame)  # the tracker checks each frame of a longer block
            return Presence() if is_first or is_run else self._presence_of_frame(start, frequency, known)
        is_clear = symbols.has_probes and known.reach_the_end()
        if not (is_clear or self._repeats or self._search(stop)):
            return None
        limit = min((each.start - self._span for each in self._found), default=np.inf)
        if symbols.has_probes and not (is_clear or is_first or known.are_there(symbols.own.start, symbols.own.stop)):
            return Presence(-np.inf, limit < stop)
        return Presence(min(limit, known.end_of_signal() if symbols.has_probes else np.inf), limit < stop)

    def _presence_of_frame(self, start: float, frequency: float, known: KnownSymbols) -> Presence | None:
        """Each frame needs evidence of its own: its sync word, or within a run of frames, its probes."""
        length, frame = self._phases * len(self._frame), self._known(start, frequency, self._frame)
        follows_burst = start < self._began + 1.5 * length  # a gap shorter than the span may then lie between
        if known.are_there(self._sync_word.start, self._sync_word.stop, in_place=follows_burst):
            return Presence()
        if follows_burst or not frame.show_frame(self._sync_word):
            return _ABSENT
        if not self._baseband.holds(start + length + self._phases * self._sync_word.stop + 2 * self._span + 64):
            return None
        if self._known(start + length, frequency, self._frame).are_there(self._sync_word.start, self._sync_word.stop):
            return Presence()  # between two sync words there is room for no other frame
        if not self._search(start + length - self._span, for_sure=True):
            return None
        is_displaced = any(each.is_sure and each.start < start + length - self._span for each in self._found)
        return _ABSENT if is_displaced else Presence()

    def _pass(self, position: float) -> None:
        """The signal has been received up to this sample."""
        if position < self._received + self._span:
            return
        self._received, length = position, self._phases * len(self._frame)
        if not self._stands_alone:
            self._cursor = max(self._cursor, round(position) - self._phases * _OVERLAP)
            return
        # Samples may have been dropped within the frame, and then the next starts early.
        looks_back = self._synchronizer.resists_data or position > self._began + 1.5 * length
        resumes = (
            self._phases * self._sync_word.stop - length if looks_back else self._phases * self._offset - self._span
        )
        self._cursor, self._found = round(position + resumes), []

    def resume(self, last_heard: float | None) -> None:
        if self._stands_alone:
            if last_heard is not None:
                self._pass(last_heard)
        elif last_heard is None:  # the detection was false
            self._received = self._began + 2 * self._span
            self._cursor, self._found = round(self._began + self._span), []
        elif self._repeats:
            self._received, self._cursor = last_heard, round(last_heard - self._span)
