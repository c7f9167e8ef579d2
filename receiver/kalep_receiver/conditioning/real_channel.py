"""An offset modulation through a known channel, as plain BPSK through a real one.

Its symbols are real, so behind the filter that is matched to pulse and channel, and with each symbol's quarter turn
undone, the imaginary part says nothing more. The real part has a real autocorrelation, and whitening it leaves that
one's minimum-phase factor as the channel: Forney's receiver. With no echoes, OQPSK and MSK have a single tap.
"""

from typing import NamedTuple

import numpy as np

from kalep_receiver.peaks import minimum_phase
from kalep_signal.channel import MAX_TAPS, Channel, NoiseLevel
from kalep_signal.pulse import Pulse
from kalep_signal.sample_buffer import SampleBuffer

_BINS = 1 << 14
_FLOOR = 1e-6  # of the mean power; it keeps a null's logarithm finite
_NEGLIGIBLE = 1e-5  # of a response's energy
_MOST_LOST = 1e-3
_MOST_REACH = 256  # symbols; a null on the unit circle rings for ever, in a band that holds no signal


class RealChannel(NamedTuple):
    channel: Channel
    noise: NoiseLevel
    signs: np.ndarray | None  # what is left of the symbols' rotations; OQPSK's turn back and forth, not steadily
    front_end: "RealPart"

    @classmethod
    def of(cls, channel: Channel, noise: NoiseLevel, pulse: Pulse, rotations: np.ndarray) -> "RealChannel":
        """`channel` has its taps one of the user's symbols apart, and the user's symbol has unit energy."""
        steady = (rotations[1] / rotations[0]) ** np.arange(4)
        signs, turn = np.rint((np.resize(rotations, 4) / steady).real), round(steady[1].imag) * _BINS // 4
        delays = np.exp(-2j * np.pi * pulse.rails * np.arange(_BINS) / _BINS)
        path = np.polyval(channel.taps[::-1], delays) / np.polyval(channel.denominator[::-1], delays)
        overlaps = pulse.overlap(np.fft.fftfreq(_BINS, 1 / _BINS))
        power = np.roll(np.fft.fft(overlaps).real.clip(0) * np.abs(path) ** 2, -turn)
        power = (power + np.roll(power[::-1], 1)) / 2
        factor = minimum_phase(power + _FLOOR * power.mean())

        taps = np.fft.ifft(factor).real[: _BINS // 2]
        if (energies := _energy_from(taps))[MAX_TAPS] > _MOST_LOST:
            raise ValueError("this channel is too long for an offset modulation's receiver to be told it")
        taps = taps[:MAX_TAPS][energies[:MAX_TAPS] > _NEGLIGIBLE] / pulse.rails**0.5
        weights = np.fft.ifft(np.conj(path / np.roll(factor, turn)))
        both_sides = np.hypot(np.abs(weights), np.abs(np.roll(weights[::-1], 1)))[: _BINS // 2]
        reach = min(int(np.count_nonzero(_energy_from(both_sides) > _NEGLIGIBLE)), _MOST_REACH)
        # What Laurent's pulse leaves of GMSK's envelope counts as noise.
        left_over = max(1 - overlaps[0], 0) * np.mean(np.abs(path) ** 2) if pulse.bt else 0.0
        variance = float(noise.complex / 2 + left_over)
        front_end = RealPart(weights[np.arange(-reach, reach + 1)], steady)
        return cls(Channel(taps), NoiseLevel(variance, 2 * variance), signs if signs.min() < 0 else None, front_end)


def _energy_from(response: np.ndarray) -> np.ndarray:
    """The share of its energy from each lag on."""
    remaining = np.cumsum(response[::-1] ** 2)[::-1]
    return remaining / remaining[0]


class RealPart:
    """From the pulse's matched filter to the samples of a `RealChannel`. The middle weight is that of lag 0."""

    def __init__(self, weights: np.ndarray, rotations: np.ndarray) -> None:
        self._weights, self._reach = weights.astype(np.complex64), len(weights) // 2
        self._rotations = rotations.conj().astype(np.complex64)
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._samples, self.position = SampleBuffer(position, np.complex64), position

    def process(self, chunk: np.ndarray) -> np.ndarray:
        self._samples.append(chunk.astype(np.complex64, copy=False))
        start, stop = self.position, self._samples.end - self._reach
        if stop <= start:
            return np.empty(0, np.float32)
        filtered = np.convolve(self._samples.read(start - self._reach, stop + self._reach), self._weights, "valid")
        self.position = stop
        self._samples.drop_before(stop - self._reach)
        return (filtered * self._rotations[np.arange(start, stop) % len(self._rotations)]).real.copy()

    def flush(self) -> np.ndarray:
        rest = self.process(np.zeros(self._reach, np.complex64))
        self.reset()
        return rest
