"""A long FIR filter, by overlap-save."""

import numpy as np
from scipy.fft import fft, ifft

from kalep_signal.sample_buffer import SampleBuffer

_LEAST_SIZE = 512
_ROWS = 4  # SciPy transforms this many in the lanes of one vector


class CentredFilter:
    """Convolves with an odd number of weights, with no delay. Its blocks are whole, so cuts change no rounding."""

    def __init__(self, weights: np.ndarray) -> None:
        self._reach = len(weights) // 2
        self._size = max(1 << (4 * self._reach).bit_length(), _LEAST_SIZE)
        self._hop = self._size - 2 * self._reach
        self._span = _ROWS * self._hop + 2 * self._reach  # the input of one block
        self._spectrum = fft(weights, self._size).astype(np.complex64)
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._buffer, self.position = SampleBuffer(position), position

    def process(self, chunk: np.ndarray) -> np.ndarray:
        self._buffer.append(chunk.astype(np.complex64, copy=False))
        blocks = [np.empty(0, np.complex64)]
        while (first := self.position - self._reach) + self._span <= self._buffer.end:
            blocks.append(self._filter(self._buffer.between(first, first + self._span)))
            self.position += len(blocks[-1])
        self._buffer.drop_before(self.position - self._reach)
        return np.concatenate(blocks)

    def flush(self) -> np.ndarray:
        held = self._buffer.end - self.position
        rest = self.process(np.zeros(self._span, np.complex64))[:held]
        self.reset()
        return rest

    def _filter(self, samples: np.ndarray) -> np.ndarray:
        rows = np.array([samples[row * self._hop :][: self._size] for row in range(_ROWS)])
        spectra = fft(rows, overwrite_x=True) * self._spectrum
        return ifft(spectra, overwrite_x=True)[:, 2 * self._reach :].ravel()
