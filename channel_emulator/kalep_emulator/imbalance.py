"""A modulator or demodulator whose I and Q differ in gain, in angle and in delay."""

import math

import numpy as np

from kalep_emulator.delay import Delay
from kalep_emulator.settings import Imbalance
from kalep_signal.chain import Elementwise
from kalep_signal.sample_buffer import SampleBuffer


def axes(imbalance: Imbalance) -> np.ndarray:
    """The I axis and the Q axis, as rows. Their mean squared length is 1, which keeps a circular signal's power.

    >>> axes(Imbalance(skew_deg=30)).round(2).tolist()
    [[1.0, 0.0], [-0.5, 0.87]]
    """
    ratio, skew = 10 ** (imbalance.gain_db / 20), math.radians(imbalance.skew_deg)
    return np.array([[ratio, 0], [-math.sin(skew), math.cos(skew)]]) * math.sqrt(2 / (1 + ratio**2))


def modulator(imbalance: Imbalance) -> Elementwise:
    """Sends I along one axis and Q along the other."""
    return _mixing(axes(imbalance).T)


def demodulator(imbalance: Imbalance) -> Elementwise:
    """Projects the signal on each axis."""
    return _mixing(axes(imbalance))


def _mixing(matrix: np.ndarray) -> Elementwise:
    (i_from_i, i_from_q), (q_from_i, q_from_q) = matrix.astype(np.float32)

    def mix(samples: np.ndarray) -> np.ndarray:
        i, q, out = samples.real, samples.imag, np.empty(len(samples), np.complex64)
        out.real, out.imag = i_from_i * i + i_from_q * q, q_from_i * i + q_from_q * q
        return out

    return Elementwise(mix)


class QuadratureDelay:
    """Delays Q alone. After a start in mid-stream it skips the outputs that lack their past."""

    def __init__(self, delay: Delay) -> None:
        self._delay, self._lead, self._depth = delay, max(-delay.first_lag, 0), max(delay.last_lag, 0)
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._past = SampleBuffer(position, np.complex64)
        self.position = position + self._depth if position else 0

    def process(self, chunk: np.ndarray) -> np.ndarray:
        self._past.append(chunk.astype(np.complex64, copy=False))
        start, end = self.position, max(self._past.end - self._lead, self.position)
        out = self._past.between(start, end)
        q = self._past.between(start - self._delay.last_lag, end - self._delay.first_lag).imag
        out.imag = self._delay.apply(np.ascontiguousarray(q), end - start)
        self.position = end
        self._past.drop_before(end - self._depth)
        return out

    def flush(self) -> np.ndarray:
        rest = self.process(np.zeros(self._lead, np.complex64))
        self.reset()
        return rest
