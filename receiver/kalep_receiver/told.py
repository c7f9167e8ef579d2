"""The yardstick for the estimating receiver: the same equalizers on the same samples, told the true channel."""

from collections.abc import Callable, Sequence

import numpy as np

from kalep_receiver.conditioning.sampling import Sampler
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimating import collect
from kalep_receiver.estimation import edges
from kalep_receiver.estimation.carrier import Carrier
from kalep_receiver.estimation.clock import SymbolClock
from kalep_receiver.estimation.fading import FadingChannel
from kalep_receiver.estimation.inspection import measure
from kalep_receiver.estimation.knowledge import WHITE, Layout, Opener
from kalep_receiver.estimation.noise import Noise
from kalep_receiver.estimation.recording import Recording
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import BLOCK
from kalep_receiver.estimation.symbols import Symbols
from kalep_receiver.frame_receiver import FrameReceiver
from kalep_receiver.results import Decisions, FrameResult
from kalep_signal.pulse import PULSE_SYMBOLS, root_raised_cosine
from kalep_signal.waveform import Waveform

Gains = Callable[[int, int], np.ndarray]  # of each path, at so many input samples from a first one


class ToldReceiver:
    """`delays` are the paths', in symbols, and `noise_var` is that of an input sample."""

    def __init__(
        self, waveform: Waveform, tuning: Tuning, iterations: int, delays: np.ndarray, gains: Gains, noise_var: float
    ) -> None:
        self._waveform, self._layout, self._gains, pulse = waveform, Layout.of(waveform), gains, waveform.pulse
        self._frames = FrameReceiver(waveform, [tuning], iterations, learns=False)
        self._stream = Stream(pulse, 0.0, len(self._layout.known))
        phases = self._stream.phases
        self._sampler, self._noise = Sampler(phases, pulse.rolloff), Noise(noise_var)
        self._first = np.floor(delays.min()) - PULSE_SYMBOLS  # the delay of lag 0
        lags = (
            np.arange(self._first, delays.max() + PULSE_SYMBOLS + 1)
            + np.arange(phases)[:, None] / phases
            - delays[:, None, None]
        )
        self._shapes = (root_raised_cosine(lags, pulse.rolloff) / 2**0.5 if phases == 2 else np.sinc(lags)).astype(
            np.complex64
        )
        self._periods = Opener(waveform.modulation, self._sampler, 0).periods(len(self._layout.known), lags.shape[2])

    def receive(self, samples: np.ndarray, starts: Sequence[float], are_bursts: bool) -> Decisions:
        """The frames whose first symbol was sent at these times, in symbols."""
        self._stream.reset()
        self._stream.append(samples)
        self._stream.finish()
        results = []
        for start in starts:
            segment = self._segment(start + self._first)
            edges.set_tail(segment, edges.SILENCE if are_bursts else self._layout.known[: self._layout.sync_word.stop])
            outcome = self._frames.finish(segment, 0)
            results.append(
                FrameResult([outcome.llr], [outcome.raw], measure(segment, self._stream), lambda: np.empty(0))
            )
        return collect(results, 0, 0, self._waveform.unit_bits)

    def _segment(self, start: float) -> Segment:
        phases, spacing, periods = self._stream.phases, self._waveform.pulse.samples_per_symbol, self._periods
        recording = Recording(
            self._stream, self._sampler, start * phases, periods, 0.0, (spacing / phases) ** 0.5, WHITE
        )
        places = np.rint((start + np.arange(periods) + 0.25 * (phases - 1)) * spacing).astype(int).clip(0)
        gains = self._gains(int(places[0]), int(places[-1] - places[0]) + 1)[:, places - places[0]].T
        sizes = np.sqrt(np.mean(np.abs(gains) ** 2, axis=0)) + 1e-9
        channel = FadingChannel(
            self._shapes * sizes[:, None, None], 0.0, np.ascontiguousarray(gains / sizes), np.zeros(periods // BLOCK)
        )
        symbols = Symbols(
            self._waveform.modulation, self._layout.known, self._layout.rotations, self._shapes.shape[2] - 1, periods
        )
        return Segment(recording, symbols, channel, Carrier(), SymbolClock(variance=0.0), self._noise)
