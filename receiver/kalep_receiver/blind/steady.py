"""Pieces of a signal whose channel stands still, at little more than the cost of a known channel.

With no preamble to correct them, the carrier and the clock follow the decisions: straight lines are fitted to the
errors in phase and in time over a *group* of pieces, and hold for the next, which may be twice as long. So a group's
pieces can be equalized together or one by one, with the same result. The first that does not fit ends the run.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from kalep_receiver.blind.pieces import SYMBOLS
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.continuous.pieces import MARGIN
from kalep_receiver.decoding.running import Piece
from kalep_receiver.decoding.turbo import trust_in
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation import steady_rows, sums
from kalep_receiver.estimation.deciding import Decider
from kalep_receiver.estimation.held import FitTest, HeldChannel, Track
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.lanes.vector import LANES
from kalep_receiver.lanes.windows import even_window
from kalep_receiver.results import Measurement

_MOST_LEAD = 768  # symbols; the stream keeps little more
_LARGEST_GROUP = 8
_RAMP = np.linspace(0, 1, 2 * SYMBOLS, dtype=np.float32)
_NO_TURNS = np.ones(1, np.complex64)  # with them, the kernels are those of the other steady runs
_MILD_LOSS_DB = 2.0  # up to which `ep` decides about as well as `beam`
_MAX_DOUBT = 0.05  # of the symbols; with more, wrong decisions would hide a misfit
_MAX_BEND = 0.003  # of the noise: what the carrier's departure from a straight line may add
_LEAST_POWER = 0.3  # of the signal's; on a channel with a null, some symbols would explain silence


def stands_still(segment: Segment) -> bool:
    phases, times = segment.carrier.phases, np.linspace(-1, 1, segment.blocks)
    bend = np.var(phases - times * (times @ phases) / (times @ times))
    is_clean = segment.symbols.doubt() < _MAX_DOUBT and not segment.recording.steps
    return bool(is_clean and bend * segment.power < _MAX_BEND * segment.noise.density)


class SteadyPieces:
    """Up to `most` pieces. `decided` are the symbols of the margin before the next, and `track` is at their first."""

    def __init__(self, held: HeldChannel, decider: Decider, decided: np.ndarray, seen: Measurement, most: int) -> None:
        self.held, self.track, self.decided, self.seen, self.left = held, held.first_track, decided, seen, most
        self._modulation, self._snr_db = decider.modulation, seen.snr_db
        beam = Tuning("beam", threads=decider.tuning.threads)
        self._equalizers = [held.equalizer(decider.tuning, _NO_TURNS)]  # the first one's decisions move the track
        is_mild = decider.tuning.algorithm == "ep" and self._equalizers[0][1].structure.dfe_loss_db < _MILD_LOSS_DB
        if decider.tuning != beam and not is_mild:
            self._equalizers.insert(0, held.equalizer(beam, _NO_TURNS))
        detectors = [detector for _, detector in self._equalizers]
        self._trust = trust_in(detectors[-1].structure.dfe_loss_db, decider.tuning.algorithm)
        self._lead = max(MARGIN, *(each.before + each.structure.memory for each in detectors))
        self._size = self._lead + SYMBOLS + max(each.after for each in detectors)
        self._test, self._has_phase, self._has_failed = FitTest(SYMBOLS, held.is_real), False, False
        self._responses = np.array([np.pad(held.taps, 1), held.filter.slope], np.complex64)
        self._group, self._lines = 1, _Lines(held.noise)

    @property
    def reach(self) -> int:
        """The sample up to which the next piece reads."""
        return self._read_by(self.track)[1]

    def receive(self, stream: Stream, bits: range) -> Iterator[Piece]:
        """Some pieces, of which the first has these bits. If there are none, the next needs the whole model."""
        if self._has_failed or not self.left or not self._is_readable(stream, self.track):
            return
        if not self._has_phase:
            self._find_phase(stream)
        tracks: list[Track] = []
        track = self.track
        while len(tracks) < self._group - self._lines.pieces and self._is_readable(stream, track):
            tracks.append(track)
            track = self._advanced(track)
        rows = np.array([self._row(stream, track) for track in tracks])
        llrs = [self._equalize(number, rows) for number in range(len(self._equalizers))]
        for row, surest, llr in zip(rows, llrs[0], llrs[-1], strict=True):
            symbols = np.concatenate([self.decided, self._modulation.modulate(surest < 0)], dtype=np.complex64)
            if not self._follow(stream, row[self._lead - 1 :][:SYMBOLS], symbols):
                self._has_failed = True
                return
            self.decided, self.left = symbols[-MARGIN:], self.left - 1
            by_beam = surest.view if len(llrs) > 1 else None
            yield Piece(bits, llr, self._trust, bits, functools.partial(self._equalize_again, row), by_beam)
            bits = range(bits.stop, bits.stop + len(bits))

    def _advanced(self, track: Track) -> Track:
        start, stretch, phase, turn = track
        return Track(
            start + self.held.phases * (1 + stretch) * SYMBOLS, stretch, (phase + turn * SYMBOLS) % math.tau, turn
        )

    def _read_by(self, track: Track) -> tuple[float, int]:
        """The samples of a row."""
        step, filter = self.held.phases * (1 + track.stretch), self.held.filter
        first = track.start + filter.first + step * (MARGIN - self._lead)
        return first, int(first + step * self._size) + filter.table.shape[2] * LANES // 2 + 1

    def _is_readable(self, stream: Stream, track: Track) -> bool:
        first, stop = self._read_by(track)
        return self._lead <= _MOST_LEAD and stop <= stream.end and not stream.erased.between(int(first), stop).any()

    def _row(self, stream: Stream, track: Track) -> np.ndarray:
        """A piece and its margins, behind the filter."""
        samples, row = stream.samples, np.empty(self._size, np.complex64)
        clock = self._read_by(track)[0], self.held.phases * (1 + track.stretch)
        carrier = track.phase + track.turn * (MARGIN - self._lead), track.turn
        parts = samples.samples().view(np.float32)
        steady_rows.filter_row(parts, samples.start, self.held.filter.table, *clock, *carrier, row)
        return row

    def _find_phase(self, stream: Stream) -> None:
        """From the symbols before the first piece."""
        row = self._row(stream, self.track)
        expected = np.convolve(self.decided, self.held.taps, "valid")
        phase = np.angle(np.vdot(expected, row[self._lead - len(expected) : self._lead]))
        self.track, self._has_phase = self.track._replace(phase=float(phase)), True

    def _equalize(self, number: int, rows: np.ndarray, prior: np.ndarray | None = None) -> np.ndarray:
        channel, detector = self._equalizers[number]
        [model] = channel.models(channel.observe(rows.ravel()), origin=1)
        starts = self._lead + self._size * np.arange(len(rows))
        window = even_window(SYMBOLS, detector.window * 2 // 3)  # the usual one then fills the lanes of a vector
        return detector.detect(model, starts, SYMBOLS, prior, window).llr

    def _equalize_again(self, row: np.ndarray, prior: np.ndarray) -> np.ndarray:
        return self._equalize(-1, row[None], prior)[0]

    def _follow(self, stream: Stream, samples: np.ndarray, symbols: np.ndarray) -> bool:
        """Move the track past this piece, if the symbols explain its samples."""
        held = self.held
        expected, slope = sums.convolve(self._responses, symbols[MARGIN + 1 - self._responses.shape[1] :], SYMBOLS)
        left = samples - expected
        powers = sums.block_powers(np.concatenate([left, samples])[None])
        misfits, levels = powers.reshape(2, -1, steady_rows.RUN // sums.BLOCK).mean(axis=2)
        misfit = float(misfits.mean()) / held.noise
        is_on = levels.min() > _LEAST_POWER * np.vdot(held.taps, held.taps).real
        if not (is_on and self._test.passes(misfit, float(misfits.max()) / held.noise)):
            return False
        first_sample = stream.input_sample(self.track.start + held.phases * held.peak)
        self.track = self._advanced(self.track)
        self._lines.add(left, expected, slope)
        if self._lines.pieces == self._group:
            self.track = self._lines.corrected(self.track, held.phases)
            self._lines = _Lines(held.noise)
            self._group = min(2 * self._group, _LARGEST_GROUP, self.left - 1) or 1
        snr_db = self._snr_db + 10 * math.log10(self._test.usual / max(misfit, 1e-3))
        self.seen = self.seen._replace(first_sample=first_sample, snr_db=snr_db, frequency_offset=self.track.frequency)
        return True


class _Lines:
    """Least squares for the errors in phase and in time, and for how much each grows in a piece."""

    def __init__(self, noise: float) -> None:
        self.pieces, self._gram, self._matched = 0, noise * np.eye(4), np.zeros(4)

    def add(self, left: np.ndarray, expected: np.ndarray, slope: np.ndarray) -> None:
        shapes = np.array([1j * expected, slope]).view(np.float32)
        shapes = np.concatenate([shapes, shapes * (_RAMP + self.pieces)])
        self._gram = self._gram + shapes @ shapes.T
        self._matched = self._matched + shapes @ left.view(np.float32)
        self.pieces += 1

    def corrected(self, track: Track, phases: int) -> Track:
        """For the track at the margin before the next piece."""
        ahead, late, turning, slowing = np.linalg.solve(self._gram, self._matched).tolist()
        time = self.pieces - MARGIN / SYMBOLS
        return Track(
            track.start + phases * (late + slowing * time),
            track.stretch + slowing / SYMBOLS,
            track.phase + ahead + turning * time,
            track.turn + turning / SYMBOLS,
        )
