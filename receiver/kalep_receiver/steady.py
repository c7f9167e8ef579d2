"""Frames that follow each other on a channel that stands still: the limit of the model, in which it costs little.

The taps are held. Each preamble corrects the phase and the time, and their rates. Many frames are then equalized at
once, as on a known channel. Their decisions must explain the samples as well as before; the first frame for which they
do not ends the run, and goes to the whole model. Each frame depends only on those before it, so cuts change nothing.
"""

import functools
import math

import numpy as np

from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.decoding.turbo import trust_in
from kalep_receiver.estimation import steady_rows, sums
from kalep_receiver.estimation.held import FitTest, HeldChannel, Track
from kalep_receiver.estimation.knowledge import Knowledge, Layout
from kalep_receiver.frame_receiver import FrameReceiver
from kalep_receiver.lanes.windows import even_window
from kalep_receiver.results import FrameResult, Measurement, expected_errors

_LEAST_PREAMBLE = 16  # periods that hear nothing else


class SteadyRun:
    def __init__(self, held: HeldChannel, layout: Layout, frames: FrameReceiver, seen: Measurement) -> None:
        self._held, self._frames, self._seen, self._length = held, frames, seen, len(layout.known)
        self._places = np.flatnonzero(layout.rotations)
        self._tunings = [*(decider.tuning for decider in frames.deciders), frames.tracker.decider.tuning]
        self._equalizers = [held.equalizer(tuning, layout.rotations) for tuning in self._tunings]
        plain = [detector for _, detector in self._equalizers]
        lead = max(each.before + each.structure.memory for each in plain)
        self._lead, size = lead, lead + self._length + max(each.after for each in plain)
        places = np.arange(-lead, size - lead + -size % steady_rows.RUN) % self._length  # of a row
        self._known, self._rotations = layout.known[places].astype(np.complex64), layout.rotations[places]
        for channel, _ in self._equalizers:
            channel.rotations = self._rotations
        self._echoes = self._echo(self._known)

        memory, sync_word = len(held.taps) - 1, layout.sync_word
        self._clean = slice(lead + sync_word.start + memory + 1, lead + sync_word.stop - 1)
        slope = np.convolve(self._known, held.filter.slope)[1:][self._clean]
        self._references = np.array([self._echoes[self._clean], slope], np.complex64)
        self._track, self._test, self.count = held.first_track, FitTest(self._length, held.is_real), 0

    @classmethod
    def after(
        cls, held: HeldChannel | None, layout: Layout, frames: FrameReceiver, seen: Measurement
    ) -> "SteadyRun | None":
        has_room = held and len(layout.sync_word) >= len(held.taps) + _LEAST_PREAMBLE
        return cls(held, layout, frames, seen) if held and has_room else None

    def _echo(self, symbols: np.ndarray) -> np.ndarray:
        taps = self._held.taps
        return sums.convolve(taps[None], np.pad(symbols, (len(taps) - 1, 0)), len(symbols))[0]

    @property
    def knowledge(self) -> Knowledge:
        """For the next frame."""
        return self._held.knowledge_at(self._track)

    def receive(self, stream: Stream, most: int) -> tuple[list[FrameResult], bool]:
        """Up to `most` frames of those that the stream holds, and whether the run can go on."""
        rows = np.empty((most, len(self._known)), np.complex64)
        held, states, samples = self._held, np.empty((most + 1, 4)), stream.samples
        states[0] = self._track
        geometry = samples.start, held.phases, held.filter.first, self._length, self._lead, self._clean.start
        count = steady_rows.follow(
            samples.samples().view(np.float32),
            stream.erased.samples(),
            held.filter.table,
            geometry,
            self._references,
            self.count,
            states,
            rows,
        )
        is_blocked, count = count < 0, count if count >= 0 else -1 - count
        if not count:
            return [], not (is_blocked or stream.has_ended)
        rows = rows[:count]
        rows -= self._echoes
        llr, raw = self._decide(rows, 0)
        ratios = self._misfits(rows, llr)
        snrs = []
        for mean, peak, row in zip(ratios.mean(axis=1).tolist(), ratios.max(axis=1).tolist(), llr, strict=True):
            if not self._test.passes(mean, peak) or (self._frames.code and expected_errors(row) >= 0.5):
                break
            snrs.append(self._seen.snr_db + 10 * math.log10(self._test.usual / max(mean, 1e-3)))
        good = len(snrs)
        outputs = [(llr, raw), *(self._decide(rows[:good], number) for number in range(1, len(self._tunings) - 1))]
        results = []
        for number in range(good):
            track = Track(*states[number + 1].tolist())
            first_sample = stream.input_sample(
                track.start + held.phases * (1 + track.stretch) * (held.peak - self._length)
            )
            seen = self._seen._replace(first_sample=first_sample, snr_db=snrs[number], frequency_offset=track.frequency)
            llrs = [each[0][number] for each in outputs]
            raws = [None if each[1] is None else each[1][number] for each in outputs]
            results.append(FrameResult(llrs, raws, seen, functools.partial(self._by_beam, rows[number])))
        self._track, self.count = Track(*states[good]), self.count + good
        return results, good == count and not is_blocked

    def _decide(self, rows: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray | None]:
        """With that tuning: each row's LLRs, and on a coded link, those before decoding."""
        channel, detector = self._equalizers[number]
        model = channel.models(rows.view(np.float32).reshape(-1, 2), rows.shape[1])[0]
        first = int(self._places[0])
        length = int(self._places[-1] + 1 - self._places[0])
        bits = detector.structure.bits_per_symbol
        starts = np.arange(len(rows)) * rows.shape[1] + self._lead + first
        window = even_window(length, detector.window)
        chosen = (
            slice(None)
            if length == len(self._places)
            else (bits * (self._places - first)[:, None] + np.arange(bits)).ravel()
        )

        def equalize(some: np.ndarray, priors: np.ndarray | None) -> np.ndarray:
            spread = None
            if priors is not None:
                spread = np.zeros((len(some), length * bits), np.float32)
                spread[:, chosen] = priors
            return detector.detect(model, starts[some], length, spread, window).llr[:, chosen]

        if not self._frames.loops or number < 0:
            return equalize(np.arange(len(rows)), None), None
        trust = trust_in(detector.structure.dfe_loss_db, self._tunings[number].algorithm)
        decoded = self._frames.loops[number].run(equalize, len(rows), trust)
        return decoded.llr, decoded.raw

    def _by_beam(self, row: np.ndarray) -> np.ndarray:
        return self._decide(row[None], -1)[0][0]

    def _misfits(self, rows: np.ndarray, llr: np.ndarray) -> np.ndarray:
        """For each row and run of blocks, what the decisions leave, over the noise."""
        code, bits = self._frames.code, (llr < 0).view(np.uint8)
        data = self._frames.deciders[0].modulation.modulate(code.encode(bits).reshape(len(rows), -1) if code else bits)
        taps, places = self._held.taps, self._lead + self._places
        span = self._lead + len(taps), self._lead + self._length + min(self._places[0], len(taps) + 2 * sums.BLOCK)
        return (
            steady_rows.residuals(rows, data.astype(np.complex64), places, self._rotations, taps, *span)
            / self._held.noise
        )
