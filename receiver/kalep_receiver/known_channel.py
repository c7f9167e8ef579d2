"""The receiver for a link whose channel and noise it is told."""

from collections.abc import Sequence

import numpy as np

from kalep_receiver.conditioning.downconverter import build_downconverter
from kalep_receiver.decoding.running import Span
from kalep_receiver.decoding.running_stream import RunningStream
from kalep_receiver.decoding.turbo import Decoded, TurboStream
from kalep_receiver.equalization.equalizer import KnownChannelStream, StreamEqualizer
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.metering.audit import Audit, audits_for
from kalep_receiver.results import Decisions, Inspection, Mean
from kalep_signal.channel import Channel, NoiseLevel, is_complex_link, memory
from kalep_signal.code import RunningCode
from kalep_signal.waveform import Waveform

_INSPECTED_SYMBOLS = 2048
_RAREST_LOOK = 1 << 21  # symbols between two measurements for the run's mean SNR
_MISFIT_RATIO = 2.0


class _AuditedEqualizer(StreamEqualizer):
    audit: Audit

    def _build(self, complex_samples: bool) -> None:
        super()._build(complex_samples)
        tuning = Tuning("beam", threads=self.tuning.threads)
        self._beam = KnownChannelStream(self.channel, self.noise_var, self.modulation, tuning, self.rotations)
        self._beam.change_noise(self.noise_var, complex_samples)

    def decide(self, symbols: int) -> np.ndarray:
        llr = super().decide(symbols)
        if count := self.audit.due(symbols):
            self._beam.buffer = self.buffer
            self.audit.add(llr, self._beam.detect(np.array([self.position]), count)[0])
        return llr


class KnownChannelReceiver:
    """Its methods return a list of decisions for each tuning."""

    acquires = False
    locked = has_found = True
    frames: int | None = None

    def __init__(
        self,
        waveform: Waveform,
        channel: Channel,
        noise: NoiseLevel,
        tunings: Sequence[Tuning],
        iterations: int,
        gain: float = 1.0,
        audited: bool = False,
    ) -> None:
        self._channel, self._modulation, self._code = channel, waveform.modulation, waveform.code
        self._noise, self._gain = noise, np.float32(1 / gain)
        self._downconverter = build_downconverter(waveform.pulse)
        self._rotations = waveform.rotations
        is_turned = bool(waveform.pulse.carrier) or self._rotations is not None
        self._complex_noise = self._always_complex = is_complex_link(channel, self._modulation) or is_turned
        told = channel, noise.variance(self._complex_noise), self._modulation
        self.audits = audits_for(tunings, audited and not self._code)
        self._streams: list[TurboStream | RunningStream | StreamEqualizer] = []
        for tuning, audit in zip(tunings, self.audits, strict=True):
            if isinstance(self._code, RunningCode):
                self._streams.append(RunningStream(*told, tuning, self._code, iterations, self._rotations))
            elif self._code:
                self._streams.append(TurboStream(*told, tuning, self._code, iterations, self._rotations))
            elif audit:
                self._streams.append(stream := _AuditedEqualizer(*told, tuning, self._rotations))
                stream.audit = audit
            else:
                self._streams.append(StreamEqualizer(*told, tuning, self._rotations))
        self._inspector = KnownChannelStream(*told, Tuning("beam", threads=1), self._rotations)
        self._margin = memory(channel, 1e-4) + 16
        self.restart()

    def reset(self, position: int = 0) -> None:
        self._downconverter.reset(position)
        self._recent: np.ndarray = np.empty(0, np.float32)
        self._origin = self._downconverter.position
        self._next_look = self._origin + _INSPECTED_SYMBOLS
        for stream in self._streams:
            stream.reset(self._downconverter.position)
        self._expect_noise(self._always_complex)

    def restart(self) -> None:
        """As if newly built."""
        for audit in filter(None, self.audits):
            audit.reset()
        self.snr_db = Mean()
        self.reset()

    def _expect_noise(self, is_complex: bool) -> None:
        if is_complex != self._complex_noise:
            self._complex_noise = is_complex
            self._inspector.reset()
            for stream in *self._streams, self._inspector:
                stream.change_noise(self._noise.variance(is_complex), is_complex)

    def warm_up(self) -> None:
        """Load or compile every kernel, so that the first samples need not wait."""
        symbols = (self._code.sent_bits if self._code else 0) + 4 * self._margin + 64
        while self._downconverter.position < symbols:
            self.process(np.ones(4096, np.float32))
        self.inspect()
        self.restart()

    def process(self, chunk: np.ndarray) -> list[list[Decisions]]:
        """On a real link the noise counts as real, up to the first sample whose Q is not exactly zero."""
        chunk = self._downconverter.process(chunk if self._gain == 1 else chunk * self._gain)
        if self._complex_noise:
            return self._equalize(chunk.astype(np.complex64, copy=False))
        if not np.iscomplexobj(chunk) or not chunk.imag.any():
            return self._equalize(chunk.real)
        first_complex = int(np.argmax(chunk.imag != 0))
        earlier = self._equalize(chunk[:first_complex].real, len(chunk) - first_complex)
        self._expect_noise(True)
        return [first + second for first, second in zip(earlier, self._equalize(chunk[first_complex:]), strict=True)]

    def _equalize(self, chunk: np.ndarray, later: int = 0) -> list[list[Decisions]]:
        """`later` samples have been taken in after these."""
        kept = _INSPECTED_SYMBOLS + 2 * self._margin
        end = self._downconverter.position - later
        while self._next_look <= end:  # ever more rarely
            stop = len(chunk) - (end - self._next_look)
            step = min(max(kept, (self._next_look - self._origin) ** 2 >> 19), _RAREST_LOOK)
            if look := self._inspect(
                np.concatenate([self._recent, chunk[max(stop - kept, 0) : stop]])[-kept:], self._next_look
            ):
                self.snr_db.add(look.snr_db, step)
            self._next_look += step
        self._recent = np.concatenate([self._recent, chunk[-kept:]])[-kept:]
        return [self._decisions(stream.position, stream.process(chunk)) for stream in self._streams]

    def flush(self, cut_off: bool = False) -> list[list[Decisions]]:
        """`reset` must follow. Until then the latest samples can still be inspected."""
        return [self._decisions(stream.position, stream.flush(cut_off)) for stream in self._streams]

    def _decisions(self, position: int, result: np.ndarray | Decoded | list[Span]) -> list[Decisions]:
        if isinstance(result, list):
            return [Decisions(*span) for span in result]
        sent = position * self._modulation.bits_per_symbol
        if isinstance(result, np.ndarray):
            return [Decisions(sent, result)]
        return [Decisions(sent // result.raw.shape[1] * result.llr.shape[1], result.llr.ravel(), result.raw.ravel())]

    def inspect(self) -> Inspection | None:
        return self._inspect(self._recent, self._downconverter.position)

    def _inspect(self, samples: np.ndarray, end: int) -> Inspection | None:
        """What is left of these samples once their likeliest symbols are taken out is noise, or misfit."""
        margin = self._margin
        if len(samples) < 2 * margin + 64:
            return None
        first = end - len(samples)
        self._inspector.reset(first)
        self._inspector.store(samples)
        llr = self._inspector.detect(np.array([first]), len(samples))[0]
        rotations = (
            1 if self._rotations is None else self._rotations[(first + np.arange(len(samples))) % len(self._rotations)]
        )
        symbols, response = self._modulation.modulate(llr < 0) * rotations, self._channel.impulse_response[:margin]
        residual = samples - np.convolve(symbols, response)[: len(samples)]
        energy, inner = self._channel.energy, slice(margin, -margin)
        noise_var = float(np.mean(np.abs(residual[inner]) ** 2)) + 1e-15 * energy
        after = (symbols + np.correlate(residual, response, "full")[len(response) - 1 :] / energy) / rotations
        snr_db, misfit = 10 * np.log10(energy / noise_var), None
        if noise_var > _MISFIT_RATIO * self._inspector.noise_var + 1e-6 * energy:
            told_db = 10 * np.log10(energy / self._inspector.noise_var)
            misfit = (
                f"the samples do not fit the channel: against it they measure an SNR of {snr_db:.1f} dB, not "
                f"{told_db:.1f} dB; check --channel, --modulation, --snr-db and --gain-db"
                ", or send a --preamble to have the channel estimated"
            )
        return Inspection(
            float(snr_db), response[: memory(self._channel, 1e-4) + 1], 1, samples[inner], after[inner], misfit=misfit
        )
