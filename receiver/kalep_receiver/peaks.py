"""Where the power of a response, or of a signal, lies."""

import numpy as np


def peak_offset(before: float, top: float, after: float) -> float:
    """From the middle one of three values to the top of their parabola, in samples.

    >>> peak_offset(0.0, 3.0, 2.0)
    0.25
    """
    return float(np.clip(0.5 * (before - after) / min(before - 2 * top + after, -1e-9), -0.5, 0.5))


def minimum_phase(power: np.ndarray) -> np.ndarray:
    """The spectrum with this power whose response comes earliest, through the cepstrum."""
    cepstrum = np.fft.ifft(np.log(power))[: len(power) // 2 + 1]
    cepstrum[[0, -1]] /= 2
    return np.exp(np.fft.fft(cepstrum, len(power)))


def likeliest_step(powers: np.ndarray, places: np.ndarray) -> tuple[int, float, float]:
    """The place before which they have one mean and from which another, and the two means.

    >>> likeliest_step(np.array([1.0, 3.0, 9.0, 7.0, 8.0]), np.arange(1, 5))
    (2, 2.0, 8.0)
    """
    later = len(powers) - places
    before, after = np.cumsum(powers)[places - 1] / places, np.cumsum(powers[::-1])[later - 1] / later
    best = np.argmin(places * np.log(before) + later * np.log(after))
    return int(places[best]), float(before[best]), float(after[best])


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
