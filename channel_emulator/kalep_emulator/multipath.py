"""An FIR channel as paths, each with its own delay and its own gain, which may fade."""

import numpy as np

from kalep_emulator.delay import Delay, band_limited_delay
from kalep_emulator.fading import Fading
from kalep_emulator.seeds import Stream, generator
from kalep_emulator.settings import Impairments
from kalep_signal.channel import Channel
from kalep_signal.pulse import Pulse
from kalep_signal.sample_buffer import SampleBuffer


def single_precision(samples: np.ndarray) -> np.ndarray:
    return samples.astype(np.complex64 if np.iscomplexobj(samples) else np.float32, copy=False)


def mean_energy(channel: Channel, pulse: Pulse, impairments: Impairments) -> float:
    """Of one received symbol. Fixed paths add coherently as far as their pulses overlap; fading ones never do."""
    delays, taps = impairments.path_delays, channel.impulse_response
    if impairments.fading != "none" or not (delays or pulse.is_offset):
        return channel.energy
    if delays:
        energy = float((taps.conj() @ _overlap(pulse, np.subtract.outer(delays, delays)) @ taps).real)
    else:
        overlaps = _overlap(pulse, np.arange(-pulse.delay, pulse.delay + 1))
        energy = float(np.vdot(taps, np.convolve(taps, overlaps)[pulse.delay : -pulse.delay]).real)
    if energy < 1e-9 * channel.energy:
        raise ValueError("the paths cancel each other; give them other delays or other --taps")
    return energy


def _overlap(pulse: Pulse, gaps: np.ndarray) -> np.ndarray:
    """The pulse's autocorrelation, against the gap in symbols."""
    spacing = pulse.samples_per_symbol
    if pulse.is_offset:
        return pulse.overlap(gaps) / pulse.overlap(np.zeros(1))
    if pulse.is_rectangular:  # a triangle at whole samples, between which the paths interpolate by sincs
        lags = range(-int(spacing), int(spacing) + 1)
        return sum(((1 - abs(lag) / spacing) * np.sinc(gaps * spacing - lag) for lag in lags), np.zeros(gaps.shape))
    shifted = gaps * (pulse.rolloff if spacing > 1 else 0)
    return np.sinc(gaps) * np.pi / 4 * (np.sinc(shifted + 0.5) + np.sinc(shifted - 0.5))


class Multipath:
    """Output n is the sum over the paths of gain(n) x(n - delay).

    A delay between two samples needs a few later ones, for which the output waits. After a start in mid-stream it
    skips the outputs that lack their past.
    """

    def __init__(self, channel: Channel, pulse: Pulse, impairments: Impairments) -> None:
        self._taps, spacing = single_precision(channel.impulse_response), pulse.samples_per_symbol
        self._heard = np.flatnonzero(self._taps).tolist()
        self.delays = np.array(impairments.path_delays or range(len(self._taps)), float)[self._heard]  # in symbols
        self._filters = [band_limited_delay(delay * spacing, pulse.half_bandwidth) for delay in self.delays.tolist()]
        self._lead = max(0, *(-each.first_lag for each in self._filters))
        self._depth = max(each.last_lag for each in self._filters)
        self._fading: Fading | None = None
        if impairments.fading != "none":
            rng = generator(impairments.seed, Stream.FADING)
            self._fading = Fading(len(self._taps), impairments.fading, impairments.doppler_spread / spacing, rng)
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._past = SampleBuffer(position)
        self.position = position + self._depth if position else 0

    def process(self, chunk: np.ndarray) -> np.ndarray:
        self._past.append(single_precision(chunk))
        start, count = self.position, max(self._past.end - self._lead - self.position, 0)
        heard = self._past.between(start - self._depth, start + count + self._lead)
        echoes = (
            self.gain(path, start, count) * self._delayed(heard, delay, count)
            for path, delay in enumerate(self._filters)
        )
        total = next(echoes)
        for echo in echoes:
            total += echo
        self.position += count
        self._past.drop_before(self.position - self._depth)
        return total

    def flush(self) -> np.ndarray:
        rest = self.process(np.zeros(self._lead, np.float32)) if self._lead else np.empty(0, np.float32)
        self.reset()
        return rest

    def gain(self, path: int, start: float, count: int) -> np.ndarray:
        """Of the path at `delays[path]`: a value for each sample, or one for all."""
        tap = self._heard[path]
        return self._taps[tap] * self._fading.gains(tap, start, count) if self._fading else self._taps[tap]

    def _delayed(self, heard: np.ndarray, delay: Delay, count: int) -> np.ndarray:
        return delay.apply(heard[self._depth - delay.last_lag :], count)
