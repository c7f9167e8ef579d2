"""Errors in bits that come out at an unknown delay and rotation. `points` is the constellation, by label."""

import numpy as np
from scipy.signal import correlate

_STRETCH, _REACH = 1000, 5000  # symbols
_SUSPECT_BER, _RELATED_BER = 0.2, 0.35
_ONES = np.array([label.bit_count() for label in range(256)], np.uint8)


def nearest_bits(symbols: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For square QAM, whose axes are decided one by one."""
    levels = points.imag[: round(len(points) ** 0.5)]
    order, width = np.argsort(levels), _width(levels)
    places = np.searchsorted((levels[order][1:] + levels[order][:-1]) / 2, symbols.astype(np.complex64).view("f4"))
    return (order[:, None] >> np.arange(width)[::-1] & 1).astype(np.uint8).take(places, axis=0).ravel()


def wrong_shares(sent: np.ndarray, decided: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each sent symbol, at the one best delay and rotation, the share of wrong bits; NaN if it did not come out."""
    ours, theirs = _labels(sent, points), _labels(decided, points)
    shares = np.full(len(ours), np.nan)
    if len(theirs):
        first, wrong = _compared(ours, theirs, *_best_fit(ours, theirs, points, _rotations(points)))
        shares[first:][: len(wrong)] = wrong / _width(points)
    return shares


def settled_ber(sent: np.ndarray, decided: np.ndarray, points: np.ndarray, may_rotate: bool = True) -> float:
    """After the first tenth. A stretch that does not fit is aligned anew, so that a slip costs no more than one.

    Bits that did not come out count as half wrong.
    """
    ours, theirs, width = _labels(sent, points), _labels(decided, points), _width(points)
    rotations = _rotations(points)[: None if may_rotate else 1]
    errors = np.full(len(ours), width / 2, np.float32)
    delay, rotation, failures = 0, rotations[0], 0
    for start in range(0, len(theirs), _STRETCH):
        stretch = theirs[start : start + _STRETCH]
        first, wrong = _compared(ours, stretch, start + delay, rotation)
        if not _is_below(wrong, _SUSPECT_BER * width):
            failures += 1
            # A search over all that is missing is slow, so it comes ever more rarely.
            missing = max(len(ours) - len(theirs) - delay, 0) * (failures.bit_count() == 1)
            low = max(min(start + delay, len(ours)) - _REACH, 0)
            place, best = _best_fit(ours[low:][: 2 * _REACH + _STRETCH + missing], stretch, points, rotations)
            if _is_below((other := _compared(ours, stretch, low + place, best))[1], _RELATED_BER * width):
                (first, wrong), delay, rotation, failures = other, low + place - start, best, 0
        errors[first:][: len(wrong)] = wrong
    return float(errors[len(ours) // 10 : -_STRETCH].mean(dtype=float)) / width


def _is_below(wrong: np.ndarray, limit: float) -> bool:
    return len(wrong) > _STRETCH // 2 and wrong.sum() < limit * len(wrong)


def _width(points: np.ndarray) -> int:
    return len(points).bit_length() - 1


def _labels(bits: np.ndarray, points: np.ndarray) -> np.ndarray:
    width = _width(points)
    columns = bits[: len(bits) // width * width].astype(np.uint8, copy=False).reshape(-1, width).T
    return sum(column << (width - 1 - place) for place, column in enumerate(columns))


def _rotations(points: np.ndarray) -> list[np.ndarray]:
    """What becomes of each label under the eighth turns that leave the constellation as it is."""
    distances = (np.abs(points[:, None] * np.exp(0.25j * np.pi * eighths) - points) for eighths in range(8))
    return [each.argmin(axis=1).astype(np.uint8) for each in distances if each.min(axis=1).max() < 1e-3]


def _best_fit(
    ours: np.ndarray, theirs: np.ndarray, points: np.ndarray, rotations: list[np.ndarray]
) -> tuple[int, np.ndarray]:
    """Where their first label lies among ours, and under which rotation."""
    points = points.astype(np.complex64)
    matches = correlate(points[ours], points[theirs], method="fft")
    best = int(np.abs(matches).argmax())
    rotation = max(rotations, key=lambda each: (matches[best] * np.vdot(points[each], points)).real)
    return best - len(theirs) + 1, rotation


def _compared(ours: np.ndarray, theirs: np.ndarray, place: int, rotation: np.ndarray) -> tuple[int, np.ndarray]:
    """Where the two begin to overlap, and from there on the wrong bits in each symbol."""
    first, theirs = max(place, 0), theirs[max(-place, 0) :]
    ours = ours[first:][: len(theirs)]
    return first, _ONES.take(ours ^ rotation.take(theirs[: len(ours)]))
