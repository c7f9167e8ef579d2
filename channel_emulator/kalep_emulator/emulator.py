"""The whole path from one antenna to the other."""

import math

import numpy as np

from kalep_emulator.multipath import FadingMultipath, Multipath
from kalep_emulator.noise import Noise
from kalep_emulator.settings import Impairments
from kalep_signal.chain import Block, Chain
from kalep_signal.channel import Channel, NoiseLevel, is_complex
from kalep_signal.oscillator import Oscillator, upconverter
from kalep_signal.pulse import Pulse

_SINC_REACH = 16


class Emulator:
    """Multipath, delay and clock, carrier, noise, gain.

    The noise is complex if a stream's first samples are, or any stage is. With a carrier, input and output are real,
    and the input is expected at the transmitter's level.
    """

    def __init__(self, channel: Channel, noise: NoiseLevel, pulse: Pulse, impairments: Impairments) -> None:
        self._noise_level, self._impairments, self._is_passband = noise, impairments, bool(pulse.carrier)
        self._always_complex = is_complex(channel) or impairments.turns_carrier or impairments.fading != "none"
        blocks = _baseband_path(channel, pulse.samples_per_symbol, impairments)
        if self._is_passband:
            from kalep_emulator.passband import envelope_detector  # with Numba

            blocks = [envelope_detector(pulse), *blocks, upconverter(pulse.carrier)]
        self._path = Chain(*blocks)
        self.reset()

    @property
    def position(self) -> int:
        return self._path.position

    def reset(self, position: int = 0, complex_output: bool = False) -> None:
        self._path.reset(position)
        self._start, self._is_complex = self._path.position, complex_output or self._always_complex
        self._noise: Noise | None = None

    def process(self, chunk: np.ndarray) -> np.ndarray:
        if not len(chunk):
            return np.empty(0, np.float32)
        chunk = chunk.real if self._is_passband else chunk
        if self._noise is None:
            self._is_complex |= np.iscomplexobj(chunk)
            self._noise = self._build_noise()
        elif np.iscomplexobj(chunk) and not self._is_complex:
            raise ValueError("samples turned from real to complex in mid-stream; call reset() first")
        return self._noise.process(self._path.process(chunk))

    def flush(self) -> np.ndarray:
        rest = self._path.flush()
        rest = self._noise.process(rest) if self._noise and len(rest) else np.empty(0, np.float32)
        self.reset()
        return rest

    def _build_noise(self) -> Noise:
        # Mixed down, real noise at passband is complex noise of the same variance.
        variance = self._noise_level.variance(self._is_complex or self._is_passband)
        seed, gain = self._impairments.seed, self._impairments.gain
        noise = Noise(variance, self._is_complex and not self._is_passband, seed, gain)
        noise.reset(self._start)
        return noise


def _baseband_path(channel: Channel, spacing: float, impairments: Impairments) -> list[Block]:
    if not math.isclose(spacing, round(spacing)) and len(channel.taps) + len(channel.denominator) > 2:
        raise ValueError(f"taps lie a symbol apart, so they need a whole number of samples a symbol, not {spacing:g}")
    blocks: list[Block] = [_multipath(channel, spacing, impairments)]
    if impairments.delay_symbols or impairments.clock_offset_ppm:
        blocks.append(_clock(impairments.delay_symbols * spacing, impairments.clock_offset_ppm))
    if impairments.turns_carrier:
        blocks.append(Oscillator(impairments.frequency_offset / spacing, impairments.phase_deg))
    return blocks


def _multipath(channel: Channel, spacing: float, impairments: Impairments) -> Multipath:
    if impairments.fading == "none":
        return Multipath(channel, round(spacing))
    rng = np.random.default_rng(np.random.SeedSequence(impairments.seed).spawn(1)[0])
    return FadingMultipath(channel, round(spacing), impairments.fading, impairments.doppler_spread / spacing, rng)


def _clock(delay_samples: float, offset_ppm: float) -> Block:
    from kalep_signal.resampling import Resampler

    def windowed_sinc(time: np.ndarray) -> np.ndarray:
        return np.sinc(time) * np.cos(0.5 * np.pi * time / _SINC_REACH) ** 2

    return Resampler(windowed_sinc, _SINC_REACH, 1 / (1 + 1e-6 * offset_ppm), delay_samples, tail=_SINC_REACH)
