"""A channel that fades: the taps are h(t) = U g(t), a few fixed *shapes* with gains of unit variance.

The shapes are the main eigenvectors of the taps' covariance. They are learned from snapshots: the taps as the gains
give them, plus what the residual still correlates with. A snapshot is free in every lag, so it also finds a new path.
"""

import dataclasses
import functools
import math
import operator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from kalep_receiver import sums
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import gains as smoother
from kalep_receiver.tracking.evidence import Evidence
from kalep_receiver.tracking.static import StaticChannel, shifted
from kalep_receiver.tracking.thresholds import THRESHOLDS

LEAST_SPREAD, MOST_SPREAD = 4e-6, 0.012  # cycles a symbol

_STEP = 2**0.5  # between the Doppler spreads that are tried
_CAUTION = 0.5  # log-likelihood for each step up: too high a spread costs little, and too low a one much
_MAX_SHAPES = 12
_KEPT_RESPONSES = 3
_REMEMBERED_FADES = 60
_SEEN_FADES = 40
_RIDGE = 0.3
_YOUNG, _YOUNG_FADES = 2, 4  # blocks or fades, in which the paths are learned at every chance
_COHERENCE = 2.0  # symbols, over which taps are taken to fade together until the snapshots say otherwise


class Snapshots(NamedTuple):
    times: np.ndarray
    modelled: np.ndarray  # (snapshot, phase, lag)
    taps: np.ndarray
    counts: np.ndarray  # the precision of each
    periods: int  # that they cover


class Scatter(NamedTuple):
    """Weighted sums over snapshots, from which their covariance and its noise follow."""

    outer: np.ndarray
    weight: float
    noise: float  # the sum of weight times variance
    noise_squares: float
    fades: float  # how many independent ones they have seen

    def plus(self, other: "Scatter") -> "Scatter":
        return Scatter(*map(operator.add, self, other))


@dataclass(frozen=True)
class FadingChannel:
    shapes: np.ndarray  # (path, phase, lag)
    spread: float  # twice the deviation of the Doppler spectrum
    gains: np.ndarray  # (path, period)
    error_by_subblock: np.ndarray
    past: Scatter | None = None
    total: Scatter | None = None
    expected: float = 0.0  # the spread of earlier frames, if there were any
    age: int = 0  # blocks that it has been through
    unlearned: int = 0  # symbols since the shapes were last learned
    strengths: np.ndarray = field(default_factory=lambda: np.ones(1))  # each subblock's power over the mean
    _kept_responses: list[tuple[bytes, np.ndarray]] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def like(cls, fixed: StaticChannel, periods: int, spread: float) -> Self:
        return cls(fixed.shapes, spread, np.ones((1, periods), np.complex64), fixed.errors(periods // SUBBLOCK))

    @functools.cached_property
    def powers(self) -> np.ndarray:
        """Of each lag."""
        return np.sum(self.shapes.real**2 + self.shapes.imag**2, axis=(0, 1))

    @functools.cached_property
    def path_powers(self) -> np.ndarray:
        return np.sum(self.shapes.real**2 + self.shapes.imag**2, axis=(1, 2), dtype=float)

    def on_same_paths(self, **changes: object) -> Self:
        """Like `dataclasses.replace`, but it keeps what has been computed from the shapes."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **changes)
        return other

    def errors(self, subblocks: int) -> np.ndarray:
        return self.error_by_subblock[:subblocks]

    def taps_at(self, period: int | np.ndarray) -> np.ndarray:
        taps = self.gains[:, period].T @ self.shapes.reshape(len(self.shapes), -1)
        return taps.reshape(*taps.shape[:-1], *self.shapes.shape[1:])

    def _responses(self, symbols: np.ndarray, periods: int) -> np.ndarray:
        """Of each shape. The latest are kept: decisions serve several steps, and known symbols every frame."""
        (paths, phases, lags), kept = self.shapes.shape, self._kept_responses
        heard = symbols[: periods + lags - 1].tobytes()
        place = next((number for number, (other, _) in enumerate(kept) if other == heard), None)
        if place is None:
            kept.append((heard, sums.convolve(self.shapes.reshape(-1, lags), symbols, periods)))
            del kept[:-_KEPT_RESPONSES]
        else:
            kept.append(kept.pop(place))
        return kept[-1][1].reshape(paths, phases, -1)

    def predict(self, symbols: np.ndarray, periods: int) -> np.ndarray:
        return smoother.combine(self._responses(symbols, periods), self.gains)

    def unheard(self, periods: int) -> Self:
        """For a new block, in which nothing is known of the gains."""
        gains = np.zeros((len(self.shapes), periods), np.complex64)
        errors = np.full(periods // SUBBLOCK, self.powers.sum())
        return self.on_same_paths(gains=gains, error_by_subblock=errors, strengths=np.ones(1))

    @property
    def is_mature(self) -> bool:
        return self.age >= _YOUNG or bool(self.past and self.past.fades > _YOUNG_FADES)

    def is_stale(self, symbols: int) -> bool:
        """Whether a block of so many should learn the shapes. They last the longer, the more fades they have seen."""
        interval = THRESHOLDS.relearn_symbols * min(self.past.fades / _SEEN_FADES if self.past else 0, 1)
        return self.total is self.past and self.unlearned + symbols >= interval

    def fitted(self, evidence: Evidence, tries_spreads: bool) -> tuple[Self, np.ndarray]:
        """With gains for all the samples, which may go beyond the evidence; and its prediction, at least of that."""
        periods, heard = evidence.samples.shape[1], SUBBLOCK * len(evidence.weights)
        responses = self._responses(evidence.symbols, periods if 2 * heard > periods else heard)
        by_subblock, powers = smoother.subblock_sums(responses, evidence.samples, evidence.weights), self.path_powers
        step, solutions = 0, {0: smoother.smooth(by_subblock, self.spread, periods)}

        def score(step: int) -> float:
            spread = self.spread * _STEP**step
            if step and not LEAST_SPREAD / _STEP < spread < MOST_SPREAD:
                return -np.inf
            solutions[step] = solution = solutions.get(step) or smoother.smooth(by_subblock, spread, periods)
            distance = math.log(spread / (self.expected or spread), _STEP)
            return solution.log_likelihood + _CAUTION * step - 0.3 * min(self.age, 6) * min(distance**2, 9)

        while tries_spreads and (better := max(step, step + 1, step - 1, key=score)) != step:
            step = better
        gains, errors = solutions[step].gains(periods), solutions[step].errors(powers, periods // SUBBLOCK)
        strengths = smoother.strengths(gains, powers, errors)
        spread = self.spread * _STEP**step
        fitted = self.on_same_paths(spread=spread, gains=gains, error_by_subblock=errors, strengths=strengths)
        return fitted, smoother.combine(responses, gains)

    def snapshots(self, evidence: Evidence, prediction: np.ndarray) -> Snapshots:
        lags, seen = self.shapes.shape[2], np.flatnonzero(evidence.weights)
        subblocks = max(int(min(0.25 / self.spread / SUBBLOCK, (seen[-1] - seen[0]) // 3)), 6)
        residual = evidence.samples[:, : prediction.shape[1]] - prediction
        runs = sums.correlate(residual, evidence.weights, evidence.symbols, lags, subblocks)
        singly, firsts = evidence.counts(lags, 1), np.arange(0, len(evidence.weights), subblocks)
        middles = np.arange(SUBBLOCK / 2, SUBBLOCK * len(singly), SUBBLOCK)
        counts, times = np.add.reduceat(singly, firsts), np.add.reduceat(singly * middles, firsts)
        useful = counts > 0.02 * counts.max()
        runs, counts, times = runs[useful], counts[useful], times[useful] / counts[useful]
        modelled = self.taps_at(times.astype(int))
        # Short probes that repeat tell some combinations of lags apart far better than others.
        gram = sums.gram(evidence.weights, evidence.symbols, lags)
        inverse = np.linalg.inv(gram * (lags / gram.trace().real) + _RIDGE * np.eye(lags)) * (1 + _RIDGE)
        taps = modelled + runs @ inverse.T / counts[:, None, None]
        return Snapshots(times, modelled, taps, counts, SUBBLOCK * len(seen))

    def reshaped(self, snapshots: Snapshots, noise_share: float, least: float) -> Self:
        """With the shapes that these and all earlier snapshots show. It must be fitted again."""
        taps, counts = snapshots.taps.reshape(len(snapshots.taps), -1).astype(complex), snapshots.counts
        weights = np.minimum(counts, np.sort(counts)[len(counts) // 2])
        noises = weights / counts
        outer, fades = (taps.T * weights) @ taps.conj(), self.spread * snapshots.periods
        total = Scatter(outer, weights.sum(), noises.sum(), noises @ noises, fades)
        total = total.plus(self.past) if self.past else total
        shapes = _main_shapes(total, self.shapes.shape[1], noise_share, least)
        return dataclasses.replace(self, shapes=shapes, total=total)

    def lateness(self, snapshots: Snapshots) -> tuple[np.ndarray, np.ndarray]:
        """For each snapshot, the score and the information for a delay. One that shapes explain says little."""
        shapes, count = self.shapes.reshape(len(self.shapes), -1), len(snapshots.taps)
        powers, variances = np.sum(np.abs(shapes) ** 2, axis=1), 1 / snapshots.counts[:, None]
        slopes = snapshots.modelled.reshape(count, -1) @ _derivative(self.shapes.shape[2])
        weighted = (slopes - (slopes @ shapes.conj().T / (powers + variances)) @ shapes).conj() / variances
        scores = -2 * np.sum(weighted * snapshots.taps.reshape(count, -1), axis=1).real
        return scores, 2 * np.sum(weighted * slopes, axis=1).real

    def common_rotation(self, first: int, stop: int, subblocks: int) -> np.ndarray:
        """For each subblock, the part of the gains' phase that a frequency and a drift explain beyond chance."""
        step = max(min(int(0.1 / self.spread), (stop - first) // 4), SUBBLOCK)
        earlier, later = self.gains[:, first : stop - step : step // 2], self.gains[:, first + step : stop : step // 2]
        products = self.path_powers @ (later * earlier.conj())
        weights = np.abs(products)
        if len(weights) < 2 or not (total := weights.sum()) > 0:
            return np.zeros(subblocks)
        times, rates, weights = np.arange(first + step / 2, stop, step // 2), np.angle(products) / step, weights / total
        centre, frequency = times[: len(weights)] @ weights, rates @ weights
        offsets = times[: len(weights)] - centre
        moment = offsets**2 @ weights + 1e-9
        drift = (offsets * rates) @ weights / moment
        least = (2 * min(self.spread, self.expected or 1)) ** 2
        scatter = max((rates - frequency - drift * offsets) ** 2 @ weights, least)
        chance = 3 * scatter / (1 + 2 * self.spread * (stop - first))
        frequency *= frequency**2 / (frequency**2 + chance)
        drift *= drift**2 / (drift**2 + 4 * chance / moment)
        everywhere = np.arange(subblocks) * SUBBLOCK + (SUBBLOCK / 2 - centre)
        return everywhere * (frequency + drift / 2 * everywhere)

    def carried(self) -> Self:
        past, unlearned = self.total, self.unlearned + self.gains.shape[1]
        if past and past is not self.past:
            fades = past.fades - (self.past.fades if self.past else 0)
            kept, unlearned = float(np.clip(1 - fades / _REMEMBERED_FADES, 0.7, 0.98)), 0
            outer, weight, noise, squares, fades = past
            past = Scatter(kept * outer, kept * weight, kept * noise, kept**2 * squares, kept * fades)
        age = self.age + 1
        return self.on_same_paths(past=past, total=past, expected=self.spread, age=age, unlearned=unlearned)

    def window(self, first: int, lags: int) -> Self:
        """With lag `first` as lag 0."""
        phases, past = self.shapes.shape[1], self.past
        if past:
            outer = shifted(past.outer.reshape(phases, -1, phases, self.shapes.shape[2]), first, lags)
            outer = shifted(outer.transpose(2, 3, 0, 1), first, lags).transpose(2, 3, 0, 1)
            past = past._replace(outer=outer.reshape(phases * lags, -1))
        return dataclasses.replace(self, shapes=shifted(self.shapes, first, lags), past=past, total=past)


@functools.cache
def _derivative(lags: int) -> np.ndarray:
    """The matrix that gives the slopes of taps with two phases."""
    units = np.pad(np.eye(2 * lags, dtype=np.complex64).reshape(-1, 2, lags), ((0, 0), (0, 0), (2, 2 + SUBBLOCK)))
    return np.array([sums.slopes(each)[:, 2 : 2 + lags].ravel() for each in units])


def _main_shapes(scatter: Scatter, phases: int, noise_share: float, least: float) -> np.ndarray:
    """The eigenvectors of the taps' covariance with more than the `least` power, each scaled by the root of that."""
    covariance, variance = scatter.outer / scatter.weight, scatter.noise / scatter.weight
    count = scatter.noise**2 / scatter.noise_squares  # of snapshots, were they all alike
    powers = covariance.diagonal().real.reshape(phases, -1).mean(axis=0)
    is_active = (powers > noise_share * variance * (1 + 3 / count**0.5 + 1 / count)) | (powers == powers.max())
    active = np.tile(np.convolve(is_active, np.ones(3))[1:-1] > 0, phases)

    values, vectors = np.linalg.eigh(covariance[np.ix_(active, active)])
    edge = 1.1 * variance * (1 + (noise_share * active.sum() / count) ** 0.5) ** 2  # of Marchenko and Pastur's law
    values = np.maximum(values - variance, values / 2) * ((values > edge) | (values == values[-1]))
    # A few fades cannot show which paths are independent, so at first all that lie apart are taken to be.
    if (doubt := 1 / (1 + (scatter.fades / 3) ** 3)) * values[-1] > least:
        delays = (np.arange(len(powers)) + np.arange(phases)[:, None] / phases).ravel()[active]
        together = 1 - doubt + doubt * np.exp(-0.5 * (np.subtract.outer(delays, delays) / _COHERENCE) ** 2)
        values, vectors = np.linalg.eigh((vectors * values) @ vectors.conj().T * together)

    rank = min(max(int(np.count_nonzero(values > least)), 1), _MAX_SHAPES)
    shapes = np.zeros((rank, len(active)), np.complex64)
    shapes[:, active] = (vectors * np.sqrt(values.clip(1e-12)))[:, ::-1][:, :rank].T
    return shapes.reshape(rank, phases, -1)
