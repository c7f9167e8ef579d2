"""What lies beside a frame. Its outer symbols mingle with that, and taking it for unknown costs errors."""

import numpy as np

from kalep_receiver.estimation import sums
from kalep_receiver.estimation.segment import Segment

SILENCE = np.zeros(1, np.complex64)


def set_tail(segment: Segment, values: np.ndarray | None) -> None:
    """Take what follows as these symbols and then as unknown, as SILENCE, or with None as unknown."""
    start, stop = segment.symbols.length, segment.recording.periods
    segment.symbols.settle(start, stop, SILENCE if values is SILENCE else None)
    if values is not None and values is not SILENCE:
        segment.symbols.settle(start, min(start + len(values), stop), values[: stop - start])


def recognize_tail(segment: Segment, following: np.ndarray) -> np.ndarray | None:
    """The start of another frame, SILENCE, or None."""
    first, periods = segment.symbols.length + segment.delay, segment.recording.periods
    heard = np.flatnonzero(segment.recording.is_present[first : min(periods, first + 24)]) + first
    if len(heard) < 4:
        return SILENCE
    misfits, taps = [], segment.channel.taps_at(first)
    for values in following, SILENCE:
        symbols = segment.symbols.means.copy()
        symbols[segment.symbols.lead + segment.symbols.length :] = np.resize(
            np.r_[values, np.zeros(periods)], periods - segment.symbols.length
        )
        expected = sums.convolve(taps, symbols[first:], periods - first)[:, heard - first]
        misfits.append(float(np.sum(np.abs(segment.samples[:, heard] - expected) ** 2)) / len(heard))
    allowed = (
        2 * segment.dimensions * segment.noise.density + segment.power / 4 + 2 * segment.errors()[first // sums.BLOCK]
    )
    return None if min(misfits) > allowed else (following, SILENCE)[int(np.argmin(misfits))]


def recognize_lead(segment: Segment) -> None:
    """Before data that opens a frame there may be silence. Anything else counts as more data."""
    symbols, before = segment.symbols, segment.samples[:, : max(segment.delay - 3, 1)]
    if (
        np.sum(np.abs(before) ** 2) / before.shape[1]
        < 2 * segment.dimensions * segment.noise.density + segment.power / 8
    ):
        symbols.settle(-symbols.lead, 0, SILENCE)
    else:
        symbols.extend_data()
