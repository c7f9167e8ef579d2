"""The history of a fading channel's paths, made small enough for telemetry."""

from typing import Any

import numpy as np

MAX_ROWS, MAX_DELAYS = 120, 128
RANGE_DB = 30

_MARGIN_TAPS = 2


def pack_paths(powers: np.ndarray | None, taps_per_symbol: int, symbols_per_row: int) -> dict[str, Any] | None:
    """Whole decibels below the strongest, without the empty delays at both ends. Delays are in symbols.

    >>> pack_paths(np.array([[0, 0, 0, 0, 2, 0.2], [0, 0, 0, 0, 1, 0]]), 2, 240)
    {'db_below': [[30, 30, 0, 10], [30, 30, 3, 30]], 'first_delay': 1.0, 'delay_step': 0.5, 'symbols_per_row': 240}
    """
    if powers is None:
        return None
    powers = np.nan_to_num(powers[-MAX_ROWS:], posinf=0)
    if not powers.any():
        return None
    db_below = np.rint(-10 * np.log10(np.maximum(powers / powers.max(), 10 ** (-RANGE_DB / 10)))).astype(int)
    held = np.flatnonzero(db_below.min(axis=0) < RANGE_DB)
    first = max(int(held[0]) - _MARGIN_TAPS, 0)
    db_below = db_below[:, first : held[-1] + 1 + _MARGIN_TAPS]
    # Neighbours that share a column show their strongest, so that no path falls between columns.
    joined = -(-db_below.shape[1] // MAX_DELAYS)
    db_below = np.minimum.reduceat(db_below, np.arange(0, db_below.shape[1], joined), axis=1)
    return {
        "db_below": db_below.tolist(),
        "first_delay": (first + (joined - 1) / 2) / taps_per_symbol,
        "delay_step": joined / taps_per_symbol,
        "symbols_per_row": symbols_per_row,
    }
