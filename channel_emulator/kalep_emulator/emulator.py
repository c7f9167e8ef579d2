"""The whole path from one antenna to the other."""

from typing import NamedTuple

import numpy as np

from kalep_emulator.delay import band_limited_delay
from kalep_emulator.imbalance import QuadratureDelay, demodulator, modulator
from kalep_emulator.interference import Interferer, tone_frequencies
from kalep_emulator.multipath import Multipath, mean_energy
from kalep_emulator.neighbours import neighbour_frequencies
from kalep_emulator.noise import Noise
from kalep_emulator.pages import Mixer
from kalep_emulator.recursion import Recursion
from kalep_emulator.settings import Impairments
from kalep_emulator.wander import Wander
from kalep_signal.chain import Block, Chain
from kalep_signal.channel import Channel, NoiseLevel, is_complex
from kalep_signal.oscillator import Oscillator, upconverter
from kalep_signal.pulse import Pulse

_SINC_REACH = 16


class Paths(NamedTuple):
    """Output n is the sum over p of `gains[p, n] * x(n - delays[p] * spacing)`, but for noise, interference and
    I/Q imbalance.

    x is the input, and `spacing` its samples a symbol. At passband, x is the baseband signal before the transmitter
    lowered its level, and the output is 2 Re(that sum times exp(jwn)).
    """

    delays: np.ndarray  # in symbols, for each tap other than zero
    gains: np.ndarray  # complex64, a row for each path and a column for each sample


class Emulator:
    """The transmitter's I/Q imbalance, multipath, delay and clock, carrier, interference, noise, gain, the receiver's.

    The noise is complex if a stream's first samples are, or any stage is. With a carrier, input and output are real,
    and the input is expected at the transmitter's level.
    """

    def __init__(self, channel: Channel, noise: NoiseLevel, pulse: Pulse, impairments: Impairments) -> None:
        self._noise_level, self._pulse, self._impairments = noise, pulse, impairments
        self._is_passband = bool(pulse.carrier)
        self._always_complex = is_complex(channel) or impairments.is_complex
        self._echoes, spacing = _echoes(channel, pulse, impairments), pulse.samples_per_symbol
        self._signal_power = (1 + self._is_passband) * mean_energy(channel, pulse, impairments) / spacing
        self._true_carrier = Chain(*_carrier(spacing, impairments))  # for `paths`, which leaves the stream alone
        blocks: list[Block] = [*_modulator(pulse, impairments), self._echoes]
        blocks += [*_clock(spacing, impairments), *_carrier(spacing, impairments)]
        if self._is_passband:
            if impairments.rx_imbalance:
                raise ValueError(
                    "--rx-iq-gain-db and --rx-iq-skew-deg need I and Q; with --carrier-hz samples are real"
                )
            from kalep_emulator.passband import envelope_detector  # with SciPy

            blocks = [envelope_detector(pulse), *blocks, upconverter(pulse.carrier)]
        if impairments.interference:
            tone_frequencies(impairments.interference, pulse)  # refuses bad ones before any sample comes
            neighbour_frequencies(impairments.interference.neighbours, pulse)
        self._path = Chain(*blocks)
        self.reset()

    @property
    def position(self) -> int:
        return self._path.position

    def reset(self, position: int = 0, complex_output: bool = False) -> None:
        self._path.reset(position)
        self._start, self._is_complex = self._path.position, complex_output or self._always_complex
        self._noise: Chain | None = None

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

    def paths(self, start: int, count: int) -> Paths:
        """The true channel at `count` output samples from `start` on, whatever the stream has reached.

        The gains hold the tap, its fading, all that turns the carrier, and the gain. The delays hold the common one.
        """
        echoes, impairments = self._echoes, self._impairments
        if not isinstance(echoes, Multipath) or impairments.clock_offset_ppm:
            raise ValueError("only an FIR channel with no clock offset has paths at fixed delays")
        if start < 0 or count < 0:
            raise ValueError(f"start and count must be 0 or more, not {start} and {count}")
        self._true_carrier.reset(start)
        carrier = self._true_carrier.process(np.full(count, impairments.gain, np.complex64))
        faded_at = start - impairments.delay_symbols * self._pulse.samples_per_symbol  # the common delay comes after
        gains = [echoes.gain(path, faded_at, count) * carrier for path in range(len(echoes.delays))]
        return Paths(echoes.delays + impairments.delay_symbols, np.array(gains))

    def _build_noise(self) -> Chain:
        impairments, complex_samples = self._impairments, self._is_complex and not self._is_passband
        # Mixed down, real noise at passband is complex noise of the same variance.
        variance = self._noise_level.variance(self._is_complex or self._is_passband)
        blocks: list[Block] = [Noise(variance, complex_samples, impairments.seed, impairments.gain)]
        if settings := impairments.interference:
            interferer = Interferer(settings, self._pulse, self._signal_power, complex_samples, impairments.seed)
            blocks.insert(0, Mixer(np.add, interferer.page))
        if impairments.rx_imbalance:
            blocks.append(demodulator(impairments.rx_imbalance))
        noise = Chain(*blocks)
        noise.reset(self._start)
        return noise


def _modulator(pulse: Pulse, impairments: Impairments) -> list[Block]:
    blocks: list[Block] = []
    if samples := impairments.tx_iq_delay_symbols * pulse.samples_per_symbol:
        blocks.append(QuadratureDelay(band_limited_delay(samples, pulse.half_bandwidth)))
    if impairments.tx_imbalance:
        blocks.append(modulator(impairments.tx_imbalance))
    return blocks


def _echoes(channel: Channel, pulse: Pulse, impairments: Impairments) -> Multipath | Recursion:
    if len(channel.denominator) == 1:
        return Multipath(channel, pulse, impairments)
    if impairments.fading != "none" or impairments.path_delays:
        raise ValueError("fading and path delays need an FIR channel, whose taps are its paths")
    return Recursion(channel, pulse.samples_per_symbol)


def _clock(spacing: float, impairments: Impairments) -> list[Block]:
    if not (impairments.delay_symbols or impairments.clock_offset_ppm):
        return []
    from kalep_signal.resampling import Resampler

    def windowed_sinc(time: np.ndarray) -> np.ndarray:
        return np.sinc(time) * np.cos(0.5 * np.pi * time / _SINC_REACH) ** 2

    step = 1 / (1 + 1e-6 * impairments.clock_offset_ppm)
    return [Resampler(windowed_sinc, _SINC_REACH, step, impairments.delay_symbols * spacing, tail=_SINC_REACH)]


def _carrier(spacing: float, impairments: Impairments) -> list[Block]:
    blocks: list[Block] = []
    if impairments.turns_carrier:
        blocks.append(Oscillator(impairments.frequency_offset / spacing, impairments.phase_deg))
    if impairments.carrier_wanders:
        drift = impairments.frequency_drift / spacing**2
        step_turns = impairments.phase_noise_deg / 360 / spacing**0.5
        blocks.append(Mixer(np.multiply, Wander(drift, step_turns, impairments.seed).page))
    return blocks
