"""MSK and GMSK: the phase glides a quarter turn from each symbol to the next, and the envelope stays constant.

Times are in symbols. `bt` is the Gaussian filter's bandwidth over the bit rate, and is infinite for MSK.
"""

import math

import numpy as np

from kalep_signal.sample_buffer import SampleBuffer

REACH = 4  # symbols to each side, beyond which a step has no effect for a BT of 0.2 or more

_STEPS = np.arange(1 - REACH, REACH + 1)  # step k leads from symbol k - 1 to symbol k
_NEIGHBOURS = np.arange(-1, 2)
_FRACTIONS = 4096  # of a symbol, at which the steps are tabulated


def _ramp(time: np.ndarray, bt: float) -> np.ndarray:
    """max(time, 0) behind the Gaussian filter."""
    if math.isinf(bt):
        return np.maximum(time, 0)
    from scipy.special import ndtr

    deviation = math.log(2) ** 0.5 / (math.tau * bt)
    return time * ndtr(time / deviation) + deviation * np.exp(-0.5 * (time / deviation) ** 2) / math.tau**0.5


def _phases(time: np.ndarray, bt: float) -> np.ndarray:
    """Along a new last axis, what each of the steps around symbol 0 adds to that symbol's phase if it is upward."""
    since = time[..., None] - _STEPS
    return np.pi / 2 * (_ramp(since + 1, bt) - _ramp(since, bt) - (_STEPS <= 0))


def laurent_pulse(time: np.ndarray, bt: float) -> np.ndarray:
    """The part of the signal that is linear in a symbol: its mean over all steps around it. For MSK it is all.

    >>> laurent_pulse(np.array([0, 2 / 3, 1, 2]), math.inf).round(3).tolist()
    [1.0, 0.5, 0.0, 0.0]
    """
    return np.cos(_phases(time, bt)).prod(axis=-1)


class PhaseGlide:
    """From symbols a quarter turn apart to `spacing` samples a symbol, `delay` symbols later.

    A 0 is silence. Beside it the envelope follows Laurent's pulses, so that the outermost symbols have all of theirs.
    """

    def __init__(self, spacing: float, bt: float, delay: int) -> None:
        self._spacing, self._delay = spacing, delay
        times = np.arange(_FRACTIONS) / _FRACTIONS - 0.5
        self._table = _phases(times, bt).T.astype(np.float32, order="C")
        self._pulses = laurent_pulse(times[:, None] - _NEIGHBOURS, bt)
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._symbols = SampleBuffer(position, np.complex64)
        self.position = math.ceil(position * self._spacing - 1e-9)

    def process(self, chunk: np.ndarray) -> np.ndarray:
        first = self._symbols.end - self._delay - REACH - 1
        self._symbols.append(chunk.astype(np.complex64, copy=False))
        start, self.position = self.position, math.ceil(self._symbols.end * self._spacing - 1e-9)
        symbols = self._symbols.between(first, self._symbols.end)
        self._symbols.drop_before(self._symbols.end - self._delay - REACH - 1)

        ticks = np.rint((np.arange(start, self.position) / self._spacing + 0.5) * _FRACTIONS).astype(np.int64)
        nearest, fractions = ticks // _FRACTIONS - self._delay - first, ticks % _FRACTIONS
        steps = np.rint((symbols[1:] * symbols[:-1].conj()).imag)
        phases = sum(row[fractions] * steps[nearest + k - 1] for k, row in zip(_STEPS, self._table, strict=True))
        samples = symbols[nearest] * (np.cos(phases) + 1j * np.sin(phases))
        edges = np.flatnonzero(steps[nearest - 1] * steps[nearest] == 0)
        samples[edges] = (symbols[nearest[edges, None] + _NEIGHBOURS] * self._pulses[fractions[edges]]).sum(axis=1)
        return samples * np.float32(self._spacing**-0.5)

    def flush(self) -> np.ndarray:
        out = self.process(np.zeros(2 * self._delay if len(self._symbols) else 0, np.complex64))
        self.reset()
        return out
