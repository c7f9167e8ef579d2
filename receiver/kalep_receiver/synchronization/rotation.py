"""Takes a frequency offset out of a short run of samples, where NumPy's overhead would exceed the work."""

import cmath
import math

import numpy as np

from kalep_receiver.lanes.compiler import kernel


@kernel()
def derotate(samples: np.ndarray, frequency: float, factor: complex) -> np.ndarray:
    """Row t of the samples times `factor * exp(-2j * pi * frequency * t)`."""
    out, step = np.empty_like(samples), cmath.exp(-2j * math.pi * frequency)
    for t in range(len(samples)):
        for phase in range(samples.shape[1]):
            out[t, phase] = samples[t, phase] * factor
        factor *= step
    return out
