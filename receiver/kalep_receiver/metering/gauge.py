"""Measures a signal's quality on excerpts of its blocks. They get rarer as it goes on, so that they cost little."""

import dataclasses
import itertools
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from kalep_receiver.acquisition.mixture import margin_of
from kalep_receiver.decoding.turbo import Decoded
from kalep_receiver.interfaces import Excerpt, TrackedBlock
from kalep_receiver.metering.error_vectors import ErrorVectors, error_vectors
from kalep_receiver.metering.quality import QualitySums
from kalep_receiver.metering.references import DecoderReference, PatternReference, Reference
from kalep_receiver.results import Decisions, Quality
from kalep_signal.patterns import Loop
from kalep_signal.waveform import Waveform

_EXCERPT_SYMBOLS = 4096
_GROWTH = 0.5  # an excerpt stands for up to this share of the symbols before it
_RAREST, _RAREST_IF_TOLD = 1 << 20, 1 << 23  # symbols; a known channel is received about eight times as fast
_UNSURE_END = 128  # symbols, that a blind receiver may have decided after a signal's end
_CLEAR_IMAGE = 2.0  # times its variance
# Powers of the error, over that which takes a symbol half way to its neighbour
_OPEN_EYE = 0.32  # a decision's edge is 2.5 deviations away
_SHUT_EYE = 0.55  # samples that are spread evenly give 0.67


class _Look(NamedTuple):
    excerpt: Excerpt
    llr: np.ndarray
    bits: range  # the sent bits that it holds
    first: int  # its first data symbol, counted in its block
    weight: int  # the symbols that it stands for; none if it is only for `latest`


class Gauge:
    """`own` is the user's test pattern, if there is one."""

    def __init__(self, own: Loop | None = None, measures_all: bool = False) -> None:
        self._own, self._measures_all = own, measures_all
        self._waveform: Waveform | None = None
        self.reset()

    def reset(self) -> None:
        self._total, self._passed, self._represented = QualitySums(), 0, 0
        self.latest: Quality | None = None
        self._wants_look, self._waveform = False, None

    @property
    def quality(self) -> Quality | None:
        """Over all that was received."""
        return self._believed(self._total)

    def refresh(self) -> None:
        """Have the next block measured for `latest`. That leaves the totals alone, which so depend on no clock."""
        self._wants_look = True

    def begin(self, waveform: Waveform, is_told_channel: bool) -> None:
        """A new signal follows."""
        self._waiting: deque[_Look] = deque()  # for the decoder
        self._by_record: defaultdict[int, QualitySums] = defaultdict(QualitySums)
        self._decoder = waveform.code and DecoderReference(waveform.code)
        if waveform is self._waveform:
            return
        self._waveform, self._modulation, pulse = waveform, waveform.modulation, waveform.pulse
        self._is_blind, self._has_records = not (is_told_channel or waveform.frame), not is_told_channel
        self._rarest = _RAREST_IF_TOLD if is_told_channel else _RAREST
        self._pattern = PatternReference(waveform, self._own, self._is_blind)
        self._pulse, self._margin = pulse, margin_of(waveform.modulation) / pulse.rails
        self._frame_data = waveform.unit_symbols if waveform.frame and not waveform.is_continuous else 0
        # Steps of the phase do not show the sender's axes, and each frame may start on others.
        self._frames_turn = bool(self._frame_data) and waveform.is_differential
        self._image_turns = _image_turns(waveform) if self._is_blind or self._frames_turn else [1]
        # A constant symbol gives so much more power than a random one.
        self._carrier_gain = float(pulse.overlap(np.arange(-pulse.delay, pulse.delay)).sum()) if pulse.is_offset else 1

    def add(self, block: TrackedBlock, llr: np.ndarray, bits: range, decoded: Decoded | None) -> None:
        """`llr` is what the equalizer alone says of the block's sent `bits`."""
        width, llr = self._modulation.bits_per_symbol, llr.ravel()
        if self._frame_data:
            self._by_record.clear()
        first, self._passed = self._passed, self._passed + len(llr) // width
        has_look = self._wants_look or self._is_due(self._passed)
        for start, stop in itertools.pairwise(self._edges(len(llr) // width) if has_look else ()):
            weight, is_due = first + stop - self._represented, self._is_due(first + stop)
            if (is_due or self._wants_look) and len(heard := np.flatnonzero(llr[width * start : width * stop])):
                data = range(start + heard[0] // width, start + heard[-1] // width + 1)  # the others are erased
                data = data[: max(len(data) - _UNSURE_END, 1)] if self._is_blind and data.stop < stop else data
                some, share = slice(width * data.start, width * data.stop), weight - (stop - start) + len(data)
                self._waiting.append(
                    _Look(block.excerpt(data), llr[some].copy(), bits[some], data.start, share * is_due)
                )
                self._represented, self._wants_look = self._represented + weight * is_due, False
        self.settle(decoded, is_final=False)

    def settle(self, decoded: Decoded | None, is_final: bool) -> None:
        """Measure the excerpts for which it is now known what was sent, or never will be."""
        if self._decoder and decoded and self._waiting:
            self._decoder.add(decoded)
        while self._waiting and (is_final or not self._decoder or self._decoder.has(self._waiting[0].bits)):
            self._measure(self._waiting.popleft())
        if self._decoder:
            self._decoder.keep_only_for(self._waiting[0].bits if self._waiting else None)

    def labelled(self, spans: list[Decisions]) -> list[Decisions]:
        """With what has been measured in the records of the latest block."""
        for number, span in enumerate(spans if self._by_record else ()):
            records = list(span.frames)
            for row in [row for row in self._by_record if row < len(records)]:
                records[row] = dataclasses.replace(records[row], quality=self._believed(self._by_record.pop(row)))
            spans[number] = span._replace(frames=tuple(records))
        return spans

    def _is_due(self, symbol: int) -> bool:
        """Whether an excerpt that ends with this one of all symbols is to be measured."""
        return self._measures_all or symbol - self._represented >= min(self._represented * _GROWTH, self._rarest)

    def _edges(self, symbols: int) -> list[int]:
        """Of the excerpts that a block offers. Each has whole frames, or lies within one."""
        frame = self._frame_data or max(symbols, 1)
        if frame <= _EXCERPT_SYMBOLS:
            return [*range(0, symbols, frame if self._frames_turn else _EXCERPT_SYMBOLS // frame * frame), symbols]
        parts = -(-frame // _EXCERPT_SYMBOLS)
        return [part * frame // parts for part in range(symbols // frame * parts + 1)]

    def _believed(self, sums: QualitySums) -> Quality | None:
        """Any samples lie near some points. If they lie no nearer than that, a blind receiver's lock may be false."""
        quality = sums.quality()
        if quality and quality.evm_reference == "decisions" and self._is_blind:
            return quality if (quality.evm_percent / 100) ** 2 < _SHUT_EYE * self._margin else None
        return quality

    def _reference(self, look: _Look) -> Reference:
        if self._decoder and (sent := self._decoder.sent(look.bits)) is not None:
            return Reference("decoder", self._modulation.modulate(sent))
        found = None if self._decoder else self._pattern.of(look.llr, look.bits.start)
        return found or Reference("decisions", self._modulation.modulate(look.llr < 0))

    def _measure(self, look: _Look) -> None:
        excerpt, reference = look.excerpt, self._reference(look)
        if (found := error_vectors(excerpt, reference.points, self._pulse)) is None:
            return
        powers = (found.errors.real**2 + found.errors.imag**2) / self._modulation.size**2
        image, frequency, rails = self._image_as_sent(found, reference), excerpt.frequency, self._pulse.rails
        noise = found.image_variance * len(powers) / rails
        # Wrong decisions lean towards what was heard, and so hide the modulator's faults.
        is_guess = reference.name == "decisions" and noise > _OPEN_EYE * self._margin

        def add(sums: QualitySums, powers: np.ndarray, weight: int) -> None:
            sums.add_errors(powers, rails, reference.name, weight, is_guess)
            sums.add_oscillators(frequency and frequency * rails, excerpt.clock_offset, weight)
            if image is not None and not is_guess:
                sums.add_image(image, weight)
            if found.leak_power is not None and not is_guess:
                sums.add_leak(found.leak_power * self._carrier_gain, found.leak_variance * self._carrier_gain, weight)

        add(latest := QualitySums(), powers, 1)
        self.latest = self._believed(latest)
        if look.weight:
            add(self._total, powers, look.weight - len(excerpt.places) + len(powers))
        if look.weight and self._has_records:
            rows = (look.first + found.chosen) // (self._frame_data or 2**62)
            for row in range(rows[0], rows[-1] + 1):
                if len(own := powers[slice(*rows.searchsorted((row, row + 1)))]):
                    add(self._by_record[row], own, len(own))

    def _image_as_sent(self, found: ErrorVectors, reference: Reference) -> complex | None:
        """Unless a pattern shows the sender's axes, a clear image is turned to agree with the earlier ones."""
        image, earlier = found.image, self._total.image
        if image is not None and reference.axes:
            return reference.axes.image_as_sent(image)
        if image is None or earlier is None or abs(image) ** 2 < _CLEAR_IMAGE * found.image_variance:
            return image
        return min((image * turn for turn in self._image_turns), key=lambda each: abs(each - earlier))


def _image_turns(waveform: Waveform) -> list[complex]:
    """The image turns twice as far as a constellation that is turned onto itself."""
    rotations = [1] if waveform.rotations is None else waveform.rotations
    return [np.exp(2j * angle) * each**2 for angle in waveform.modulation.symmetries() for each in rotations]
