"""Finds which PRBS a run of noisy bits follows, and where in it they are."""

import numpy as np

from kalep_signal.prbs import TAPS, Prbs

MIN_BITS = 128
MAX_ERROR_RATE = 0.3

_CHECKED_BITS = 512
_TRIES = 4


def find_prbs(bits: np.ndarray, position: int) -> Prbs | None:
    """The sequence, of either polarity and either direction of its polynomial, that has these bits at `position`."""
    if len(bits) < MIN_BITS:
        return None
    for order, standard_tap in TAPS.items():
        for tap in standard_tap, order - standard_tap:
            parity = bits[order:] ^ bits[order - tap : -tap] ^ bits[:-order]
            share = np.count_nonzero(parity) / len(parity)
            if abs(share - 0.5) * len(parity) ** 0.5 < 2:  # within four deviations of chance
                continue
            inverted = bool(share > 0.5)
            for start in _clean_places(parity != inverted):
                seed = bits[start : start + order] ^ np.uint8(inverted)
                candidate = Prbs(tap, tuple(map(int, seed)), inverted, position + start)
                if seed.any() and _fits(candidate, bits, position, start):
                    return candidate
    return None


def _clean_places(failed: np.ndarray) -> list[int]:
    """The middles of the longest runs of parity checks that hold."""
    edges = np.concatenate([[-1], np.flatnonzero(failed), [len(failed)]])
    return [int(edges[run] + edges[run + 1] + 1) // 2 for run in np.argsort(-np.diff(edges))[:_TRIES]]


def _fits(candidate: Prbs, bits: np.ndarray, position: int, around: int) -> bool:
    first = max(min(around - _CHECKED_BITS // 2, len(bits) - _CHECKED_BITS), 0)
    seen = bits[first : first + _CHECKED_BITS]
    # A long PRBS has stretches of nearly one value, which would also fit silence.
    varied = 0.2 < np.mean(seen) < 0.8
    return bool(varied and np.mean(candidate.bits(position + first, len(seen)) != seen) < MAX_ERROR_RATE / 1.5)
