"""When a band holds a signal."""

import numpy as np
from scipy import ndimage

from kalep_receiver.survey.overview import BINS, Overview
from kalep_receiver.survey.spectrum import Band


def levels_of(overview: Overview, band: Band) -> np.ndarray:
    """The band's power in each row of the waterfall."""
    inside = np.abs(np.arange(BINS) / BINS - 0.5 - band.centre) <= band.width / 2 + 0.5 / BINS
    return overview.waterfall[:, inside].sum(axis=1)


def stretches_of(overview: Overview, band: Band) -> list[tuple[int, int]]:
    """First and last samples. A band whose level never changes by 5 dB is taken to be in use throughout."""
    rows = int(np.ceil(100 / (band.width * overview.row_samples))) | 1  # enough to average the noise
    levels = ndimage.median_filter(levels_of(overview, band), min(rows, 63), mode="nearest")
    quiet, loud = np.quantile(levels, 0.02), levels.max()
    if loud <= 3 * quiet:
        return [(0, overview.samples)]
    present = levels > max(np.sqrt(quiet * loud), loud / 100)
    edges = np.flatnonzero(np.diff(np.r_[0, present, 0]))
    samples = np.where(edges == len(levels), overview.samples, edges * overview.row_samples)
    return [(int(start), int(stop)) for start, stop in samples.reshape(-1, 2)]
