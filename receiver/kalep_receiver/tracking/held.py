"""The tracker for a channel that the user gives. It holds it, and only measures how well the samples fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kalep_receiver.conditioning.baseband import MatchedBaseband
from kalep_receiver.interfaces import Detection, Equalizers, Excerpt, HeldObservation, SymbolMap
from kalep_receiver.results import Inspection, Mean, Measurement
from kalep_receiver.tracking.held_excerpts import HeldExcerpts
from kalep_signal.channel import Channel, NoiseLevel, memory
from kalep_signal.code import RunningCode
from kalep_signal.waveform import Waveform

_INSPECTED_SYMBOLS = 2048
_RAREST_LOOK = 1 << 21  # symbols between two measurements for the run's mean SNR
_MISFIT_RATIO = 2.0


@dataclass
class _HeldBlock:
    observation: HeldObservation
    starts: np.ndarray
    length: int
    excerpts: HeldExcerpts
    own_bits = slice(0, None)
    heard_bits = end = 2**62
    llr: np.ndarray | None = None
    misfit = 0.0
    is_lost = learns = learns_first = False
    first_heard_bit = 0

    def observe(self) -> HeldObservation:
        return self.observation

    def relearn(self, prior: np.ndarray | None, llr: np.ndarray) -> None:
        """There is nothing to learn."""

    def measure(self) -> list[Measurement]:
        return []

    def excerpt(self, data: range) -> Excerpt:
        return self.excerpts.of(range(self.starts[0] + data.start, self.starts[0] + data.stop))


class HeldTracker:
    """A block is as many of the equalizer's windows, or of the code's blocks, as the samples complete."""

    estimates, doubt = False, None

    def __init__(
        self,
        baseband: MatchedBaseband,
        waveform: Waveform,
        channel: Channel,
        noise: NoiseLevel,
        equalizers: Equalizers,
        excerpts: HeldExcerpts,
    ) -> None:
        self._baseband, self._waveform, self._channel, self._noise = baseband, waveform, channel, noise
        self._equalizer, self._beam, _ = equalizers
        self._margin, self._excerpts = memory(channel, 1e-4) + 16, excerpts
        self._inspected = _INSPECTED_SYMBOLS + 2 * self._margin
        self.restart()

    def reset(self) -> None:
        self.history = self._inspected + self._windows(is_complex=self._baseband.complex_from < 2**62)[1]

    def restart(self) -> None:
        self.snr_db = Mean()
        self.reset()

    def _observation(self, start: int, stop: int, is_complex: bool) -> HeldObservation:
        start = max(start, self._baseband.samples.start)
        samples = self._baseband.samples.read(start, min(stop, self._baseband.end))
        samples = samples.astype(np.complex64, copy=False) if is_complex else samples.real
        return HeldObservation(samples, start, self._noise.variance(is_complex))

    def _windows(self, is_complex: bool) -> tuple[int, int, int]:
        """The symbols that the equalizer decides together, and the samples that it reads before and after them."""
        window, before, after = self._equalizer.windows(self._noise.variance(is_complex), is_complex)
        # Equal windows may overshoot a code's block by a symbol each.
        return window, before, after + (self._waveform.unit_symbols // window + 1 if self._waveform.code else 0)

    def begin(self, detection: Detection, least_symbols: int, most_symbols: int) -> int:
        """In mid-stream, the first symbols would lack the samples before them. A code makes up for that."""
        first, self._unit = self._baseband.origin, least_symbols
        self._next_look = first + _INSPECTED_SYMBOLS
        if self._waveform.code:
            return first + -first % self._unit
        return first and first + self._windows(self._baseband.complex_from < 2**62)[1]

    def block_symbols(self, position: int, hurries: bool) -> int:
        """The noise counts as real for as long as whole windows have only real samples."""
        baseband = self._baseband
        for is_complex, end in (False, min(baseband.complex_from, baseband.end)), (True, baseband.end):
            if end <= position or (is_complex and baseband.complex_from > end):
                continue
            (window, _, after), self._is_complex = self._windows(is_complex), is_complex
            unit, is_last = self._unit if self._waveform.code else window, baseband.has_ended and end == baseband.end
            count = (end - after - position) // unit * unit
            if is_last:
                count = end - position - after * (baseband.was_cut_off and not self._waveform.code)
            if count >= self._unit:
                return self._unit if isinstance(self._waveform.code, RunningCode) else count
        return 0

    def expected(self, symbol: int) -> tuple[float, float]:
        return symbol, 0.0

    def has_samples(self, stop: int) -> bool:
        return True

    def track(self, symbols: SymbolMap, end: float) -> Iterator[_HeldBlock]:
        start, stop = symbols.first, symbols.first + len(symbols.own)
        _, before, after = self._windows(self._is_complex)
        self.history = max(self.history, self._inspected + before)
        observation = self._observation(start - before - self._margin, stop + after, self._is_complex)
        if isinstance(self._waveform.code, RunningCode):  # its decoder comes back to earlier blocks
            observation = observation._replace(samples=observation.samples.copy())
        length = self._unit if self._waveform.code else stop - start
        yield _HeldBlock(observation, np.arange(start, stop, length), length, self._excerpts)

    def close(self, symbols: SymbolMap, block: object, is_good: bool, sent: np.ndarray | None) -> None:
        while self._next_look <= symbols.first + len(symbols.own):  # ever more rarely
            step = min(max(self._inspected, (self._next_look - self._baseband.origin) ** 2 >> 19), _RAREST_LOOK)
            if look := self._inspect(self._next_look):
                self.snr_db.add(look.snr_db, step)
            self._next_look += step

    def inspect(self) -> Inspection | None:
        return self._inspect(self._baseband.end)

    def _inspect(self, end: int) -> Inspection | None:
        """What the likeliest symbols leave of the samples before this one is noise, or misfit."""
        margin, rotations = self._margin, self._waveform.rotations
        observation = self._observation(end - self._inspected, end, end > self._baseband.complex_from)
        samples, first, told_var = observation
        if len(samples) < 2 * margin + 64:
            return None
        llr = self._beam.equalize(observation, np.array([first]), len(samples), None)[0]
        rotated = 1 if rotations is None else rotations[(first + np.arange(len(samples))) % len(rotations)]
        symbols = self._waveform.modulation.modulate(llr < 0) * rotated
        response = self._channel.impulse_response[:margin]
        residual = samples - np.convolve(symbols, response)[: len(samples)]
        energy, inner = self._channel.energy, slice(margin, -margin)
        noise_var = float(np.mean(np.abs(residual[inner]) ** 2)) + 1e-15 * energy
        after = (symbols + np.correlate(residual, response, "full")[len(response) - 1 :] / energy) / rotated
        snr_db, misfit = 10 * np.log10(energy / noise_var), None
        if noise_var > _MISFIT_RATIO * told_var + 1e-6 * energy:
            misfit = (
                f"the samples do not fit the channel: against it they measure an SNR of {snr_db:.1f} dB, not "
                f"{10 * np.log10(energy / told_var):.1f} dB; check --channel, --modulation, --snr-db and --gain-db"
                ", or have the channel estimated, with --channel blind or a --preamble"
            )
        taps = response[: memory(self._channel, 1e-4) + 1]
        return Inspection(float(snr_db), taps, 1, samples[inner].copy(), after[inner], misfit=misfit)
