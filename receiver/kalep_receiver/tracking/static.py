"""A channel that stands still: Bayesian least squares, to which every earlier frame adds.

Each lag has a prior variance of its own, learned from the evidence. Lags that hold nothing shrink to nothing, so a
generous span costs no accuracy. Where the transmitter's I and Q differ in gain, angle or delay, the channel is widely
linear: the symbols' conjugates have taps of their own, the *image*.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from kalep_receiver import sums
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import least_squares
from kalep_receiver.tracking.evidence import Evidence

_MEMORY = 0.9  # how much of the past a frame hands on
_RUN, _MOST_RUNS = 16, 64  # subblocks over which the residual is correlated, unless that gives more runs
_FRAME = 320  # subblocks, of a usual frame
_IMAGE_SUBBLOCKS = 1024  # are searched for an image
_IMAGE_EVIDENCE = 14.0  # a lag's correlation over its variance; chance gives that once in a million lags
_NEGLIGIBLE = 0.01  # of the noise: an image or a change that costs 0.04 dB
_NUDGE_EVIDENCE = 20.0  # nats
_NUDGE = 0.1  # the variance of a change at the strongest lag
_SIGNIFICANT = 2.5  # times its own variance, which a lag's power must pass


@dataclass(frozen=True)
class StaticChannel:
    taps: np.ndarray  # (phase, lag)
    priors: np.ndarray  # each lag's variance
    past: tuple[np.ndarray, np.ndarray] | None = None  # X'WX and X'Wy of earlier frames
    total: tuple[np.ndarray, np.ndarray] | None = None  # with this one's
    error: float = 0.0  # the power of the taps' error
    change: float = 0.0  # how many deviations the residual's correlations lie above those of a static channel
    image: "StaticChannel | None" = None
    kept: float = _MEMORY  # how much of `total` it hands on
    flatness: float = 1.0  # of the last symbols' spectrum, where they were not known

    spread = 0.0
    gains = None
    strengths = np.ones(1)

    @classmethod
    def unknown(cls, phases: int, priors: np.ndarray) -> Self:
        return cls(np.zeros((phases, len(priors)), np.complex64), priors)

    @property
    def shapes(self) -> np.ndarray:
        return self.taps[None]

    @functools.cached_property
    def powers(self) -> np.ndarray:
        return np.sum(self.taps.real**2 + self.taps.imag**2, axis=0) + (self.image.powers if self.image else 0)

    def errors(self, subblocks: int) -> np.ndarray:
        return np.full(subblocks, self.error + (self.image.error if self.image else 0))

    def taps_at(self, period: int) -> np.ndarray:
        return self.taps

    def predict(self, symbols: np.ndarray, periods: int) -> np.ndarray:
        direct = sums.convolve(self.taps, symbols, periods)
        return direct + self.image.predict(symbols.conj(), periods) if self.image else direct

    def fitted(self, evidence: Evidence, prediction: np.ndarray, rounds: int = 1) -> Self:
        """`prediction` is that of this channel. The taps and their image are fitted in turn."""
        residual = evidence.samples[:, : prediction.shape[1]] - prediction
        direct = self._solved(evidence, residual, rounds)
        if direct.flatness < evidence.least_flatness or not _are_proper(evidence, len(self.priors)):
            return direct
        if not (self.image or _shows_image(evidence, residual, len(self.priors))):
            return direct
        residual = evidence.samples[:, : residual.shape[1]] - direct.predict(evidence.symbols, residual.shape[1])
        image, mirrored = self.with_image().image, evidence._replace(symbols=evidence.symbols.conj())
        assert image
        image = image._solved(mirrored, residual, rounds + 2 * (not self.image))
        change = direct.change * bool(self.image)
        return dataclasses.replace(direct, image=image if image.taps.any() else None, change=change)

    def with_image(self) -> Self:
        """One that is still unknown, unless it has one."""
        image = self.image or self.unknown(len(self.taps), np.full(len(self.priors), 0.01))
        return dataclasses.replace(self, image=image)

    def _solved(self, evidence: Evidence, residual: np.ndarray, rounds: int) -> Self:
        lags, share, subblocks = len(self.priors), evidence.noise_share, len(evidence.weights)
        run = _RUN * -(-subblocks // (_RUN * _MOST_RUNS))
        runs = sums.correlate(residual, evidence.weights, evidence.symbols, lags, run)
        gram = sums.gram(evidence.weights, evidence.symbols, lags)
        flatness = _flatness(gram) if evidence.least_flatness and self.taps.any() else 1.0
        if flatness < evidence.least_flatness:
            return dataclasses.replace(self._nudged(gram, runs.sum(axis=0), SUBBLOCK * subblocks), flatness=flatness)
        matched = runs.sum(axis=0) + self.taps @ gram.T
        if evidence.hedged is not None:
            gram = gram + sums.toeplitz(evidence.hedged)
        if self.past is not None:
            kept = least_squares.share_to_keep(gram, matched, *self.past, self.priors, share)
            gram, matched = gram + kept * self.past[0], matched + kept * self.past[1]
        taps, priors, error = least_squares.solve(gram, matched, self.priors, _SIGNIFICANT * share, rounds)
        # A fading channel has no image, so it is the better model only if the change is the larger of the two.
        mirrored = self.image.powers.sum() * evidence.weights.sum() if self.image else 0
        least = SUBBLOCK * (max(_NEGLIGIBLE, evidence.harmless) * subblocks + mirrored)
        change = least_squares.change(runs, evidence.counts(lags, run), np.sum(np.abs(taps) ** 2, axis=0), share, least)
        total, error, kept = (gram, matched), error * share * len(taps), _MEMORY ** max(subblocks / _FRAME, 1)
        return type(self)(
            taps.astype(np.complex64), priors, self.past, total, error, change, self.image, kept, flatness
        )

    def _nudged(self, gram: np.ndarray, correlations: np.ndarray, count: float) -> Self:
        """By its level, and by the shortest change that is clearly needed. `count` is that of the symbols.

        At the frequencies that the symbols leave out, it holds what it knew. Its phase is left to the carrier.
        """
        heard, distances = self.taps @ gram.T, np.arange(len(self.priors)) - self.powers.argmax()
        gain = np.vdot(self.taps, correlations) / (np.vdot(self.taps, heard).real + 1e-30)
        step, _ = least_squares.posterior(gram, correlations - gain * heard, _NUDGE / (1 + distances**2) ** 2)
        is_needed = np.vdot(step, correlations - gain * heard).real > _NUDGE_EVIDENCE + _NEGLIGIBLE * count
        taps = self.taps * (1 + gain.real) + is_needed * (step if correlations.imag.any() else step.real)
        priors = np.maximum(self.priors, np.sum(np.abs(taps) ** 2, axis=0))
        taps = taps.astype(np.complex64)
        return type(self)(taps, priors, self.past, self.past, self.error, image=self.image, kept=1.0)

    def carried(self) -> Self:
        past = self.total and (self.kept * self.total[0], self.kept * self.total[1])
        return dataclasses.replace(self, past=past, total=past, change=0.0, image=self.image and self.image.carried())

    def window(self, first: int, lags: int) -> Self:
        """With lag `first` as lag 0."""
        taps, priors = (shifted(each, first, lags) for each in (self.taps, self.priors))
        image = self.image and self.image.window(first, lags)
        return type(self)(taps, priors.clip(self.priors.min()), error=self.error, image=image)


def _flatness(gram: np.ndarray) -> float:
    """Of the symbols' spectrum: its geometric mean over its mean, with gaps counted as 20 dB deep."""
    scaled = gram / (gram.diagonal().real.mean() + 1e-30) + 0.01 * np.eye(len(gram))
    return float(np.exp(np.linalg.slogdet(scaled)[1] / len(gram)))


def _are_proper(evidence: Evidence, lags: int) -> bool:
    """Whether the symbols differ enough from their conjugates to tell an image from the taps. BPSK does not."""
    heard = evidence.symbols[None, lags // 2 :][:, : SUBBLOCK * min(len(evidence.weights), _IMAGE_SUBBLOCKS)]
    weights = evidence.weights[:_IMAGE_SUBBLOCKS]
    improper = abs(sums.subblock_products(heard.conj(), heard) @ weights)
    return bool(improper < 0.7 * SUBBLOCK * (sums.subblock_powers(heard) @ weights))


def _shows_image(evidence: Evidence, residual: np.ndarray, lags: int) -> bool:
    weights = evidence.weights[:_IMAGE_SUBBLOCKS]
    some = evidence._replace(weights=weights, symbols=evidence.symbols[: SUBBLOCK * len(weights) + lags].conj())
    count = float(some.counts(lags, len(weights))[0]) + 1e-30
    correlations = sums.correlate(residual, weights, some.symbols, lags, len(weights))[0]
    left = sums.subblock_powers(residual)[: len(weights)] @ weights / np.count_nonzero(weights)
    evidence_by_lag = np.sum(np.abs(correlations) ** 2, axis=0) / (count * left)
    return bool(evidence_by_lag.max() > max(_IMAGE_EVIDENCE, _NEGLIGIBLE / 2 * SUBBLOCK * len(weights)))


def shifted(values: np.ndarray, first: int, lags: int) -> np.ndarray:
    out = np.zeros((*values.shape[:-1], lags), values.dtype)
    low = max(first, 0)
    high = min(first + lags, values.shape[-1])
    out[..., low - first : high - first] = values[..., low:high]
    return out
