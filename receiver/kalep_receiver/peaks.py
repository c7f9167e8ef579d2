"""Where the power of a response lies."""

import numpy as np


def peak_offset(before: float, top: float, after: float) -> float:
    """From the middle one of three values to the top of their parabola, in samples.

    >>> peak_offset(0.0, 3.0, 2.0)
    0.25
    """
    return float(np.clip(0.5 * (before - after) / min(before - 2 * top + after, -1e-9), -0.5, 0.5))


def shortest_span(
    powers: np.ndarray, allowed: float, least: int = 1, most: int | None = None
) -> tuple[int, int, float]:
    """The fewest adjacent entries that leave out no more than the allowed power, and what they do leave out.

    >>> shortest_span(np.array([0.25, 4.0, 2.0, 0.25]), allowed=0.5)
    (1, 3, 0.5)
    """
    totals = np.zeros(len(powers) + 1)
    np.cumsum(powers, out=totals[1:])
    stops = np.searchsorted(totals, totals + totals[-1] - allowed)
    count = int((stops - np.arange(len(totals)))[stops < len(totals)].min(initial=len(powers)))
    count = min(max(count, least), most or len(powers), len(powers))
    kept = totals[count:] - totals[:-count]
    return int(kept.argmax()), int(kept.argmax()) + count, float(totals[-1] - kept.max())
