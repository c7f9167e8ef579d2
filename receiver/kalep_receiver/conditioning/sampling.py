"""Takes a block's samples at its own clock, through a filter that is flat over the signal's band.

The noise behind that filter is white wherever there is signal, so that least squares on the samples loses nothing.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import i0

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.intrinsics import even_pairs, odd_pairs
from kalep_receiver.lanes.vector import LANES, Lanes, View, vectors, view, view_from
from kalep_receiver.sums import SUBBLOCK
from kalep_signal.resampling import polyphase_table

REACH = 16  # samples
_KAISER_BETA = 6.0  # 63 dB down, a quarter of the symbol rate beyond the flat part


@dataclass(frozen=True)
class Sampler:
    phases: int  # samples a symbol: 2, or 1 where the input has no more
    rolloff: float
    integrates: bool = False  # for rectangular pulses, a sample is the mean over half a symbol
    rails: int = 1  # as in `Pulse`

    def _response(self, time: np.ndarray) -> np.ndarray:
        width = min((1 + self.rolloff) / 2 / self.rails + 0.055, 0.87)
        window = i0(_KAISER_BETA * np.sqrt((1 - (time / REACH) ** 2).clip(0))) / i0(_KAISER_BETA)
        return width * np.sinc(time * width) * window

    @functools.cached_property
    def filter(self) -> np.ndarray:
        interpolates = self.phases == 2 and not self.integrates
        return self._response(np.arange(-REACH, REACH + 1.0)) if interpolates else np.ones(1)

    @functools.cached_property
    def dimensions(self) -> float:
        """How many times the noise density a period's samples hold together."""
        return self.phases * float(self.filter @ self.filter)

    def sample(self, samples: np.ndarray, start: float, step: float, periods: int) -> np.ndarray:
        """A row for each phase. They take turns, `step` samples apart, from the sample `start` on."""
        if self.phases == 1:
            return samples[None, round(start) :][:, :periods].copy()
        if self.integrates:
            edges = start + 0.5 + step * (np.arange(2 * periods + 1) - 0.5)
            sums = np.cumsum(samples[: max(int(edges[-1]) + 2, 2)], dtype=complex)
            whole = (edges.astype(int) - 1).clip(0, len(sums) - 2)
            integral = sums[whole] + samples[whole + 1] * (edges - 1 - whole).clip(0, 1)
            return (np.diff(integral) / step).reshape(-1, 2).T.astype(np.complex64, order="C")
        return _interpolate(samples, start - REACH + 1, step, _table(self), periods)


@functools.cache
def _table(sampler: Sampler) -> np.ndarray:
    """For each fraction of a sample, the weights in vectors, each twice: for I and for Q."""
    rows = polyphase_table(sampler._response, REACH)
    return np.repeat(rows, 2, axis=1).reshape(len(rows), -1, LANES)


@inline
def _fold(first: Lanes, second: Lanes) -> Lanes:
    """Half as many partial sums of the first, then of the second."""
    return even_pairs(first, second) + odd_pairs(first, second)


@inline
def _partial_sums(parts: np.ndarray, time: float, rows: View, fractions: int) -> Lanes:
    whole = int(time)
    row, x = rows[int((time - whole) * fractions + 0.5)], view_from(parts, 2 * whole)
    return (row[0] * x[0] + row[1] * x[1]) + (row[2] * x[2] + row[3] * x[3])


@inline
def _four_outputs(parts: np.ndarray, time: float, step: float, rows: View, fractions: int) -> Lanes:
    a, b = _partial_sums(parts, time, rows, fractions), _partial_sums(parts, time + step, rows, fractions)
    c = _partial_sums(parts, time + 2 * step, rows, fractions)
    d = _partial_sums(parts, time + 3 * step, rows, fractions)
    return _fold(_fold(a, b), _fold(c, d))


@kernel()
def _interpolate(samples: np.ndarray, start: float, step: float, table: np.ndarray, periods: int) -> np.ndarray:
    out, parts, rows = np.empty((2, periods), np.complex64), samples.view(np.float32), view(table)
    latest, fractions = len(samples) - 2 * REACH - 2 * SUBBLOCK * step, len(table) - 1
    for phase in range(2):
        y = vectors(out[phase], 0)
        for n in range(periods // SUBBLOCK):
            time = min(max(start + step * (2 * SUBBLOCK * n + phase), 0.0), latest)
            early = _four_outputs(parts, time, 2 * step, rows, fractions)
            y[n] = _fold(early, _four_outputs(parts, time + SUBBLOCK * step, 2 * step, rows, fractions))
    return out
