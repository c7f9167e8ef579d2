"""Takes a frame's samples at its own clock, through a filter that is flat over the signal's band.

The noise behind that filter is white wherever there is signal, so that least squares on the samples loses nothing.
"""

import functools
from dataclasses import dataclass

import numpy as np

from kalep_signal.pulse import root_raised_cosine
from kalep_signal.resampling import interpolate, polyphase_table

REACH = 16  # input samples


@dataclass(frozen=True)
class Sampler:
    phases: int  # samples a symbol: 2, or 1 where the input has no more
    rolloff: float

    def _response(self, time: np.ndarray) -> np.ndarray:
        width = min((1.05 + self.rolloff) / 2, 0.87)
        return width * root_raised_cosine(time * width, 0.15) * np.cos(0.5 * np.pi * time / (REACH + 1)) ** 0.7

    @functools.cached_property
    def table(self) -> np.ndarray:
        return polyphase_table(self._response, REACH)

    @functools.cached_property
    def filter(self) -> np.ndarray:
        return self._response(np.arange(-REACH, REACH + 1.0)) if self.phases == 2 else np.ones(1)

    @functools.cached_property
    def dimensions(self) -> float:
        """How many times the noise density a period's samples hold together."""
        return self.phases * float(self.filter @ self.filter)

    def sample(self, planes: np.ndarray, start: float, rate: float, periods: int) -> np.ndarray:
        """A row for each phase, from the input's I and Q. Period t starts at sample `start + phases * rate * t`."""
        if self.phases == 1:
            return np.ascontiguousarray(planes[:, round(start) :][:, :periods].T).view(np.complex64).reshape(1, -1)
        times = (start - REACH + 1 + rate * _sample_numbers(periods)).clip(0, planes.shape[1] - 2 * REACH)
        return interpolate(planes, times, self.table).view(np.complex64).reshape(2, periods)


@functools.lru_cache(8)
def _sample_numbers(periods: int) -> np.ndarray:
    return np.arange(2.0 * periods).reshape(-1, 2).T.ravel()
