"""Why the bits of a signal with no known symbols may be wrong, however sure their LLRs are."""

import numpy as np

from kalep_receiver import sums
from kalep_receiver.acquisition.lines import order_of, without_data
from kalep_receiver.acquisition.mixture import Mixture, has_rings, margin_of
from kalep_receiver.tracking import linear
from kalep_receiver.tracking.verdict import Verdict
from kalep_signal.modulation import MODULATIONS, Modulation

NEW_ROTATION = "the lock was lost and found again, so the bits from there on may have another rotation or delay"
_LEFT_OVER = (
    "more than noise is left of the signal, so the bits may be worse than estimated; check --modulation and --span"
)
_FADING = "the channel fades, and with no known symbols the bits may change their rotation in a fade"
_REGULAR = "the data is too regular to tell it from the channel's echoes, so the bits may be wrong"
_FEW_POINTS = "the signal may have a smaller --modulation and an echo, so the bits may be wrong"

_CONVINCING, _CONVINCING_EACH = 20.0, 0.04  # nats in favour of another modulation, and more for each symbol
_NEAR_SLIP = 0.02  # of the margin: the decisions' variance when about 1 in 200 is wrong
_ECHOES = 0.8  # of the margin: the variance of the channel's gain over frequency from which echoes can flip a symbol


def about_pattern(verdict: Verdict, is_suspect: bool) -> str | None:
    """A short pattern through some channel is also another pattern through another.

    It `is_suspect` if the start fitted badly, on data that is not random.
    """
    model, modulation, snrs = verdict.model, verdict.model.symbols.modulation, verdict.model.snrs()
    has_echoes = snrs.var() > _ECHOES * margin_of(modulation) * snrs.mean() ** 2
    lines = (tone for tone in model.input.tones if abs(tone.frequency - model.input.dc) * model.input.periods > 0.25)
    taken_out = len(model.samples) * sum(abs(tone.amplitude) ** 2 for tone in lines)
    is_suspect |= not verdict.is_random and taken_out > 0.3 * margin_of(modulation) * model.power
    if is_suspect or (has_echoes and (verdict.period or np.inf) <= 2 * model.lags):
        return _REGULAR
    if has_rings(modulation.points) and (verdict.period or np.inf) <= 4:
        return "the data is too regular to show the constellation's size, so the bits may be wrong"
    return None


def about_fit(verdict: Verdict) -> str | None:
    model = verdict.model
    if model.channel.spread and model.symbols.doubt() > _NEAR_SLIP * margin_of(model.symbols.modulation):
        return _FADING
    return _LEFT_OVER if verdict.leaves_signal() else None


def about_modulation(verdict: Verdict) -> str | None:
    if likelier := _likelier(verdict) or ("oqpsk" if _is_offset(verdict) else None):
        return f"the signal looks more like --modulation {likelier}, so the bits may be wrong"
    return _FEW_POINTS if _uses_few_points(verdict) else None


def _uses_few_points(verdict: Verdict) -> bool:
    """A smaller constellation through an echo can pass for a part of a larger one, or for all of it in few orders."""
    points = verdict.model.symbols.modulation.points
    decided = linear.unrotated(verdict.model, verdict.means, verdict.places)
    counts = np.bincount(np.abs(decided[:, None] - points).argmin(axis=1), minlength=len(points))
    has_echo = max(abs(np.vdot(decided[lag:], decided[:-lag])) for lag in range(1, 9)) > 0.3 * len(decided)
    is_even = len(points) > 2 and counts.min() > 0.5 * counts.mean()
    return bool(is_even and has_echo) or (verdict.period is None and np.mean(counts > 0.01 * counts.mean()) <= 0.3)


def _likelier(verdict: Verdict) -> str | None:
    """A receiver of real symbols has only their axis to compare."""
    model, places, named = verdict.model, verdict.places, verdict.model.symbols.modulation
    if model.is_mild:
        values = linear.equalized(model, places)
    else:
        left = linear.matched(model, model.samples - model.predict(), places) / np.float32(model.power)
        values = linear.unrotated(model, verdict.means, places) + left

    def fit(modulation: Modulation, eighths: int = 0) -> float:
        turned = values * np.exp(-0.25j * np.pi * eighths * places).astype(np.complex64)
        if named.dimensions == 2:
            turned *= np.exp(-1j * np.angle(without_data(turned, modulation).sum()) / order_of(modulation))
        points = modulation.points.astype(named.points.dtype)
        mixture = Mixture.fitted(turned, points)
        shares = mixture.chances(turned).mean(axis=1)  # a larger constellation must not just mop up outliers
        return (
            float(mixture.log_likelihoods(turned).sum())
            if modulation is named or shares.max() < min(3.5 / len(points), 0.8)
            else -np.inf
        )

    fits = {name: fit(each) for name, each in MODULATIONS.items() if each.dimensions <= named.dimensions}
    fits |= {"pi4-dqpsk": fit(MODULATIONS["qpsk"], eighths=1)} if named.dimensions == 2 else {}
    best = max(fits, key=lambda name: fits[name])
    return best if fits[best] > fit(named) + _CONVINCING + _CONVINCING_EACH * len(places) else None


def _is_offset(verdict: Verdict) -> bool:
    """If I and Q peak at different times, the mean of the samples' square changes sign twice in a symbol."""
    model, pulse, periods = verdict.model, verdict.model.input.pulse, verdict.places + verdict.model.delay
    if model.symbols.modulation.dimensions == 1 or len(model.samples) == 1 or model.channel.spread:
        return False

    def ripple(samples: np.ndarray) -> np.ndarray:
        early, late, following = samples[0, periods], samples[1, periods], samples[0, periods + 1]
        return np.array([np.mean(early**2 - late**2), np.mean(late * (early - following))])

    aligned = sums.convolve(model.channel.taps_at(0), model.symbols.means, model.input.periods)
    depth = float(np.linalg.norm(ripple(model.samples) - ripple(aligned))) / model.power
    return depth > max(0.6 * (0.7 if pulse.is_rectangular else 2 * pulse.rolloff / np.pi), 5 / len(periods) ** 0.5)
