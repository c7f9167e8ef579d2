"""Finds which test pattern a run of noisy bits follows, and where in it they are."""

import functools
from dataclasses import replace

import numpy as np

from kalep_signal.patterns import Loop, Pattern
from kalep_signal.prbs import PRBS_ORDERS, Prbs

MIN_BITS = 128

_MOST_WRONG = 0.2
_CHECKED_BITS = 512
_TRIES = 4
_KNOWN = tuple(Prbs.standard(order, is_reversed) for order in PRBS_ORDERS for is_reversed in (False, True))
_KEY_BYTES = 3
_MOST_COPIES = 8  # of a key in a loop that get a vote
_MOST_EQUATIONS = 512  # the surest bits are of QAM's outermost points, and those alone leave the seed open
_SOLVED_BITS, _SPARE_BITS = 4096, 24  # chance passes so many spare equations once in 1e7


def find_pattern(bits: np.ndarray, position: int, own: Loop | None = None) -> Pattern | None:
    """The pattern, of either polarity, that has these bits at `position`: the user's `own`, or without one any PRBS."""
    if len(bits) < MIN_BITS:
        return None
    return _find_loop(bits, position, own) if own else _find_prbs(bits, position)


def _find_prbs(bits: np.ndarray, position: int) -> Prbs | None:
    for known in _KNOWN:
        order = known.order
        parity = bits[order:] ^ bits[:-order]
        for tap in known.taps:
            parity ^= bits[order - tap : -tap]
        share = np.count_nonzero(parity) / len(parity)
        if abs(share - 0.5) * len(parity) ** 0.5 < 2:  # within four deviations of chance
            continue
        inverted = bool(share > 0.5)
        for start in _clean_places(parity != inverted):
            seed = bits[start : start + order] ^ np.uint8(inverted)
            candidate = Prbs(known.taps, tuple(map(int, seed)), inverted=inverted, origin=position + start)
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
    return bool(varied and np.mean(candidate.bits(position + first, len(seen)) != seen) < _MOST_WRONG)


def _find_loop(bits: np.ndarray, position: int, own: Loop) -> Loop | None:
    """Each run of bits votes for the places at which the loop has it, and a rare one counts for more."""
    keys, places = _index(own.data)
    heard = np.correlate(bits.astype(float), 2.0 ** np.arange(8 * _KEY_BYTES)[::-1], "valid").astype(np.uint32)
    candidates = []
    for inverted in False, True:
        wanted = heard ^ np.uint32(inverted * (256**_KEY_BYTES - 1))
        firsts = keys.searchsorted(wanted)
        copies = keys.searchsorted(wanted, "right") - firsts
        runs, copy = np.nonzero(copies[:, None] > np.arange(_MOST_COPIES))
        origins, chosen = np.unique((runs - 8 * places[firsts[runs] + copy]) % own.period, return_inverse=True)
        best = origins[np.argsort(-np.bincount(chosen, 1 / copies[runs]), kind="stable")[:_TRIES]]
        candidates += [replace(own, inverted=inverted, origin=position + int(origin)) for origin in best]
    wrong = [each.bits(position, len(bits)) != bits for each in candidates]
    if not wrong:
        return None
    least = int(np.count_nonzero(wrong, axis=1).argmin())
    pieces = np.array_split(wrong[least], max(len(bits) // _CHECKED_BITS, 1))
    return candidates[least] if min(map(np.mean, pieces)) < _MOST_WRONG else None


@functools.lru_cache(maxsize=2)
def _index(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The numbers that the bytes from each place on make, in rising order, and those places."""
    values = np.frombuffer(data, np.uint8).astype(np.uint32)
    keys = values.copy()
    for later in range(1, _KEY_BYTES):
        keys <<= 8
        keys |= np.roll(values, -later)
    places = np.argsort(keys)
    return keys[places], places


def solve_prbs(llr: np.ndarray, position: int) -> Prbs | None:
    """From the surest bits alone, each of which is one equation for the seed. The others may be nearly all noise."""
    surest = np.argsort(-np.abs(llr[:_SOLVED_BITS]))[:_MOST_EQUATIONS]
    values = (llr[surest] < 0).astype(int)
    if len(llr) < MIN_BITS or not 0.2 < values.mean() < 0.8:
        return None
    for known in _KNOWN:
        # Bit 0 of an equation is its value, bit 1 stands for the polarity, and the higher ones for the seed.
        if solution := _solved((_seed_bits_in(known)[surest] << 2 | 2 | values).tolist(), known.order + 1):
            return Prbs(known.taps, solution[1:], inverted=bool(solution[0]), origin=position)
    return None


@functools.cache
def _seed_bits_in(prbs: Prbs) -> np.ndarray:
    """For each bit of the sequence, as a mask, the seed's bits whose sum it is."""
    return prbs.continued(1 << np.arange(prbs.order), _SOLVED_BITS)


def _solved(equations: list[int], unknowns: int) -> tuple[int, ...] | None:
    """By Gaussian elimination over GF(2), if the spare equations agree."""
    pivots: dict[int, int] = {}
    for count, equation in enumerate(equations, 1):
        while equation.bit_length() in pivots:
            equation ^= pivots[equation.bit_length()]
        if equation == 1:
            return None
        if equation:
            pivots[equation.bit_length()] = equation
        if len(pivots) == unknowns and count >= unknowns + _SPARE_BITS:
            solution = 1
            for length in sorted(pivots):
                solution |= (pivots[length] & solution).bit_count() % 2 << (length - 1)
            return tuple(solution >> place & 1 for place in range(1, unknowns + 1))
    return None
