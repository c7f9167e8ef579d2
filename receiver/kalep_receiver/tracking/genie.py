"""The yardstick for the adaptive tracker: one that replays the emulator's true channel."""

from collections.abc import Callable, Iterator

import numpy as np

from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.conditioning.block_samples import BlockSamples, periods_for
from kalep_receiver.interfaces import Detection, SymbolMap
from kalep_receiver.results import Mean
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import edges
from kalep_receiver.tracking.block import EstimatedBlock
from kalep_receiver.tracking.carrier import Carrier
from kalep_receiver.tracking.clock import SymbolClock
from kalep_receiver.tracking.fading import FadingChannel
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.noise import Noise
from kalep_receiver.tracking.symbols import SymbolBeliefs
from kalep_signal.pulse import PULSE_SYMBOLS, root_raised_cosine

Gains = Callable[[int, int], np.ndarray]  # of each path, at so many input samples from a first one


class _KnownBlock(EstimatedBlock):
    learns = False


class GenieTracker:
    """`delays` are the paths', in symbols, and `noise_var` is that of an input sample. A detection is one frame."""

    estimates, doubt = True, None

    def __init__(
        self, baseband: Baseband, delays: np.ndarray, gains: Gains, noise_var: float, are_bursts: bool
    ) -> None:
        self._baseband, self._gains, self._noise, self._are_bursts = baseband, gains, Noise(noise_var), are_bursts
        phases, self._first = baseband.phases, np.floor(delays.min()) - PULSE_SYMBOLS  # the delay of lag 0
        lags = np.arange(self._first, delays.max() + PULSE_SYMBOLS + 1) + np.arange(phases)[:, None] / phases
        times = lags - delays[:, None, None]
        if baseband.sampler.integrates:
            self._first -= 0.25  # the halves of a symbol lie a quarter to each side of its middle
            times -= 0.25
            shapes = (1.5 - 2 * np.abs(times)).clip(0, 1) / 2**0.5
        else:
            shapes = root_raised_cosine(times, baseband.pulse.rolloff) / 2**0.5 if phases == 2 else np.sinc(times)
        self._shapes, self.snr_db, self.history = shapes.astype(np.complex64), Mean(), 1024 * phases

    def reset(self) -> None:
        """It remembers nothing."""

    restart = reset

    def begin(self, detection: Detection, least_symbols: int, most_symbols: int) -> int:
        self._detection, self._symbols = detection, least_symbols
        return 0

    def block_symbols(self, position: int, hurries: bool) -> int:
        return self._symbols

    def expected(self, symbol: int) -> tuple[float, float]:
        return self._detection.start + self._baseband.phases * symbol, 0.0

    def has_samples(self, stop: int) -> bool:
        return self._baseband.holds(self.expected(stop + self._shapes.shape[2] + 256)[0])

    def track(self, symbols: SymbolMap, end: float) -> Iterator[EstimatedBlock]:
        baseband, lags, waveform = self._baseband, self._shapes.shape[2], self._detection.modes[0].waveform
        phases, spacing = baseband.phases, baseband.pulse.samples_per_symbol
        periods = periods_for(len(symbols.known), lags)
        start = self._detection.start / phases + self._first
        places = np.rint((start + np.arange(periods) + 0.25 * (phases - 1)) * spacing).astype(int).clip(0)
        gains = self._gains(int(places[0]), int(places[-1] - places[0]) + 1)[:, places - places[0]]
        sizes = np.sqrt(np.mean(np.abs(gains) ** 2, axis=1, keepdims=True)) + 1e-9
        shapes, gains = self._shapes * sizes[:, None], np.ascontiguousarray(gains / sizes, np.complex64)
        channel = FadingChannel(shapes, 0.0, gains, np.zeros(periods // SUBBLOCK))
        start -= 0.5 / spacing * baseband.sampler.integrates  # a rectangle's samples lie half a sample early
        input = BlockSamples(baseband, start * phases, periods, 0.0, (spacing / phases) ** 0.5)
        beliefs = SymbolBeliefs(waveform.modulation, symbols, lags - 1, periods)
        model = BlockModel(input, beliefs, channel, Carrier(), SymbolClock(variance=0.0), self._noise)
        edges.set_tail(model, edges.SILENCE if self._are_bursts else symbols.known[: symbols.sync_word.stop])
        yield _KnownBlock(model, symbols, baseband.end + periods, waveform)

    def close(self, symbols: SymbolMap, block: object, is_good: bool, sent: np.ndarray | None) -> None:
        """The next frame is a detection of its own."""

    def inspect(self) -> None:
        return None
