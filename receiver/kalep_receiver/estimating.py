"""The receiver for a link of which it knows only the waveform. Each frame brings its own channel."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalep_receiver.conditioning.downconverter import build_downconverter
from kalep_receiver.decoding.turbo import TurboLoop, turbo_tuning
from kalep_receiver.equalization.detector import Detector
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation.frames import ChangingChannel, Frames, structure_of
from kalep_receiver.estimation.inspection import inspect_frame
from kalep_receiver.estimation.tracking import Tracker
from kalep_receiver.estimation.walk import Estimate
from kalep_receiver.results import Decisions, FrameRecord, Inspection, Measurement
from kalep_receiver.synchronization.synchronizer import Found, Synchronizer
from kalep_signal.waveform import Waveform

_FRAMES_AT_ONCE = 128


class EstimatingReceiver:
    """Its methods return a list of decisions for each tuning. Bits are numbered over the frames that were found."""

    acquires = True

    def __init__(
        self, waveform: Waveform, span: int, max_offset: float, tunings: Sequence[Tuning], iterations: int
    ) -> None:
        frame, code = waveform.frame, waveform.code
        assert frame is not None
        self._frame, self._modulation, self._spacing = frame, waveform.modulation, waveform.pulse.samples_per_symbol
        if np.iscomplexobj(frame.known) and self._modulation.dimensions == 1:
            raise ValueError(f"with {self._modulation.name}, the preamble and the probe must be real")
        self._phases, self._span = 2 if self._spacing > 1 else 1, span
        self._downconverter = build_downconverter(waveform.pulse, self._phases, aligned=False)
        self._synchronizer = Synchronizer(frame, self._phases, span, max_offset)
        self._structure = structure_of(self._modulation, span)
        self._tracker = Tracker(self._structure, frame, tunings[0].threads)
        self._detectors = [Detector(self._structure, turbo_tuning(tuning) if code else tuning) for tuning in tunings]
        self._loops = [TurboLoop(code, iterations, self._structure, each) if code else None for each in tunings]
        self.audits = [None for _ in tunings]
        self._frame_bits, self._origin = waveform.unit_bits, 0
        self._latest: tuple[Found, Estimate] | None = None
        self.frames = 0
        self.locked = False

    def reset(self, position: int = 0) -> None:
        self._downconverter.reset(position)
        self._synchronizer.reset()
        self.locked, self._origin = False, self._downconverter.position

    def restart(self) -> None:
        """As if newly built."""
        self._latest, self.frames = None, 0
        self.reset()

    def warm_up(self) -> None:
        """Load or compile every kernel, so that the first samples need not wait."""
        self.process(np.zeros(1 << 18, np.complex64))
        symbols = self._frame.build(np.ones(self._frame.data_symbols, np.float32))[0]
        self._synchronizer.reset()
        self._decide(self._synchronizer.process(np.repeat(symbols, self._phases)) + self._synchronizer.flush(), False)
        self.restart()

    def process(self, chunk: np.ndarray) -> list[list[Decisions]]:
        found = self._synchronizer.process(self._downconverter.process(chunk))
        self.locked = self._synchronizer.locked
        return self._decide(found, cut_off=False)

    def flush(self, cut_off: bool = False) -> list[list[Decisions]]:
        found = self._synchronizer.process(self._downconverter.flush()) + self._synchronizer.flush()
        return self._decide(found, cut_off)

    def _decide(self, found: list[Found], cut_off: bool) -> list[list[Decisions]]:
        results: list[list[Decisions]] = [[] for _ in self._detectors]
        for first in range(0, len(found), _FRAMES_AT_ONCE):
            some = found[first : first + _FRAMES_AT_ONCE]
            frames = Frames(some, self._frame, self._modulation.dimensions)
            estimate = self._tracker.estimate(frames)
            self._recognize_what_follows(frames, estimate)
            # Only the last frame can be short. Then those of its symbols count whose echoes all arrived.
            received = frames.present[-1] - self._span * (cut_off or frames.present[-1] < self._frame.length)
            last_symbols = int(np.searchsorted(self._frame.data_places, received))
            for result, detector, loop in zip(results, self._detectors, self._loops, strict=True):
                decisions = self._detect(frames, estimate, last_symbols, detector, loop)
                result.append(decisions._replace(frames=self._records(some, estimate, decisions)))
            self.frames += len(some)
            self._latest = some[-1], Estimate(*(part[-1] for part in estimate))
        return results

    def _records(self, found: list[Found], estimate: Estimate, decisions: Decisions) -> tuple[FrameRecord, ...]:
        records, size = [], self._frame_bits
        for row, each in enumerate(found):
            taps, llr = estimate.knots[row, 0].T.ravel(), decisions.llr[row * size : (row + 1) * size]
            energy = np.sum(np.abs(estimate.knots[row]) ** 2, axis=2).mean(axis=0).max()
            start = (self._origin + int(np.abs(taps).argmax())) / self._phases + each.start
            snr_db = float(10 * np.log10(energy / max(estimate.noise_var[row], 1e-12)))
            seen = Measurement(round(start * self._spacing), snr_db, each.frequency, taps * each.gain, self._phases)
            records.append(FrameRecord.of(self.frames + row, decisions.first_bit + row * size, size, llr, seen))
        return tuple(records)

    def _recognize_what_follows(self, frames: Frames, estimate: Estimate) -> None:
        """The last data symbols mingle with the next preamble, or with silence. Taken as data, either costs errors."""
        end, span = self._frame.length, self._span
        following = self._frame.preamble[: 3 * span]
        expected = np.einsum("tl,fpl->ftp", sliding_window_view(following, span)[:, ::-1], estimate.knots[:, -1])
        received = frames.samples[:, end + span - 1 :]
        signal, as_preamble, as_silence = (
            np.mean(np.abs(part) ** 2, (1, 2)) for part in (expected, received - expected, received)
        )
        frames.is_known[:, end:] = (np.minimum(as_preamble, as_silence) < 2 * estimate.noise_var + signal / 4)[:, None]
        frames.known[as_preamble < as_silence, end:] = following
        frames.known[:, end:] *= frames.is_known[:, end:]

    def _detect(
        self, frames: Frames, estimate: Estimate, last_symbols: int, detector: Detector, loop: TurboLoop | None
    ) -> Decisions:
        frame, bits = self._frame, self._modulation.bits_per_symbol
        start, count = len(frame.preamble), len(frames)
        data_bits = ((frame.data_places[:, None] - start) * bits + np.arange(bits)).ravel()

        def equalize(rows: np.ndarray, data_prior: np.ndarray | None) -> np.ndarray:
            prior = None
            if data_prior is not None:
                prior = np.zeros((len(rows), (frame.length - start) * bits), np.float32)
                prior[:, data_bits] = data_prior
            channel = ChangingChannel(self._structure, frames[rows], estimate.knots[rows], estimate.noise_var[rows])
            return channel.equalize(detector, start, frame.length, prior).take(data_bits, axis=1)

        first_bit = self.frames * self._frame_bits
        if loop is None:
            llr = equalize(np.arange(count), None).ravel()
            missing = (frame.data_symbols - last_symbols) * bits
            return Decisions(first_bit, llr[: len(llr) - missing], missing=missing)
        decoded = loop.run(equalize, count - (last_symbols < frame.data_symbols))
        return Decisions(first_bit, decoded.llr.ravel(), decoded.raw.ravel())

    def inspect(self) -> Inspection | None:
        return inspect_frame(*self._latest, self._frame.length) if self._latest else None
