"""Frames that follow each other on a channel that stands still: the limit of the model, in which it costs little.

The taps are held. Each preamble corrects the phase and the time, and their rates. Many frames are then equalized at
once, as on a known channel. Their decisions must explain the samples as well as before; the first frame for which they
do not ends the run, and goes to the whole model. Each frame depends only on those before it, so cuts change nothing.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from kalep_receiver.conditioning.sampling import Sampler
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.decoding.turbo import trust_in
from kalep_receiver.equalization.detector import Detector
from kalep_receiver.equalization.fixed_channel import FixedChannel
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation import steady_rows, sums
from kalep_receiver.estimation.inspection import peak_lag
from kalep_receiver.estimation.knowledge import Knowledge, Layout
from kalep_receiver.estimation.whitened_filter import WhitenedFilter, design
from kalep_receiver.frame_receiver import FrameReceiver
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.windows import even_window
from kalep_receiver.results import FrameResult, Measurement, expected_errors
from kalep_signal.channel import Channel

_LEAST_PREAMBLE = 16  # periods that hear nothing else
_MAX_SMEAR = 0.01  # symbols by which the clock's offset may stretch the filter


class _State(NamedTuple):
    """At a frame's first symbol."""

    start: float  # in samples
    stretch: float
    phase: float
    turn: float  # in radians a symbol


class SteadyRun:
    def __init__(
        self,
        knowledge: Knowledge,
        filter: WhitenedFilter,
        layout: Layout,
        frames: FrameReceiver,
        is_real: bool,
        seen: Measurement,
    ) -> None:
        self._knowledge, self._filter, self._layout, self._frames, self._seen = knowledge, filter, layout, frames, seen
        self._length, self._phases, self._is_real = len(layout.known), len(knowledge.channel.shapes[0]), is_real
        self._noise = knowledge.noise.density + filter.left_out
        self._places = np.flatnonzero(layout.turns)
        self._tunings = [*(decider.tuning for decider in frames.deciders), frames.tracker.decider.tuning]
        self._equalizers = [self._equalizer(tuning) for tuning in self._tunings]
        plain = [detector for _, detector in self._equalizers]
        lead = max(each.before + each.structure.memory for each in plain)
        self._lead, size = lead, lead + self._length + max(each.after for each in plain)
        places = np.arange(-lead, size - lead + -size % steady_rows.RUN) % self._length  # of a row
        self._known, self._turns = layout.known[places].astype(np.complex64), layout.turns[places]
        for channel, _ in self._equalizers:
            channel.turns = self._turns
        self._echoes = self._echo(self._known)

        memory, anchor = len(filter.taps) - 1, layout.anchor
        self._clean = slice(lead + anchor.start + memory + 1, lead + anchor.stop - 1)
        slope = np.convolve(self._known, filter.slope)[1:][self._clean]
        self._references = np.array([self._echoes[self._clean], slope], np.complex64)
        stretch = knowledge.clock.stretch
        self._state = _State(knowledge.start, stretch, 0.0, 2 * np.pi * knowledge.frequency * (1 + stretch))
        self._peak = peak_lag(knowledge.channel.shapes)
        self.count, self._usual, self._suspicion = 0, 0.0, 0.0

    @classmethod
    def after(
        cls,
        knowledge: Knowledge,
        sampler: Sampler,
        layout: Layout,
        frames: FrameReceiver,
        is_real: bool,
        seen: Measurement,
    ) -> "SteadyRun | None":
        channel = knowledge.channel
        if channel.spread or knowledge.tones or len(knowledge.whitener) > 1:
            return None
        allowed = frames.deciders[0].negligible(knowledge.noise.density, float(channel.powers.sum()))
        filter = design(channel.shapes[0], sampler, knowledge.frequency, allowed)
        if filter is None or len(layout.anchor) < len(filter.taps) + _LEAST_PREAMBLE:
            return None
        if abs(knowledge.clock.stretch) * filter.table.shape[2] / 2 > _MAX_SMEAR or len(filter.taps) > min(
            each.most_lags for each in frames.deciders
        ):
            return None
        return cls(
            knowledge,
            filter._replace(table=workspace.kept(filter.table * np.float32(knowledge.scale))),
            layout,
            frames,
            is_real,
            seen,
        )

    def _equalizer(self, tuning: Tuning) -> tuple[FixedChannel, Detector]:
        told = Channel(self._filter.taps), self._noise * (1 + self._is_real), self._frames.deciders[0].modulation
        channel = FixedChannel(*told, tuning, True, self._layout.turns, is_estimated=True)
        return channel, Detector(channel.structure, tuning)

    def _echo(self, symbols: np.ndarray) -> np.ndarray:
        taps = self._filter.taps.astype(np.complex64)
        return sums.convolve(
            taps[None], np.concatenate([np.zeros(len(taps) - 1, np.complex64), symbols]), len(symbols)
        )[0]

    @property
    def knowledge(self) -> Knowledge:
        """For the next frame."""
        start, stretch, _, turn = self._state
        clock = dataclasses.replace(self._knowledge.clock, expected=stretch, stretch=stretch)
        return dataclasses.replace(
            self._knowledge, start=start, frequency=turn / (2 * np.pi * (1 + stretch)), clock=clock
        )

    def receive(self, stream: Stream, most: int) -> tuple[list[FrameResult], bool]:
        """Up to `most` frames of those that the stream holds, and whether the run can go on."""
        rows = np.empty((most, len(self._known)), np.complex64)
        states, samples = np.empty((most + 1, 4)), stream.samples
        states[0] = self._state
        geometry = samples.start, self._phases, self._filter.first, self._length, self._lead, self._clean.start
        count = steady_rows.follow(
            samples.samples().view(np.float32),
            stream.erased.samples(),
            self._filter.table,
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
            if not self._accepts(mean, peak, row):
                break
            snrs.append(self._seen.snr_db + 10 * math.log10(self._usual / max(mean, 1e-3)))
        good = len(snrs)
        outputs = [(llr, raw), *(self._decide(rows[:good], number) for number in range(1, len(self._tunings) - 1))]
        results = []
        for number in range(good):
            start, stretch, _, turn = states[number + 1].tolist()
            first_sample = stream.input_sample(start + self._phases * (1 + stretch) * (self._peak - self._length))
            seen = self._seen._replace(
                first_sample=first_sample,
                snr_db=snrs[number],
                frequency_offset=float(turn / (2 * np.pi * (1 + stretch))),
            )
            llrs, raws = (
                [each[0][number] for each in outputs],
                [None if each[1] is None else each[1][number] for each in outputs],
            )
            results.append(FrameResult(llrs, raws, seen, functools.partial(self._by_beam, rows[number])))
        self._state, self.count = _State(*states[good]), self.count + good
        return results, good == count and not is_blocked

    def _decide(self, rows: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray | None]:
        """With that tuning: each row's LLRs, and on a coded link, those before decoding."""
        channel, detector = self._equalizers[number]
        model = channel.models(rows.view(np.float32).reshape(-1, 2), rows.shape[1])[0]
        first, length, bits = (
            int(self._places[0]),
            int(self._places[-1] + 1 - self._places[0]),
            detector.structure.bits_per_symbol,
        )
        starts, window = np.arange(len(rows)) * rows.shape[1] + self._lead + first, even_window(length, detector.window)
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
        last = self._lead + self._length + min(self._places[0], len(self._filter.taps) + 2 * sums.BLOCK)
        taps, first = self._filter.taps.astype(np.complex64), self._lead + len(self._filter.taps)
        return (
            steady_rows.residuals(
                rows, data.astype(np.complex64), self._lead + self._places, self._turns, taps, first, last
            )
            / self._noise
        )

    def _accepts(self, mean: float, peak: float, llr: np.ndarray) -> bool:
        """Page's test on each frame's mean, against that of the run's first frames."""
        chance = (1.5 * (1 + self._is_real) / self._length) ** 0.5
        usual = self._usual or min(max(mean, 0.9), 1.1)
        self._suspicion = max(self._suspicion + mean / usual - 1.02 - chance, 0)
        self._usual = usual + (min(mean, 1.15) - usual) * 0.02
        is_decoded = not self._frames.code or expected_errors(llr) < 0.5
        return is_decoded and self._suspicion < 6 * chance and peak < 3
