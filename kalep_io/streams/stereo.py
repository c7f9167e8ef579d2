"""Tells a radio's audio in a stereo file from I and Q."""

import logging
from collections import deque

import numpy as np

from kalep_io.recordings import Reader

log = logging.getLogger(__name__)

_FILE_SAMPLES = 1 << 22  # these decide: 87 s at 48 kHz
_PIPE_SAMPLES = 1 << 15  # likewise, not counting digital silence
_MOST_INDEPENDENT = 0.02  # of the power; it leaves room for a codec's noise, or a delay of one sample


class MonoIfAlike:
    """Reads as `reader` does, but gives real samples if both channels hold the same audio, or only one holds any."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._held: deque[tuple[int, np.ndarray]] | None = None
        self._weights: np.ndarray | None = None

    def read(self, max_samples: int) -> tuple[int, np.ndarray] | None:
        if self._held is None:
            self._held = self._read_start(max_samples)
            self._weights = mono_weights(np.concatenate([np.empty(0, np.complex64), *(part for _, part in self._held)]))
            if self._weights is not None:
                log.info("%s holds one signal in stereo, not I and Q; reading it as mono", self._reader.name)
        part = self._held.popleft() if self._held else self._reader.read(max_samples)
        if part is None or self._weights is None:
            return part
        return part[0], self._weights[0] * part[1].real + self._weights[1] * part[1].imag

    def _read_start(self, max_samples: int) -> deque[tuple[int, np.ndarray]]:
        parts: deque[tuple[int, np.ndarray]] = deque()
        count = sounding = 0
        while count < _FILE_SAMPLES and (sounding < _PIPE_SAMPLES or not self._reader.is_pipe):
            if not (part := self._reader.read(max_samples)):
                break
            parts.append(part)
            count, sounding = count + len(part[1]), sounding + int(np.count_nonzero(part[1]))
        return parts


def mono_weights(samples: np.ndarray) -> np.ndarray | None:
    """Of left and right, if the samples lie on a line. Those of I and Q fill the plane.

    >>> tone = np.exp(1j * np.arange(1000))
    >>> mono_weights(tone), mono_weights(tone.real * (1 + 1j)).tolist(), mono_weights(tone.real * 1j).tolist()
    (None, [0.5, 0.5], [0.0, 1.0])
    """
    if len(samples := samples[np.isfinite(samples)]) < 2:
        return None
    (weak, strong), directions = np.linalg.eigh(np.cov(samples.real, samples.imag))
    if weak >= _MOST_INDEPENDENT * strong:
        return None
    left, right = directions[:, 1]
    leading = left if abs(left) > abs(right) / 2 else right  # the polarity is the left's, unless that is the empty one
    return (directions[:, 1] * np.sign(leading) / (abs(left) + abs(right))).astype(np.float32) + 0
