"""Finds a signal with no known symbols, and makes first guesses at it."""

import dataclasses
import math
from collections.abc import Generator, Iterator

import numpy as np

from kalep_receiver.acquisition.guess import Guess, Window
from kalep_receiver.acquisition.inversion import equalized_guesses
from kalep_receiver.acquisition.plain import SHORTEST, has_open_eye, plain_guess
from kalep_receiver.acquisition.power import CELL, Texture, even_until, has_changed
from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.conditioning.block_samples import extent, lags_for, periods_for
from kalep_receiver.interfaces import Detection, Mode, Presence, SymbolMap
from kalep_receiver.sums import SUBBLOCK
from kalep_signal.code import RunningCode
from kalep_signal.waveform import Waveform

_WINDOW, _HOP = 1024, 512  # symbols
_LONG_WINDOWS = (4096, 9216)  # for a weak signal or a hard channel
_LONGEST_REST, _LONGEST_REST_S = 1 << 22, 2.0  # symbols and seconds


class BlindAcquisition:
    """A short window slides along the input. Where that finds nothing, longer ones look back over the same samples.

    Input that has been searched in vain is searched ever more rarely, until it changes.
    """

    patience, has_found = 1, False  # only its bits show that there was a signal

    def __init__(
        self, baseband: Baseband, waveform: Waveform, span: int, max_offset: float, symbol_rate: float | None
    ) -> None:
        self._baseband, self._waveform, self._max_offset, self._phases = baseband, waveform, max_offset, baseband.phases
        self._lags, self._modes = lags_for(span, baseband.phases), _modes_of(waveform)
        self._longest_rest = min(_LONGEST_REST_S * (symbol_rate or np.inf), _LONGEST_REST)
        self.reset()

    def reset(self) -> None:
        self._oldest = self._began = self._heard_until = 0
        self._detections = self._search_from(0)

    restart = reset

    def oldest_needed(self) -> float:
        return self._oldest - self._phases * _HOP

    def search(self) -> Detection | None:
        return next(self._detections)

    def presence(self, start: float, stop: float, frequency: float, symbols: SymbolMap) -> Presence | None:
        """Only the tracker can tell."""
        self._oldest = max(self._oldest, round(start)) if symbols.first else self._oldest
        return Presence()

    def resume(self, last_heard: float | None) -> None:
        if last_heard is not None:  # it moves on in any case, so that a bad start is not made again
            self._oldest = self._heard_until = max(round(last_heard), self._began + self._phases * SHORTEST)
            self._detections = self._search_from(self._oldest)

    def _search_from(self, start: int) -> Iterator[Detection | None]:
        """None asks for more samples."""
        rest = 0.0
        while True:
            self._oldest = start
            length = yield from self._search_while_even(start)
            if length < _LONG_WINDOWS[-1]:
                start += self._phases * length
            else:
                start = yield from self._rest_after(start, length, rest)
                rest = min(max(4 * rest, length), self._longest_rest)

    def _search_while_even(self, start: int) -> Generator[Detection | None, None, int]:
        """Returns the symbols that it has dealt with: those before the input changes, up to the longest window."""
        baseband = self._baseband
        for passed in range(0, _LONG_WINDOWS[-1] - _WINDOW + 1, _HOP):
            latest = start + self._phases * passed
            yield from self._wait_for(latest, _WINDOW)
            count = even_until(baseband, latest, min(-((latest - baseband.end) // self._phases), _WINDOW))
            has_ended = count < _WINDOW
            if passed >= _WINDOW and not has_ended and has_changed(baseband, start, passed, _WINDOW):
                return passed - CELL
            if not passed or has_ended or passed + count in _LONG_WINDOWS:
                yield from self._detections_in(start, passed + count, has_ended, equalizes=True)
            if passed:
                yield from self._detections_in(latest, count, has_ended, equalizes=False)
            if has_ended:
                break
        return passed + count

    def _wait_for(self, start: int, symbols: int) -> Iterator[None]:
        needed = extent(self._phases, start, periods_for(symbols, self._lags), 0.01)[1]
        while start >= self._baseband.end or not self._baseband.holds(needed):
            yield None

    def _rest_after(self, start: int, length: int, rest: float) -> Generator[None, None, int]:
        """Returns the sample from which to search again: soon after `rest` symbols, or before the input changes."""
        texture, cell = Texture.of(self._baseband, start, length // CELL), self._phases * CELL
        place, left = start + self._phases * length, int(rest // CELL)
        while left:
            self._oldest = place - self._phases * _HOP
            if not (cells := min((self._baseband.end - place) // cell, left)):
                if self._baseband.has_ended:
                    break
                yield None
                continue
            lasted = texture.lasts(self._baseband, place, cells)
            place, left = place + cell * lasted, (left - cells) * (lasted == cells)
        return place - self._phases * _HOP

    def _detections_in(self, start: int, length: int, has_ended: bool, equalizes: bool) -> Iterator[Detection]:
        """Lines in the spectrum may be the data's own, so they are taken for tones only if nothing else will do."""
        if length < SHORTEST:
            return
        baseband = self._baseband.until(start + self._phases * length if has_ended else np.inf)
        window = Window(baseband, self._waveform, self._max_offset, start, length, has_ended)
        yield from self._detections_by(window, equalizes)
        if window.may_have_tones():
            yield from self._detections_by(dataclasses.replace(window, has_tones=True), equalizes)

    def _detections_by(self, window: Window, equalizes: bool) -> Iterator[Detection]:
        """An equalizer's guesses are for the whole window. They compete with the plain one if that is too."""
        plain = plain_guess(window, is_bold=equalizes)
        is_open = has_open_eye(plain, self._waveform.modulation)
        plain = self._from_its_start(plain, window) if plain and is_open else plain
        guesses = equalized_guesses(window, self._lags) if equalizes and not is_open else ()
        is_whole = plain is not None and len(plain.symbols) > window.length - SHORTEST
        if guesses:
            yield self._detection(((plain,) if plain and is_whole else ()) + guesses, window)
        if plain and not (guesses and is_whole):
            yield self._detection((plain,), window)

    def _from_its_start(self, plain: Guess, window: Window) -> Guess:
        """A burst in loud noise may have begun before the window, with too few symbols there to be found."""
        room = (window.start - self._heard_until) // self._phases
        if plain.start > window.start + self._phases * SUBBLOCK or room < 2 * SUBBLOCK:
            return plain
        for back in sorted({min(room, _HOP // 4), min(room, _HOP)}):
            wider = dataclasses.replace(window, start=window.start - self._phases * back, length=window.length + back)
            longer = plain_guess(wider, is_bold=False)
            if not longer or longer.start > plain.start or len(longer.symbols) < len(plain.symbols) + 2 * SUBBLOCK:
                break
            plain = longer
        return plain

    def _detection(self, guesses: tuple[Guess, ...], window: Window) -> Detection:
        start, length = guesses[0].start, len(guesses[0].symbols)
        stop = start + self._phases * length * (1 + guesses[0].clock_offset)
        has_ended = window.is_all or stop < window.start + self._phases * (window.length - 16)
        self._began = round(start)
        return Detection(start, 0.0, modes=self._modes, guesses=guesses, is_burst=has_ended)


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
    rotations = np.ones(1) if waveform.rotations is None else waveform.rotations
    patterns = (rotations, rotations.conj())[: waveform.pulse.rails]  # a quarter turn inverts one of OQPSK's rails
    rotated = (dataclasses.replace(waveform, rotations=each * np.exp(1j * a)) for each in patterns for a in angles)
    return tuple(Mode(each, skipped) for each in rotated for skipped in range(group))
