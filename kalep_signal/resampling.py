"""Filtering onto another time grid: pulse shaping, matched filtering, fractional delay and clock offset."""

import math
from collections.abc import Callable

import numba
import numpy as np

from kalep_signal.caching import cached
from kalep_signal.sample_buffer import SampleBuffer


def polyphase_table(response: Callable[[np.ndarray], np.ndarray], reach: float) -> np.ndarray:
    """For `interpolate`, whose output is then for the time `ceil(reach) - 1` inputs after each of its `times`."""
    whole = math.ceil(reach)
    phases = max(16384 // whole, 4)  # a long response is a smooth one, and needs few phases between two inputs
    lags = np.arange(phases + 1)[:, None] / phases + np.arange(whole - 1, -whole - 1, -1)
    return np.where(np.abs(lags) <= reach, response(lags), 0).astype(np.float32)


class Resampler:
    """Output n is the sum over k of `input[k] * response(n * step - delay - k)`. The response ends at +-`reach`.

    An output appears once all its inputs have. `flush` goes on with `tail` zeros first.
    """

    def __init__(
        self, response: Callable[[np.ndarray], np.ndarray], reach: float, step: float, delay: float = 0.0, tail: int = 0
    ) -> None:
        self._step, self._delay, self._tail = step, delay, tail
        self._reach = math.ceil(reach)
        self._table = polyphase_table(response, reach)
        self.reset()

    def reset(self, position: int = 0) -> None:
        """Start again at this input position. `position` then tells that of the next output."""
        self._buffer = SampleBuffer(position)
        self.position = math.ceil(position / self._step)

    def process(self, chunk: np.ndarray) -> np.ndarray:
        self._buffer.append(chunk)
        end = math.ceil((self._buffer.end - self._reach + self._delay) / self._step - 1e-9)
        times = np.arange(self.position, max(end, self.position)) * self._step - self._delay
        if not len(times):
            return self._buffer.samples()[:0]
        first = math.floor(times[0]) - self._reach + 1
        samples = self._buffer.between(first, math.floor(times[-1]) + self._reach + 1)
        planes = samples.view(samples.real.dtype).reshape(len(samples), -1).T.astype(np.float32, order="C")
        out = interpolate(planes, times - math.floor(times[0]), self._table)
        self.position = end
        self._buffer.drop_before(math.floor(times[-1]) - self._reach)
        return out.view(np.complex64 if len(planes) == 2 else np.float32).ravel()

    def flush(self) -> np.ndarray:
        out = self.process(np.zeros(self._tail if len(self._buffer) else 0, np.float32))
        self.reset()
        return out


@cached
@numba.njit(nogil=True, fastmath=True)
def interpolate(planes: np.ndarray, times: np.ndarray, table: np.ndarray) -> np.ndarray:
    out = np.empty((len(times), len(planes)), np.float32)
    real, imag = planes[0], planes[-1]
    for n, time in enumerate(times):
        first = numba.uint64(int(time))
        weights = table[int((time - int(time)) * (len(table) - 1) + 0.5)]
        i = q = np.float32(0)
        for k in range(numba.uint64(table.shape[1])):
            i += weights[k] * real[first + k]
            q += weights[k] * imag[first + k]
        out[n, 0], out[n, -1] = i, q
    return out
