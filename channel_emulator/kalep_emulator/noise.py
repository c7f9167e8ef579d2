"""White Gaussian noise, and the gain after it."""

import numpy as np


class Noise:
    """Adds noise of variance E|w|^2 = `noise_var`. The same seed and start give the same noise."""

    def __init__(self, noise_var: float, complex_samples: bool, seed: int, gain: float = 1.0) -> None:
        self._dtype, self._parts = np.dtype("c8" if complex_samples else "f4"), 1 + complex_samples
        self._deviation, self._seed, self._gain = (noise_var / self._parts) ** 0.5, seed, gain
        self.reset()

    def reset(self, position: int = 0) -> None:
        self._rng = np.random.default_rng([self._seed, position])
        self.position = position

    def process(self, chunk: np.ndarray) -> np.ndarray:
        noise = self._rng.standard_normal(self._parts * len(chunk), np.float32) * np.float32(self._deviation)
        self.position += len(chunk)
        return (noise.view(self._dtype) + chunk) * np.float32(self._gain)

    def flush(self) -> np.ndarray:
        self.reset()
        return np.empty(0, self._dtype)
