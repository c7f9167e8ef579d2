"""How far some symbols lie from where they should, and what the sender's modulator has to do with that.

    samples = channel * gain (x + image conj(x) + leak) + residual

The residual goes through the channel's matched filter, so each symbol is seen with its neighbours' echoes cancelled.
As on a signal analyser, the image counts as error and the leak does not. An ideal GMSK signal also holds Laurent's
second pulse, which is fitted with the rest.
"""

from typing import NamedTuple

import numpy as np

from kalep_receiver import sums
from kalep_receiver.interfaces import Excerpt
from kalep_receiver.tracking.gains import combine
from kalep_receiver.tracking.linear import matched_filter
from kalep_signal.pulse import Pulse

LEAST_SYMBOLS = 16

_UNHEARD = 1e-5  # of the channel's energy: echoes of unknown symbols that may be left in
_LARGEST_SAMPLE = 1e12  # the sums of larger ones would overflow
_MOST_LIKENESS = 0.7  # between the symbols and their conjugates, or a constant, that still tells them apart
_LEAST_CARRIER_GAIN = 0.01  # in power; a channel with less hides the leak
_SYMBOLS_A_TAP = 8
_CLEAR_SILENCE = 12.0  # nats
_RUN = 16  # subblocks that give one phase
_TRIPLE_LAGS = range(-4, 7)


class ErrorVectors(NamedTuple):
    chosen: np.ndarray  # those of the excerpt's data symbols that could be measured
    errors: np.ndarray  # one for each, on the scale of the points
    image: complex | None
    leak_power: float | None
    image_variance: float
    leak_variance: float


def error_vectors(excerpt: Excerpt, points: np.ndarray, pulse: Pulse) -> ErrorVectors | None:
    """Against these points for its data symbols. None if too few of them were heard."""
    if not all(np.abs(part).max(initial=0) < _LARGEST_SAMPLE for part in (excerpt.samples.real, excerpt.samples.imag)):
        return None
    found = _measured(excerpt, points, pulse)
    if found is None or not (silent := _silent_ends(found, points * excerpt.rotations)).any():
        return found
    return _measured(excerpt._replace(rotations=excerpt.rotations * ~silent), points, pulse)


def _measured(excerpt: Excerpt, points: np.ndarray, pulse: Pulse) -> ErrorVectors | None:
    lead, symbols, is_open = excerpt.shapes.shape[2] - 1, excerpt.symbols.copy(), excerpt.is_open.copy()
    places = lead + excerpt.places
    symbols[places], is_open[places] = points * excerpt.rotations, excerpt.rotations == 0
    is_open[places[-1] + 1 :] |= pulse.bt is not None  # after a frame, a continuous phase runs on or fades at will
    is_clean, is_whole = _clean_periods(excerpt, is_open)
    if len(chosen := np.flatnonzero(is_whole[excerpt.places] & ~is_open[places])) < LEAST_SYMBOLS:
        return None
    sent = symbols[places[chosen]]
    power, terms = _energy(sent), {"gain": _heard(excerpt, symbols)}
    if abs(sent @ sent) < _MOST_LIKENESS * power:
        terms["image"] = _heard(excerpt, symbols.conj())
    passes_carrier = _energy(excerpt.shapes.sum(axis=2)) > _LEAST_CARRIER_GAIN * _energy(excerpt.shapes)
    if passes_carrier and abs(sent.sum()) ** 2 < _MOST_LIKENESS * power * len(sent):
        terms["leak"] = _heard(excerpt, np.ones_like(symbols))
    rows = [*terms.values(), *(_second_pulse(excerpt, symbols, len(chosen)) if pulse.is_gmsk else ())]
    # What was sent shows the carrier and the taps better than a tracker's decisions did. A known channel stays as told.
    is_estimated, mask = excerpt.frequency is not None, is_clean.astype(np.complex64)
    samples = excerpt.samples * mask
    samples = _with_carrier_trimmed(samples, terms["gain"]) if is_estimated else samples
    factors, residual = _least_squares(np.array(rows) * mask, samples)
    found, fitted = dict(zip(terms, factors.tolist(), strict=False)), len(rows)
    if not abs(gain := found["gain"]) > 1e-6:
        return None
    residual /= np.complex64(gain)
    if is_estimated and excerpt.gains is None and len(chosen) > _SYMBOLS_A_TAP * (lead + 1):
        change = _tap_errors(residual, symbols, is_clean)
        residual -= sums.convolve(change, symbols, len(is_clean)) * mask
        excerpt, fitted = excerpt._replace(shapes=excerpt.shapes + change), fitted + lead

    # The fits took up some of the noise. Each of two rails has only half of the energy that the SNR refers to.
    share = (1 - fitted / np.count_nonzero(is_clean)) * pulse.rails
    errors = _matched(excerpt, residual, excerpt.places[chosen]) / np.float32(share**0.5)
    variance = pulse.rails * _energy(errors) / len(errors) / power
    image, leak_power, leak_variance = None, None, 0.0
    if "image" in found:
        image = found["image"] / gain
        errors += np.complex64(image) * sent.conj()
    if "leak" in found:
        leak_power = abs(found["leak"] / gain) ** 2 * len(sent) / power / (1 + abs(image or 0) ** 2)
        leak_variance = variance * _energy(terms["gain"]) / _energy(terms["leak"]) * len(sent) / power
    return ErrorVectors(chosen, errors, image, leak_power, variance, leak_variance)


def _silent_ends(found: ErrorVectors, symbols: np.ndarray) -> np.ndarray:
    """The first and last symbols that silence explains clearly better. A receiver decides some beside a signal."""
    sent, errors, is_silent = symbols[found.chosen], found.errors, np.zeros(len(symbols), bool)
    gains = -(sent.conj() * (sent + 2 * errors)).real  # |error|^2 - |error + sent|^2
    least = _CLEAR_SILENCE * _energy(errors) / len(errors)
    if (early := np.cumsum(gains)).max() > least:
        is_silent[: found.chosen[early.argmax()] + 1] = True
    if (late := np.cumsum(gains[::-1])[::-1]).max() > least:
        is_silent[found.chosen[late.argmax()] :] = True
    return is_silent


def _tap_errors(residual: np.ndarray, symbols: np.ndarray, is_clean: np.ndarray) -> np.ndarray:
    """By least squares. Where regular data leaves them open, they are 0."""
    lags, weights = len(symbols) - len(is_clean) + 1, is_clean.reshape(-1, sums.SUBBLOCK).min(axis=1).astype(np.float32)
    gram, correlations = (
        sums.gram(weights, symbols, lags),
        sums.correlate(residual, weights, symbols, lags, len(weights)),
    )
    loaded = gram + (1e-3 * gram[0, 0].real + 1e-9) * np.eye(lags)
    return np.linalg.solve(loaded, correlations[0].T).T.astype(np.complex64)


def _energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)


def _clean_periods(excerpt: Excerpt, is_open: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The periods that are there and hear no unknown symbol, and the symbols that only such periods hear."""
    powers, periods = np.sum(np.abs(excerpt.shapes) ** 2, axis=(0, 1)), len(excerpt.is_present)
    shares, lead = np.cumsum(powers) / (powers.sum() + 1e-30), len(powers) - 1
    early, late = np.searchsorted(shares, (_UNHEARD, 1 - _UNHEARD)).clip(max=lead).tolist()
    is_clean = excerpt.is_present & ~_any_within(is_open, lead - late, lead - early + 1, periods)
    return is_clean, ~_any_within(np.append(~is_clean, np.ones(late, bool)), early, late + 1, periods)


def _any_within(flags: np.ndarray, start: int, stop: int, count: int) -> np.ndarray:
    """For each n below `count`, whether one of `flags[n + start : n + stop]` is set."""
    totals = np.concatenate([[0], np.cumsum(flags)])
    return totals[stop : stop + count] > totals[start : start + count]


def _heard(excerpt: Excerpt, symbols: np.ndarray) -> np.ndarray:
    paths, phases, lags = excerpt.shapes.shape
    responses = sums.convolve(excerpt.shapes.reshape(-1, lags), symbols, len(excerpt.is_present))
    return responses if excerpt.gains is None else combine(responses.reshape(paths, phases, -1), excerpt.gains)


def _with_carrier_trimmed(samples: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """By a phase, a frequency and a drift."""
    products = sums.subblock_products(expected, samples)
    starts = np.arange(0, len(products) - _RUN + 1, _RUN)
    if len(starts) < 4:
        return samples
    runs, middles = np.add.reduceat(products, starts), (starts + np.append(starts[1:], len(products)) - 1) / 2
    times, angles = np.arange(len(products)) / len(products), np.cumsum(np.angle(runs * np.append(1, runs[:-1].conj())))
    powers = np.vander(middles / len(products), 3)
    weighted = powers.T * (np.abs(runs) + 1e-30)
    drift, frequency, phase = np.linalg.lstsq(weighted @ powers, weighted @ angles, rcond=None)[0]
    return sums.rotate(samples, -(phase + times * (frequency + times * drift)), 1.0)


def _matched(excerpt: Excerpt, residual: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Under fading each symbol is scaled by the mean level, so that deep fades do not swamp the sum."""
    shapes, gains = excerpt.shapes if excerpt.unmatched is None else excerpt.unmatched, excerpt.gains
    total = matched_filter(residual, shapes, gains)
    if gains is None:
        return total[places] / np.vdot(shapes, excerpt.shapes).real
    delay = int(np.sum(np.abs(shapes) ** 2, axis=(0, 1)).argmax())
    flat, levels = shapes.reshape(len(shapes), -1), gains[:, places + delay]
    energies = np.sum(levels * (flat @ flat.conj().T @ levels.conj()), axis=0).real + 1e-20
    return total[places] / np.sqrt(energies * energies.mean())


def _least_squares(terms: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor of each term, and what they leave of the values."""
    rows = terms.reshape(len(terms), -1)
    conjugates = rows.conj()
    gram = (conjugates @ rows.T).astype(complex)
    factors = np.linalg.solve(gram + np.diag(1e-6 * gram.diagonal() + 1e-20), conjugates @ values.ravel())
    return factors, values - (factors.astype(np.complex64) @ rows).reshape(values.shape)


def _second_pulse(excerpt: Excerpt, symbols: np.ndarray, count: int) -> list[np.ndarray]:
    """Its symbols are products of three in a row, and its shape is a sum of copies of the first pulse."""
    heard = _heard(excerpt, symbols * np.roll(symbols, 1).conj() * np.roll(symbols, 2))
    return [np.roll(heard, -lag, axis=1) for lag in _TRIPLE_LAGS] if count > 2 * len(_TRIPLE_LAGS) else []
