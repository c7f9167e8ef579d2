"""Pieces of a signal whose channel stands still, at little more than the cost of a known channel.

With no preamble to correct them, the carrier and the clock follow the decisions: a straight line is fitted to each
piece's errors in phase and in time. The first piece that those lines do not explain goes to the whole model.
"""

import math

import numpy as np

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
_MAX_DOUBT = 0.05  # of the symbols; with more, wrong decisions would hide a misfit
_MAX_BEND = 0.003  # of the noise: what the carrier's departure from a straight line may add
_LEAST_POWER = 0.3  # of the signal's; on a channel with a null, some symbols would explain silence


def stands_still(segment: Segment) -> bool:
    phases, times = segment.carrier.phases, np.linspace(-1, 1, segment.blocks)
    bend = np.var(phases - times * (times @ phases) / (times @ times))
    is_clean = segment.symbols.doubt() < _MAX_DOUBT and not segment.recording.steps
    return bool(is_clean and bend * segment.power < _MAX_BEND * segment.noise.density)


class SteadyPieces:
    """`decided` are the symbols of the margin before the next piece, and `track` is at the first of those."""

    def __init__(
        self, held: HeldChannel, decider: Decider, symbols: int, decided: np.ndarray, seen: Measurement, most: int
    ) -> None:
        self.held, self.track, self.decided, self.seen, self.left = held, held.first_track, decided, seen, most
        self._modulation, self._symbols, self._snr_db = decider.modulation, symbols, seen.snr_db
        beam = Tuning("beam", threads=decider.tuning.threads)
        tunings = [beam] if decider.tuning == beam else [beam, decider.tuning]
        self._equalizers = [held.equalizer(tuning, np.ones(1, np.complex64)) for tuning in tunings]
        detectors = [detector for _, detector in self._equalizers]
        self._trust = trust_in(detectors[-1].structure.dfe_loss_db, decider.tuning.algorithm)
        self._lead = max(MARGIN, *(each.before + each.structure.memory for each in detectors))
        self._size = self._lead + symbols + max(each.after for each in detectors)
        self._test, self._has_phase = FitTest(symbols, held.is_real), False
        self._responses = np.array([np.pad(held.taps, 1), held.filter.slope], np.complex64)

    @property
    def _first_time(self) -> float:
        """Where the filter starts to read for a row's first output."""
        step = self.held.phases * (1 + self.track.stretch)
        return self.track.start + self.held.filter.first + step * (MARGIN - self._lead)

    @property
    def reach(self) -> int:
        """The sample up to which the next piece reads."""
        last = self._first_time + self.held.phases * (1 + self.track.stretch) * self._size
        return int(last) + self.held.filter.table.shape[2] * LANES // 2 + 1

    def receive(self, stream: Stream, bits: range) -> Piece | None:
        """The next piece, unless it needs the whole model."""
        is_held = self._lead <= _MOST_LEAD and self.reach <= stream.end
        if not is_held or stream.erased.between(int(self._first_time), self.reach).any():
            return None
        row = self._row(stream)
        llr = self._equalize(0, row)
        symbols = np.concatenate([self.decided, self._modulation.modulate(llr < 0)], dtype=np.complex64)
        if not self._follow(stream, row[self._lead - 1 :][: self._symbols], symbols):
            return None
        self.decided, self.left = symbols[-MARGIN:], self.left - 1
        llr = self._equalize(-1, row) if len(self._equalizers) > 1 else llr
        return Piece(bits, llr, self._trust, bits, lambda prior: self._equalize(-1, row, prior))

    def _row(self, stream: Stream) -> np.ndarray:
        """The piece and its margins, behind the filter. The first takes its phase from the symbols before it."""
        (_, stretch, phase, turn), samples, row = self.track, stream.samples, np.empty(self._size, np.complex64)
        clock = self._first_time, self.held.phases * (1 + stretch)
        carrier = phase + turn * (MARGIN - self._lead), turn
        parts = samples.samples().view(np.float32)
        steady_rows.filter_row(parts, samples.start, self.held.filter.table, *clock, *carrier, row)
        if not self._has_phase:
            expected = np.convolve(self.decided, self.held.taps, "valid")
            phase = float(np.angle(np.vdot(expected, row[self._lead - len(expected) : self._lead])))
            self.track, self._has_phase = self.track._replace(phase=phase), True
            row *= np.complex64(np.exp(-1j * phase))
        return row

    def _equalize(self, number: int, row: np.ndarray, prior: np.ndarray | None = None) -> np.ndarray:
        channel, detector = self._equalizers[number]
        model, window = channel.models(channel.observe(row), 1)[0], even_window(self._symbols, detector.window)
        return detector.detect(model, np.array([self._lead]), self._symbols, prior, window).llr[0]

    def _follow(self, stream: Stream, samples: np.ndarray, symbols: np.ndarray) -> bool:
        """Move the track past this piece, if the symbols explain its samples."""
        held, count = self.held, self._symbols
        expected, slope = sums.convolve(self._responses, symbols[MARGIN + 1 - self._responses.shape[1] :], count)
        left = samples - expected
        powers = sums.block_powers(np.array([left, samples]).reshape(1, -1))
        misfits, levels = powers.reshape(2, -1, steady_rows.RUN // sums.BLOCK).mean(axis=2)
        misfit = float(misfits.mean()) / held.noise
        if levels.min() < _LEAST_POWER * np.sum(np.abs(held.taps) ** 2):
            return False
        if not self._test.passes(misfit, float(misfits.max()) / held.noise):
            return False

        shapes = np.array([1j * expected, slope]).view(np.float32)
        shapes = np.concatenate([shapes, shapes * np.linspace(0, 1, 2 * count, dtype=np.float32)])
        gram = (shapes @ shapes.T).astype(float) + held.noise * np.eye(4)
        ahead, late, turning, slowing = np.linalg.solve(gram, shapes @ left.view(np.float32)).tolist()
        (start, stretch, phase, turn), share = self.track, 1 - MARGIN / count
        first_sample = stream.input_sample(start + held.phases * held.peak)
        self.track = Track(
            start + held.phases * ((1 + stretch) * count + late + slowing * share),
            stretch + slowing / count,
            (phase + turn * count + ahead + turning * share) % (2 * np.pi),
            turn + turning / count,
        )
        snr_db = self._snr_db + 10 * math.log10(self._test.usual / max(misfit, 1e-3))
        self.seen = self.seen._replace(first_sample=first_sample, snr_db=snr_db, frequency_offset=self.track.frequency)
        return True
