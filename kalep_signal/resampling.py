"""Filtering onto another time grid: pulse shaping, matched filtering, fractional delay and clock offset."""

import math
from collections.abc import Callable

import numba
import numpy as np

from kalep_signal.caching import cached
from kalep_signal.sample_buffer import SampleBuffer

_GROUP = 4  # outputs that share each load of the input; loads, not products, bound the speed
_VECTOR = 32  # a sum over a multiple of this many weights needs no scalar remainder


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
        self._step, self._delay, self._tail = float(step), float(delay), tail
        self._reach = math.ceil(reach)
        self._margin = math.floor((_GROUP - 1) * step + 0.5) + 1  # the most inputs between a group's first and last
        width = -(-(2 * self._reach + self._margin) // _VECTOR) * _VECTOR
        self._table = np.pad(polyphase_table(response, reach), ((0, 0), (self._margin, width - 2 * self._reach)))
        # Compiled now, the kernels cannot stall a live stream at its first samples.
        _resample(_planes(np.empty(0, np.complex64)), 0, 0, 0, self._step, self._delay, self._table, self._margin)
        self.reset()

    def reset(self, position: int = 0) -> None:
        """Start again at this input position. `position` then tells that of the next output."""
        self._buffer = SampleBuffer(position)
        self.position = math.ceil(position / self._step)

    def process(self, chunk: np.ndarray) -> np.ndarray:
        self._buffer.append(chunk)
        end = math.ceil((self._buffer.end - self._reach + self._delay) / self._step - 1e-9)
        if end <= self.position:
            return self._buffer.samples()[:0]
        # Groups lie at fixed positions, so that cuts change no rounding.
        start = self.position - self.position % _GROUP
        origin = math.floor(self._time(start))
        size = math.floor(self._time(end)) - origin + self._table.shape[1]
        samples = self._buffer.between(origin - self._reach + 1, origin - self._reach + 1 + size)
        is_complex = np.iscomplexobj(samples)
        samples = samples.astype(np.complex64 if is_complex else np.float32, copy=False)
        planes = _planes(samples) if is_complex else samples[None]
        out = _resample(planes, origin, start, end, self._step, self._delay, self._table, self._margin)
        first, self.position = self.position, end
        self._buffer.drop_before(math.floor(self._time(end - 1)) - self._reach)
        return out.view(samples.dtype).ravel()[first - start : end - start]

    def _time(self, position: int) -> float:
        return position * self._step - self._delay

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


@cached
@numba.njit(nogil=True)
def _planes(samples: np.ndarray) -> np.ndarray:
    planes = np.empty((2, len(samples)), np.float32)
    for n in range(len(samples)):
        planes[0, n], planes[1, n] = samples[n].real, samples[n].imag
    return planes


@numba.njit(fastmath=False)  # times must round as in `Resampler`, which chose the inputs by them
def _place(n: int, step: float, delay: float, phases: int) -> tuple[int, int]:
    """The last input at or before the time of output n, and the table's row for the rest."""
    time = n * step - delay
    whole = math.floor(time)
    return whole, numba.uint64((time - whole) * phases + 0.5)


@cached
@numba.njit(nogil=True, fastmath=True)
def _resample(
    planes: np.ndarray, origin: int, start: int, end: int, step: float, delay: float, table: np.ndarray, margin: int
) -> np.ndarray:
    """As `interpolate` at the times `n * step - delay - origin`, in whole groups, from a table padded with zeros."""
    out = np.empty((end - start + _GROUP, len(planes)), np.float32)
    last, phases, zero = len(planes) - 1, len(table) - 1, np.float32(0)
    for n in range(start, end, _GROUP):
        first, row0 = _place(n, step, delay, phases)
        second, row1 = _place(n + 1, step, delay, phases)
        third, row2 = _place(n + 2, step, delay, phases)
        fourth, row3 = _place(n + 3, step, delay, phases)
        # All four read from the first one's inputs on, so the later ones start among their row's leading zeros.
        offset, column0 = numba.uint64(first - origin), numba.uint64(margin)
        column1 = numba.uint64(max(margin + first - second, 0))
        column2 = numba.uint64(max(margin + first - third, 0))
        column3 = numba.uint64(max(margin + first - fourth, 0))
        i0 = i1 = i2 = i3 = q0 = q1 = q2 = q3 = zero
        for k in range(numba.uint64(table.shape[1] - margin)):
            i, q = planes[0, offset + k], planes[last, offset + k]
            w0, w1 = table[row0, column0 + k], table[row1, column1 + k]
            w2, w3 = table[row2, column2 + k], table[row3, column3 + k]
            i0, i1, i2, i3 = i0 + w0 * i, i1 + w1 * i, i2 + w2 * i, i3 + w3 * i
            q0, q1, q2, q3 = q0 + w0 * q, q1 + w1 * q, q2 + w2 * q, q3 + w3 * q
        at = n - start
        out[at, 0], out[at + 1, 0], out[at + 2, 0], out[at + 3, 0] = i0, i1, i2, i3
        out[at, last], out[at + 1, last], out[at + 2, last], out[at + 3, last] = q0, q1, q2, q3
    return out
