"""How surely some samples hold known symbols, at a given start and frequency.

The known symbols are cut into *pieces*, short enough for the channel to stand still. Paths are added one at a time,
each where it explains most, and after each the explained share of the energy is set against its Beta distribution
under chance. A few taps thus find a short preamble, and more find a scattered one, whatever the span.
"""

import functools
import itertools

import numpy as np
from scipy.special import betainccinv, comb

from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.lanes.functions import power_of

COHERENT = 128  # symbols that are correlated coherently
_MAX_PATHS = 12
_ROBUST_SYMBOLS = 64


class PathTest:
    """For the symbols of `known` that are not 0. Paths may lie `reach` symbols to each side of the first."""

    def __init__(self, known: np.ndarray, reach: int) -> None:
        count = int(np.count_nonzero(known))
        self.length, self.reach = len(known), min(reach, max(count // 3, 1))
        self._known = np.pad(known.astype(np.complex64), self.reach)
        pieces = np.array_split(np.arange(len(known)), -(-len(known) // COHERENT))
        self._rows = np.flatnonzero(known)
        self._edges = np.unique(np.searchsorted(self._rows, [piece[0] for piece in pieces] + [len(known)]))
        self._paths = int(np.clip(count // (4 * (len(self._edges) - 1)), 1, min(_MAX_PATHS, 2 * self.reach + 1)))
        shifted = self._known[self._rows[:, None] + 2 * self.reach - np.arange(2 * self.reach + 1)]
        self._shifted = np.ascontiguousarray(shifted.conj())
        parts = np.split(shifted.astype(complex), self._edges[1:-1])
        self._grams = np.array([part.conj().T @ part for part in parts])
        self._norms = np.einsum("pll->pl", self._grams).real
        self.resists_data, self.thresholds = count >= _ROBUST_SYMBOLS, functools.cache(self._thresholds)

    def _thresholds(self, chance: float, is_real: bool) -> np.ndarray:
        """The share that 1, 2, ... paths must explain. Real noise or data has half the degrees of freedom."""
        paths, half = np.arange(1, self._paths + 1), 0.5 if is_real else 1.0
        used = paths * (len(self._edges) - 1)
        tries = comb(2 * self.reach, paths - 1) * paths**2
        shares = betainccinv(half * used, half * (len(self._rows) - used), chance / tries)
        return np.nan_to_num(shares, nan=1.0).clip(max=0.999)

    def shares(self, samples: np.ndarray, frequency: float) -> np.ndarray:
        """`samples` are one a symbol, from the start, behind the matched filter."""
        heard = (samples[self._rows] * np.exp(-2j * np.pi * frequency * self._rows)).astype(np.complex64)
        matched = np.array([heard[low:high] @ self._shifted[low:high] for low, high in itertools.pairwise(self._edges)])
        norms, factors = self._norms.copy(), np.empty((self._paths, *self._norms.shape), np.complex128)
        explained = np.empty(self._paths)
        _explain(self._grams, matched, norms, factors, explained)
        return explained / (float(np.vdot(heard, heard).real) + 1e-30)


@kernel(fastmath=True)
def _explain(
    grams: np.ndarray, matched: np.ndarray, norms: np.ndarray, factors: np.ndarray, explained: np.ndarray
) -> None:
    """Orthogonal matching pursuit, by a pivoted Cholesky factorization of each piece's Gram matrix.

    `explained` gets the energy that 1, 2, ... paths explain. `matched` and `norms` are used up.
    """
    pieces, lags = norms.shape
    for path in range(len(explained)):
        best, most = lags // 2, -1.0
        for lag in range(lags) if path else range(best, best + 1):
            gain = 0.0
            for piece in range(pieces):
                gain += power_of(matched[piece, lag]) / max(norms[piece, lag], 0.5)
            if gain > most:
                best, most = lag, gain
        explained[path] = most + (explained[path - 1] if path else 0.0)
        for piece in range(pieces):
            scale, column = max(norms[piece, best], 0.5) ** -0.5, factors[path, piece]
            taken = matched[piece, best] * scale
            for lag in range(lags):
                entry = grams[piece, lag, best]
                for earlier in range(path):
                    entry -= factors[earlier, piece, lag] * np.conj(factors[earlier, piece, best])
                column[lag] = entry * scale
                matched[piece, lag] -= column[lag] * taken
                norms[piece, lag] -= power_of(column[lag])
