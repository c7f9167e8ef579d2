"""Bits, coded, modulated, framed and shaped."""

from collections.abc import Iterator

import numpy as np

from kalep_signal.chain import Block, Chain
from kalep_signal.code import RunningCode, RunningEncoder
from kalep_signal.continuous_phase import PhaseGlide
from kalep_signal.differential import DifferentialEncoder
from kalep_signal.oscillator import upconverter
from kalep_signal.prbs import Prbs
from kalep_signal.pulse import Pulse
from kalep_signal.rectangular import Hold
from kalep_signal.waveform import Waveform

CHUNK_SAMPLES = 1 << 16

_NO_BITS: np.ndarray = np.empty(0, np.uint8)
_RUN_OUT = 144  # bits, after which a decoder is as sure of the last one as of any


def filler(count: int, start: int = 0) -> np.ndarray:
    """Bits that carry nothing. Zeros would be a tone, which shows a receiver nothing of its channel."""
    return Prbs.standard(31).bits(1_234_567_890 + start, count)


class Transmitter:
    """Holds bits back until they fill a unit. Its samples come in pieces, because a burst gap may be of any length."""

    def __init__(self, waveform: Waveform, burst_gap: int = 0, gain: float = 1.0) -> None:
        rails, frame = waveform.pulse.rails, waveform.frame
        self.waveform, self._burst_gap, self._gain = waveform, burst_gap * rails, np.float32(gain / rails**0.5)
        if waveform.pulse.is_offset and frame and frame.length % 2 and not burst_gap:
            raise ValueError(
                f"bits take turns on I and Q, so frames with no gap need an even number of them, not {frame.length}"
            )
        self._shaper = _shaper(waveform.pulse)
        self.reset()

    def reset(self) -> None:
        code = self.waveform.code
        self._encoder = RunningEncoder(code) if isinstance(code, RunningCode) else code
        self._held = self._latest = _NO_BITS
        self._beginning: np.ndarray | None = None if self.waveform.message else _NO_BITS
        self._steps = DifferentialEncoder(self.waveform) if self.waveform.is_differential else None
        self.bits, self._position, self._has_begun = 0, 0, False
        self._shaper.reset()

    def process(self, bits: np.ndarray, chunk_samples: int = CHUNK_SAMPLES) -> Iterator[np.ndarray]:
        self.bits += len(bits)
        self._latest = np.concatenate([self._latest, bits[-8:]])[-8:]
        if self.bits < 8 and self._beginning is None:
            self._held = self._latest
            return iter(())
        return self._send(bits, chunk_samples)

    def _begin(self, bits: np.ndarray) -> np.ndarray:
        if self._beginning is None and self.waveform.message:
            self._beginning = self.waveform.message.beginning(np.concatenate([self._held, bits[:8]]))
            self._held = np.concatenate([self._beginning, self._held])
        assert self._beginning is not None
        return self._beginning

    def _send(self, bits: np.ndarray, chunk_samples: int) -> Iterator[np.ndarray]:
        self._begin(bits)
        bits = np.concatenate([self._held, bits]) if len(self._held) else bits
        whole = len(bits) - len(bits) % self.waveform.unit_bits
        self._held = bits[whole:].copy()
        size = max(int(chunk_samples / self.waveform.pulse.samples_per_symbol), 1)
        for symbols in self._symbols(bits[:whole], size):
            for first in range(0, len(symbols), size):
                yield self._shaper.process(symbols[first : first + size]) * self._gain

    def flush(self, chunk_samples: int = CHUNK_SAMPLES) -> Iterator[np.ndarray]:
        """End the message, fill the last unit, empty the interleaver, and let the pulses ring out."""
        code, message, unit = self.waveform.code, self.waveform.message, self.waveform.unit_bits
        ending = filler(_RUN_OUT if isinstance(code, RunningCode) else 0)
        ending = message.ending(self._begin(_NO_BITS), self._latest, self.bits) if message else ending
        count = -(len(self._held) + len(ending)) % unit + (code.delay * unit if isinstance(code, RunningCode) else 0)
        rest = np.zeros(count, np.uint8) if message else filler(count, len(ending))
        yield from self._send(np.concatenate([ending, rest]), chunk_samples)
        yield self._shaper.flush() * self._gain

    def _symbols(self, bits: np.ndarray, size: int) -> Iterator[np.ndarray]:
        waveform, frame, gap = self.waveform, self.waveform.frame, self._burst_gap
        if len(bits) and not self._has_begun:
            self._has_begun = True
            yield waveform.preamble.astype(np.complex64 if np.iscomplexobj(waveform.preamble) else np.float32)
        bits = self._steps.process(bits) if self._steps else bits
        data = waveform.modulation.modulate(self._encoder.encode(bits) if self._encoder else bits)
        if frame is None:
            yield self._turned(data, self._position)
            self._position += len(data)
        elif not gap and not len(waveform.lead_in):
            yield self._turned(frame.build(data), 0).ravel()
        else:
            for burst in self._turned(frame.build(data), 0):
                yield np.concatenate([waveform.lead_in.astype(burst.dtype), burst])
                yield from (np.zeros(min(size, gap - done), burst.dtype) for done in range(0, gap, size))

    def _turned(self, rows: np.ndarray, position: int) -> np.ndarray:
        if (rotations := self.waveform.rotations) is None:
            return rows
        return rows * rotations[(position + np.arange(rows.shape[-1])) % len(rotations)].astype(np.complex64)


def _shaper(pulse: Pulse) -> Chain:
    blocks: list[Block] = []
    if pulse.bt is not None:
        blocks.append(PhaseGlide(pulse.samples_per_symbol, pulse.bt, pulse.delay))
    elif pulse.is_shaped and pulse.is_rectangular and not pulse.is_offset:
        blocks.append(Hold(pulse.samples_per_symbol))
    elif pulse.is_shaped:
        from kalep_signal.resampling import Resampler  # with Numba

        step = 1 / pulse.samples_per_symbol
        blocks.append(Resampler(pulse.shape, pulse.delay, step, pulse.delay, tail=2 * pulse.delay))
    if pulse.carrier:
        pulse.check_passband()
        blocks.append(upconverter(pulse.carrier, pulse.passband_level))
    return Chain(*blocks)
