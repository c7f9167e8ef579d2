"""Echoes: a fixed FIR or IIR filter, or taps that fade. Taps lie a symbol apart, `spacing` samples."""

import numpy as np

from kalep_signal.channel import Channel, memory
from kalep_signal.sample_buffer import SampleBuffer


def _spread(coefficients: np.ndarray, spacing: int) -> np.ndarray:
    spread = np.zeros((len(coefficients) - 1) * spacing + 1, coefficients.dtype)
    spread[::spacing] = coefficients
    return spread


def _single(samples: np.ndarray) -> np.ndarray:
    return samples.astype(np.complex64 if np.iscomplexobj(samples) else np.float32, copy=False)


class Multipath:
    """`scipy.signal.lfilter` on a stream. After a start in mid-stream it skips the outputs that lack their past."""

    def __init__(self, channel: Channel, spacing: int = 1) -> None:
        self._channel, self._spacing = channel, spacing
        self._taps = _single(channel.taps / channel.denominator[0])
        self._depth = (len(self._taps) - 1) * spacing
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._past = SampleBuffer(position)
        self._state = np.zeros((max(len(self._channel.denominator), len(self._taps)) - 1) * self._spacing)
        self.position = position + memory(self._channel) * self._spacing if position else 0

    def process(self, chunk: np.ndarray) -> np.ndarray:
        start = self._past.end
        self._past.append(_single(chunk))
        recursive = len(self._channel.denominator) > 1 and len(chunk)
        out = (self._recur(chunk) if recursive else self._add_echoes(start, len(chunk)))[self.position - start :]
        self._past.drop_before(self._past.end - self._depth)
        self.position += len(out)
        return out

    def flush(self) -> np.ndarray:
        self.reset()
        return np.empty(0, np.float32)

    def _weight(self, lag: int, start: int, count: int) -> np.ndarray:
        return self._taps[lag]

    def _add_echoes(self, start: int, count: int) -> np.ndarray:
        heard = self._past.between(start - self._depth, start + count)
        echoes = (
            self._weight(lag, start, count) * heard[self._depth - lag * self._spacing :][:count]
            for lag in map(int, np.flatnonzero(self._taps))
        )
        total = next(echoes)
        for echo in echoes:
            total += echo
        return total

    def _recur(self, chunk: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter

        taps, denominator = (_spread(part, self._spacing) for part in (self._channel.taps, self._channel.denominator))
        out, self._state = lfilter(taps, denominator, chunk, zi=self._state)
        return _single(out)


class FadingMultipath(Multipath):
    """Each tap times its own complex Gaussian process of unit power, made as a sum of sinusoids.

    `doppler` is in cycles a sample: the largest shift for `rayleigh`, twice the deviation for `watterson`.
    """

    _SINUSOIDS = 64

    def __init__(self, channel: Channel, spacing: int, model: str, doppler: float, rng: np.random.Generator) -> None:
        if len(channel.denominator) > 1:
            raise ValueError("fading needs an FIR channel, whose taps are its paths")
        super().__init__(channel, spacing)
        from scipy.special import ndtri

        shape = len(channel.taps), self._SINUSOIDS
        # One frequency from each equally likely slice of the spectrum gives even a single run the right statistics.
        quantiles = (np.arange(self._SINUSOIDS) + rng.random(shape)) / self._SINUSOIDS
        self._frequencies = doppler * (np.cos(np.pi * quantiles) if model == "rayleigh" else ndtri(quantiles) / 2)
        self._phases = rng.random(shape)
        self._stride = int(np.clip(0.01 / doppler, 1, 4096))  # the gain is straight between knots so close

    def _weight(self, lag: int, start: int, count: int) -> np.ndarray:
        knots = self._stride * np.arange(start // self._stride, (start + count) // self._stride + 2)
        waves = np.exp(2j * np.pi * (knots[:, None] * self._frequencies[lag] + self._phases[lag]))
        gains = self._taps[lag] * waves.sum(axis=1) / self._SINUSOIDS**0.5
        return _single(np.interp(np.arange(start, start + count), knots, gains))
