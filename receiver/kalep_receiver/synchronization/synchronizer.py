"""Cuts frames out of an endless stream. It looks where the last frame ended, and failing that, everywhere."""

import cmath
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kalep_receiver.synchronization.preamble import Correlator, Fit, PreambleFitter
from kalep_receiver.synchronization.rotation import derotate
from kalep_signal.framing import FrameFormat
from kalep_signal.sample_buffer import SampleBuffer


class Found(NamedTuple):
    """One frame, at zero frequency, and scaled so that its preamble came through a channel of unit energy."""

    samples: np.ndarray  # (period, phase)
    present: int  # how many of those periods the stream has
    taps: np.ndarray  # (phase, lag)
    noise_var: float
    frequency: float
    gain: float
    is_real: bool
    start: int


class Synchronizer:
    def __init__(self, frame: FrameFormat, phases: int, span: int, max_offset: float) -> None:
        self._frame, self._phases = frame, phases
        self._fitter, self._correlator = (
            PreambleFitter(frame.preamble, span),
            Correlator(frame.preamble, span, max_offset),
        )
        # A run of frames vouches for the next, which may then be in a deep fade.
        self._strict, self._lenient = self._fitter.threshold(1e-10), self._fitter.threshold(1e-5)
        self.periods = frame.length + 3 * span  # enough to hear the last echo, and what follows the frame
        self.reset()

    def reset(self) -> None:
        self._buffer, self._odd = SampleBuffer(), np.empty(0, np.complex64)
        self._cursor = -self._fitter.span  # no frame that is still to be found starts before this
        self._pending: Fit | None = None
        self._run, self._frequency = 0, 0.0  # of the frames that have come back to back

    @property
    def locked(self) -> bool:
        return self._run > 0

    def process(self, chunk: np.ndarray) -> list[Found]:
        chunk = np.concatenate([self._odd, chunk], dtype=np.complex64)
        whole = len(chunk) - len(chunk) % self._phases
        self._buffer.append(chunk[:whole].reshape(-1, self._phases))
        self._odd = chunk[whole:]
        found = list(self._frames(ended=False))
        self._buffer.drop_before(self._cursor - 3 * self._fitter.span)
        return found

    def flush(self) -> list[Found]:
        found = list(self._frames(ended=True)) if len(self._buffer) else []
        self.reset()
        return found

    def _frames(self, ended: bool) -> Iterator[Found]:
        while True:
            if self._pending:
                needed = self._pending.start + self.periods
            else:
                needed = self._cursor + len(self._frame.preamble) + 3 * self._fitter.span
                needed += 0 if self._run else self._correlator.block
            if needed > self._buffer.end and not (ended and self._cursor < self._buffer.end):
                return
            if self._pending:
                yield self._cut_out(self._pending)
                self._cursor, self._pending = self._pending.start + self._frame.length, None
            else:
                self._pending = self._follow() if self._run else self._search()

    def _fit(self, start: int, frequency: float) -> Fit:
        """Fit again while timing or frequency move far: the echoes may reach beyond where the fit looked."""
        slack, length = self._fitter.slack, len(self._frame.preamble)
        for _ in range(3):
            samples = self._buffer.between(start - slack, start + length + slack)
            fit = self._fitter.fit(samples, start - slack, frequency, expected=self._run > 1)
            if abs(fit.start - start) <= slack // 2 and abs(fit.frequency - frequency) * length < 0.05:
                break
            start, frequency = max(fit.start, self._cursor - self._fitter.span), fit.frequency
        return fit

    def _follow(self) -> Fit | None:
        fit = self._fit(self._cursor, self._frequency)
        if not fit.explained > (self._lenient if self._run > 1 else self._strict):
            self._run = 0
            self._cursor -= self._fitter.slack
            return None
        self._run += 1
        self._frequency += (fit.frequency - self._frequency) / min(self._run, 4)
        return fit

    def _search(self) -> Fit | None:
        block = self._buffer.between(self._cursor, self._cursor + self._correlator.block)[:, 0]
        for start, frequency in self._correlator.candidates(block):
            if (fit := self._fit(self._cursor + start, frequency)).explained > self._strict:
                self._run, self._frequency, self._cursor = 1, fit.frequency, fit.start
                return fit
        self._cursor += self._correlator.stride
        return None

    def _cut_out(self, fit: Fit) -> Found:
        gain = float(np.linalg.norm(fit.taps.astype(complex))) / self._phases**0.5
        # The averaged frequency is the better one; meet the fitted taps in the middle of the preamble.
        middle = (len(self._frame.preamble) + self._fitter.span) / 2
        factor = cmath.exp(2j * np.pi * (self._frequency - fit.frequency) * middle) / gain
        received = self._buffer.between(fit.start, fit.start + self.periods)
        samples, is_real = (
            derotate(received, self._frequency, factor),
            not received[: len(self._frame.preamble)].imag.any(),
        )
        present = min(self._buffer.end - fit.start, self.periods)
        return Found(
            samples, present, fit.taps / gain, fit.noise_var / gain**2, self._frequency, gain, is_real, fit.start
        )
