"""Why the bits of a signal with no known symbols may be wrong, however sure their LLRs are."""

import numpy as np

from kalep_receiver import sums
from kalep_receiver.acquisition.lines import order_of, without_data
from kalep_receiver.acquisition.mixture import Mixture, has_rings, margin_of
from kalep_receiver.tracking import linear
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.verdict import Verdict
from kalep_signal.modulation import MODULATIONS, Modulation

NEW_ROTATION = "the lock was lost and found again, so the bits from there on may have another rotation or delay"
_LEFT_OVER = (
    "more than noise is left of the signal, so the bits may be worse than estimated; check --modulation and --span"
)
_FADING = "the channel fades, and with no known symbols the bits may change their rotation in a fade"
_SLIPPING = "the signal is weak for its phase noise, so the carrier may slip and the bits change their rotation"
_BEATING = "the fit comes and goes, so the bits are probably wrong; check --symbol-rate, --modulation and the carrier"
_REGULAR = "the data is too regular to tell it from the channel's echoes, so the bits may be wrong"
_FEW_POINTS = "the signal may have a smaller --modulation and an echo, so the bits may be wrong"

_BEAT = 30.0  # the strength of a line
_LOOP_VARIANCE = 0.08  # square radians of that power
_FACTORS = range(8, 1, -1)
_CONVINCING, _CONVINCING_EACH = 20.0, 0.04  # nats in favour of another modulation, and more for each symbol
_NEAR_SLIP = 0.02  # of the margin: the decisions' variance when about 1 in 200 is wrong
_ECHOES = 0.8  # of the margin: the variance of the channel's gain over frequency from which echoes can flip a symbol


def about_pattern(verdict: Verdict, is_suspect: bool) -> str | None:
    """A short pattern through some channel is also another pattern through another.

    It `is_suspect` if the start fitted badly, on data that is not random.
    """
    model, modulation, snrs = verdict.model, verdict.model.symbols.modulation, verdict.model.snrs()
    margin = margin_of(modulation)
    has_echoes = snrs.var() > _ECHOES * margin * snrs.mean() ** 2
    if not verdict.is_random:  # tones and steps of the carrier can then take up wrong decisions
        lines = (tone for tone in model.input.tones if not model.input.is_dc(tone))
        is_suspect |= len(model.samples) * sum(abs(tone.amplitude) ** 2 for tone in lines) > 0.3 * margin * model.power
        is_suspect |= has_rings(modulation.points) and _largest_step(model) ** 2 > 0.3 * margin
    longest = np.inf if verdict.variance > _NEAR_SLIP * margin else 2 * model.lags
    if is_suspect or (has_echoes and verdict.period and verdict.period <= longest):
        return _REGULAR
    if has_rings(modulation.points) and (verdict.period or np.inf) <= len(modulation.points):
        return "the data is too regular to show the constellation's size, so the bits may be wrong"
    return None


def _largest_step(model: BlockModel) -> float:
    """Of the carrier's phase within a few subblocks, beyond its usual turning."""
    phases = model.carrier.phases[model.first : model.stop]
    steps = phases[4:] - phases[:-4]
    return float(np.abs(steps - np.median(steps)).max(initial=0))


def about_fit(verdict: Verdict) -> str | None:
    model = verdict.model
    if model.channel.spread and verdict.variance > _NEAR_SLIP * margin_of(model.symbols.modulation):
        return _FADING
    return _LEFT_OVER if verdict.leaves_signal else _SLIPPING if _may_slip(verdict) else None


def _may_slip(verdict: Verdict) -> bool:
    """By the variance of the best loop on the power of the symbols, where the decisions are too weak to do better."""
    model, modulation = verdict.model, verdict.model.symbols.modulation
    if not model.carrier.jitter or verdict.variance < _NEAR_SLIP * margin_of(modulation):
        return False
    powers = without_data(verdict.equalized, modulation)
    variance = order_of(modulation) * model.carrier.jitter * powers.imag.std() / max(powers.real.mean(), 1e-9)
    return bool(variance > _LOOP_VARIANCE)


def about_settings(verdict: Verdict) -> str | None:
    if _is_off_centre(verdict.model):
        return (
            "the signal lies off its carrier, so the bits may be wrong; check --carrier-hz and --max-frequency-offset"
        )
    if _has_other_clock(verdict):
        return _BEATING
    if factor := _repetition(verdict):
        return f"each symbol comes {factor} times, so --symbol-rate may be {factor} times too high"
    if likelier := _likelier(verdict) or ("oqpsk" if _is_offset(verdict) else None):
        return f"the signal looks more like --modulation {likelier}, so the bits may be wrong"
    return _FEW_POINTS if _uses_few_points(verdict) else None


def _is_off_centre(model: BlockModel) -> bool:
    """A carrier that turns the constellation onto itself in each symbol looks still, but the band has moved."""
    pulse, taps = model.input.pulse, model.channel.taps_at(model.input.periods // 2)
    if len(taps) == 1 or pulse.is_offset or pulse.is_rectangular:
        return False
    frequencies = np.array([-1, 1]) * (0.5 + 0.3 * min(pulse.rolloff, 0.7))
    edges = np.abs(np.exp(-1j * np.pi * np.outer(frequencies, np.arange(taps.size))) @ taps.T.ravel()) ** 2
    return bool(edges.max() > max(0.9 * np.sum(np.abs(taps) ** 2), 30 * edges.min()))


def _has_other_clock(verdict: Verdict) -> bool:
    """What the model leaves then swells and shrinks as the two clocks beat."""
    model = verdict.model
    left = np.sum(np.abs(model.samples - model.predict())[:, verdict.places + model.delay] ** 2, axis=0)
    beats = np.abs(np.fft.rfft(left - left.mean(), 4 * len(left))[16:]) ** 2 / (len(left) * left.var() + 1e-30)
    is_harmful = left.mean() > 0.1 * margin_of(model.symbols.modulation) * model.power
    return bool(verdict.is_random and is_harmful and beats.max() > max(_BEAT, 20 * np.median(beats[:256])))


def _repetition(verdict: Verdict) -> int | None:
    """The largest number of symbols between which alone the decisions change."""
    decided = linear.unrotated(verdict.model, verdict.means, verdict.places)
    changes = verdict.places[1:][np.abs(np.diff(decided)) ** 2 > 2 * margin_of(verdict.model.symbols.modulation)]
    counts = (np.bincount(changes % factor, minlength=1).max() for factor in _FACTORS)
    found = (factor for factor, count in zip(_FACTORS, counts, strict=True) if count > 0.9 * len(changes) + 20)
    return next(found, None) if verdict.period is None else None


def _uses_few_points(verdict: Verdict) -> bool:
    """A smaller constellation through an echo can pass for a part of a larger one, or for all of it in few orders."""
    points = verdict.model.symbols.modulation.points
    decided = linear.unrotated(verdict.model, verdict.means, verdict.places)
    counts = np.bincount(np.abs(decided[:, None] - points).argmin(axis=1), minlength=len(points))
    has_echo = max(abs(np.vdot(decided[lag:], decided[:-lag])) for lag in range(1, 9)) > 0.3 * len(decided)
    is_even = has_rings(points) and counts.min() > 0.5 * counts.mean()
    return bool(is_even and has_echo) or (verdict.period is None and np.mean(counts > 0.01 * counts.mean()) <= 0.3)


def _likelier(verdict: Verdict) -> str | None:
    """A receiver of real symbols has only their axis to compare."""
    model, places, named = verdict.model, verdict.places, verdict.model.symbols.modulation
    if model.is_mild:
        values = verdict.equalized
    else:
        left = linear.matched(model, model.samples - model.predict(), places) / np.float32(model.power)
        values = linear.unrotated(model, verdict.means, places) + left

    def fit(modulation: Modulation, eighths: int = 0) -> float:
        turned = values * np.exp(-0.25j * np.pi * eighths * places).astype(np.complex64)
        if named.dimensions == 2:
            turned *= np.exp(-1j * np.angle(without_data(turned, modulation).sum()) / order_of(modulation))
        points = modulation.points.astype(named.points.dtype)
        mixture = Mixture.fitted(turned, points)
        shares = mixture.chances(turned).mean(axis=1) * len(points)
        is_used = shares.std() < 0.6
        # A larger constellation must not just mop up outliers, nor a smaller one idle data.
        return float(mixture.log_likelihoods(turned).sum()) if modulation is named or is_used else -np.inf

    fits = {name: fit(each) for name, each in MODULATIONS.items() if each.dimensions <= named.dimensions}
    fits |= {"pi4-dqpsk": fit(MODULATIONS["qpsk"], eighths=1)} if named.dimensions == 2 else {}
    best = min((name for name in fits if fits[name] >= max(fits.values()) - _CONVINCING), key=list(fits).index)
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
