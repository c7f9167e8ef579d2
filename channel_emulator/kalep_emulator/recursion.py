"""An IIR channel, whose coefficients lie a symbol apart."""

import math

import numpy as np

from kalep_emulator.multipath import single_precision
from kalep_signal.channel import Channel, memory


def _spread(coefficients: np.ndarray, spacing: int) -> np.ndarray:
    spread = np.zeros((len(coefficients) - 1) * spacing + 1, coefficients.dtype)
    spread[::spacing] = coefficients
    return spread


class Recursion:
    """`scipy.signal.lfilter` on a stream. After a start in mid-stream it skips the outputs that lack their past."""

    def __init__(self, channel: Channel, spacing: float) -> None:
        if not math.isclose(spacing, round(spacing)):
            raise ValueError(f"an IIR channel needs a whole number of samples a symbol, not {spacing:g}")
        self._taps, self._denominator = (_spread(part, round(spacing)) for part in (channel.taps, channel.denominator))
        self._memory = memory(channel) * round(spacing)
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._state = np.zeros(max(len(self._taps), len(self._denominator)) - 1)
        self._skip = self._memory if position else 0
        self.position = position + self._skip

    def process(self, chunk: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter

        if not len(chunk):
            return single_precision(chunk)
        out, self._state = lfilter(self._taps, self._denominator, chunk, zi=self._state)
        out = out[self._skip :]
        self._skip -= len(chunk) - len(out)
        self.position += len(out)
        return single_precision(out)

    def flush(self) -> np.ndarray:
        self.reset()
        return np.empty(0, np.float32)
