"""Where a peak lies between its samples."""

import numpy as np


def peak_offset(before: float, top: float, after: float) -> float:
    """From the middle one of three values to the top of their parabola, in samples.

    >>> peak_offset(0.0, 3.0, 2.0)
    0.25
    """
    return float(np.clip(0.5 * (before - after) / min(before - 2 * top + after, -1e-9), -0.5, 0.5))
