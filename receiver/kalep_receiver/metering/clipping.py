"""How much of the input lies on the rails, wherever its format or its converter has put them."""

import numpy as np

_VALUES = 4096  # of each chunk
_LEAST_SHARE = 0.002
_LEAST_LEVELS = 16  # fewer are a clean signal's own


class Clipping:
    def __init__(self) -> None:
        self._clipped, self._samples = 0.0, 0

    @property
    def share(self) -> float:
        return self._clipped / max(self._samples, 1)

    def add(self, samples: np.ndarray) -> None:
        some = samples[:: len(samples) // _VALUES | 1][: 2 * _VALUES]
        values = np.concatenate([some.real, some.imag]) if np.iscomplexobj(some) and some.imag.any() else some.real
        on_rails = np.count_nonzero(values == values.max()) + np.count_nonzero(values == values.min())
        if on_rails >= max(_LEAST_SHARE * len(values), 8):
            counts = np.unique(values, return_counts=True)[1]
            if len(counts) >= _LEAST_LEVELS and on_rails > 3 * (counts[1:4].max() + counts[-4:-1].max()):
                self._clipped += len(samples) * on_rails / len(values)
        self._samples += len(samples)
