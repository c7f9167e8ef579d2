"""Finds the transmissions in a stream, tells their modes, and follows each to its end."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kalep_receiver.conditioning.sampling import Sampler
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.continuous.cutting import Cut
from kalep_receiver.continuous.openings import OpeningReader
from kalep_receiver.continuous.pieces import Pieces
from kalep_receiver.continuous.presence import was_on_before
from kalep_receiver.continuous.transmission import Reading, Transmission
from kalep_receiver.continuous.trial import Trial
from kalep_receiver.estimation.inspection import PathHistory, measure
from kalep_receiver.estimation.knowledge import Layout, Opener
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.results import Measurement
from kalep_receiver.synchronization.synchronizer import Sighting, Synchronizer
from kalep_signal.waveform import Family, Preamble

log = logging.getLogger(__name__)

_PATIENCE = 3  # pieces without signal, after which a transmission has ended
_LOOK_BACK = 4096  # symbols
_CONVINCING, _PLAUSIBLE = 40.0, 12.0  # the lead of a mode while more may come, and at the end


@dataclass
class _Followed:
    preamble: Preamble
    sighting: Sighting
    pieces: Pieces
    reader: Transmission | Trial
    first_sample: int  # of its first frame
    last_heard: float  # the sample up to which it was there
    absent: int = 0


class TransmissionFinder:
    def __init__(
        self, stream: Stream, family: Family, span: int, max_offset: float, reading: Reading, announces: bool
    ) -> None:
        self._stream, self._family, self._span, self._phases = stream, family, span, stream.phases
        self._reading, self._announces = reading, announces
        self._sampler = Sampler(stream.phases, stream.pulse.rolloff)
        self._synchronizer = Synchronizer(family.sync_word, stream.phases, stream.pulse.rolloff, span, max_offset)
        self._openings = OpeningReader(family.preambles, len(family.sync_word), stream.phases, span)
        self._repeats = not len(family.preambles[0].symbols)  # each frame has the anchor
        self.latest: Segment | None = None
        self.paths, self.has_found = PathHistory(), False
        self.reset()

    def reset(self) -> None:
        self._cursor = self._earliest = -self._phases * self._span
        self._sightings: list[Sighting] = []
        self._followed: _Followed | None = None
        self.locked = False

    def cuts(self) -> Iterator[tuple[Cut, int]]:
        """What the samples so far complete, with the first sample of its transmission."""
        stream = self._stream
        while True:
            if followed := self._followed:
                until = followed.pieces.sighting_at(followed.pieces.stop).start
                if not stream.holds(followed.pieces.reach) or not (self._repeats or self._search(until)):
                    break
                yield from ((cut, followed.first_sample) for cut in self._follow(followed, until))
            elif self._search(np.inf) and self._sightings:
                if not stream.holds(
                    self._sightings[0].start + self._phases * (self._openings.length + 2 * self._span + 8)
                ):
                    break
                self._acquire(self._sightings.pop(0))
            else:
                break
        stream.drop_before(round(self._oldest_start()) - self._synchronizer.margin - self._phases * (_LOOK_BACK + 1024))

    def measure(self) -> Measurement | None:
        return measure(self.latest, self._stream) if self.latest else None

    def _oldest_start(self) -> float:
        starts = [each.start for each in self._sightings]
        if followed := self._followed:
            trial = followed.reader.start if isinstance(followed.reader, Trial) else None
            starts.append(trial.start if trial else followed.last_heard)
        return min(starts if followed and self._repeats else [*starts, self._cursor])

    def _search(self, until: float) -> bool:
        """Up to the first sighting or this sample. False if that needs more samples."""
        stream, synchronizer = self._stream, self._synchronizer
        while not self._sightings and self._cursor < until and not (stream.has_ended and self._cursor >= stream.end):
            if not stream.holds(self._cursor + synchronizer.reach):
                return False
            self._sightings = [each for each in synchronizer.search(stream.samples, self._cursor, 0) if each.is_sure]
            self._cursor += synchronizer.stride
        return True

    def _acquire(self, sighting: Sighting) -> None:
        preamble: Preamble | None = self._family.preambles[0]
        if len(self._family.preambles) > 1:
            first = sighting.start - self._openings.reach
            count = self._phases * (self._openings.length + 2 * self._span)
            samples = self._synchronizer.matched(self._stream.samples, first, count)
            preamble = self._openings.read(
                samples * np.exp(-2j * np.pi * sighting.frequency / self._phases * np.arange(count))
            )
        # The search notches out lines. A signal that repeats is all lines, and then echoes in the silence before it.
        if preamble is None or not self._has_anchor(sighting):
            return
        self._cursor, self._sightings = round(sighting.start) + self._phases * len(preamble.symbols), []
        self.has_found = True
        if preamble.modes:
            self._begin(preamble, self._first_frame(sighting, preamble) if self._repeats else sighting)
        elif self._announces:
            log.warning(
                "skipping a message at sample %d: kalep cannot receive %s", self._input(sighting), preamble.name
            )

    def _first_frame(self, sighting: Sighting, preamble: Preamble) -> Sighting:
        """The search finds a strong frame, which need not be the first."""
        frame = preamble.modes[0].frame
        assert frame is not None
        for _ in range(_LOOK_BACK // frame.length):
            earlier = sighting._replace(start=sighting.start - self._phases * frame.length)
            if earlier.start < self._earliest or not self._has_anchor(earlier):
                break
            sighting = earlier
        return sighting

    def _has_anchor(self, sighting: Sighting) -> bool:
        frame = self._family.preambles[0].modes[0].frame if self._repeats else None
        known = self._family.sync_word[: frame.sync_word.stop if frame else None]
        return self._synchronizer.is_present(self._stream.samples, sighting.start, sighting.frequency, known)

    def _begin(self, preamble: Preamble, sighting: Sighting) -> None:
        mode = preamble.modes[0]
        assert mode.frame is not None
        # A recording may start within a frame, whose later bits are still of use.
        is_second = self._repeats and 32 < sighting.start / self._phases < mode.frame.length <= 512
        is_second = is_second and was_on_before(self._stream, self._synchronizer, sighting, Layout.of(mode).known)
        lead = mode.frame.length if is_second else 0
        opener = Opener(mode.modulation, self._sampler, self._span)
        pieces = Pieces(self._stream, self._synchronizer, opener, mode, preamble.symbols, sighting, lead)
        reader: Transmission | Trial
        if len(preamble.modes) > 1:
            reader = Trial(preamble.modes, self._reading.tuning.threads)
        else:
            reader = Transmission(pieces, mode, self._reading, is_joined=self._repeats)
            if self._announces and mode.name:
                log.info("receiving %s, from sample %d", mode.name, self._input(sighting))
        self._followed = _Followed(
            preamble, sighting, pieces, reader, self._input(pieces.sighting_at(0)), sighting.start
        )

    def _follow(self, followed: _Followed, until: float) -> Iterator[Cut]:
        pieces, reader, stream = followed.pieces, followed.reader, self._stream
        limit = min((each.start - self._phases * self._span for each in self._sightings), default=np.inf)
        start, opened = pieces.sighting_at(pieces.position), pieces.open(limit)
        if not opened and pieces.low == pieces.position:  # the sighting was false
            self._followed, self._cursor = None, round(followed.sighting.start) + self._phases * self._span
            self._earliest, self._sightings = self._cursor, []
            return
        segment = opened[0] if opened else None
        symbols = range(pieces.position - pieces.low, pieces.stop - pieces.low)
        if isinstance(reader, Trial):
            data_symbols = pieces.data_before(pieces.stop) - pieces.data_before(pieces.position)
            reader.add(start if pieces.position else followed.sighting, segment, symbols, data_symbols)
        if segment:
            self.latest, followed.last_heard = segment, min(until, pieces.signal_end)
        if isinstance(reader, Transmission):
            yield from reader.add(opened)
        if segment:
            self.paths.add(segment, symbols)
        pieces.close(segment)
        followed.absent = 0 if segment else followed.absent + 1

        has_ended = limit < until or followed.absent >= _PATIENCE or (stream.has_ended and until >= stream.end)
        self.locked = bool(segment) and isinstance(reader, Transmission) and (stream.has_ended or not reader.is_over)
        if isinstance(reader, Trial):
            if reader.start and (mode := reader.winner(_PLAUSIBLE if has_ended else _CONVINCING)):
                return self._begin(followed.preamble._replace(modes=(mode,)), reader.start)
            if has_ended and self._announces:
                cause = "is idle, or too short or weak to show its mode; give --bit-rate and --interleave"
                log.warning("the signal from sample %d on %s", followed.first_sample, cause)
        elif has_ended := has_ended or reader.is_over:
            yield from reader.finish()
        if has_ended:
            self._followed = None
            if self._repeats:
                self._cursor = self._earliest = round(followed.last_heard) - self._phases * self._span

    def _input(self, sighting: Sighting) -> int:
        return self._stream.input_sample(sighting.start)
