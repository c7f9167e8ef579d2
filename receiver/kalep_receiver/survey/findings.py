"""All that is measured on an excerpt."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import hilbert

from kalep_receiver.survey.bands import Spectrogram
from kalep_receiver.survey.comb import Comb, find_comb
from kalep_receiver.survey.loop import read_loop
from kalep_receiver.survey.spectrum import Band, Channelizer, find_tones
from kalep_receiver.survey.symbols import Symbols, find_symbols

LEAST_SAMPLES = 1024
_NARROW_SAMPLES = 1 << 18  # that are measured of each band
_WIDENED, _OVERSAMPLED = 2.6, 3.25  # times a band's width: it is cut out with its skirts, and with room for its square
_BASEBAND_WIDTHS = 0.42 / 2 ** np.arange(7)  # at 48 kHz, these reach from 150 Bd to 19200 Bd
_BASEBAND_SAMPLES, _STRETCH = 1 << 19, 2048
_TONE_SAMPLES, _COMB_SAMPLES = 1 << 20, 1 << 16
_CLEAR = 25.0  # the evidence of a signal that is worth naming beside another; a line with no eye has under 10


class Signal(NamedTuple):
    band: Band
    readings: list[Symbols]  # the likeliest first
    period: float | None = None  # in samples, after which its data repeats


class Findings(NamedTuple):
    tones: list[float]
    band: Band | None  # the strongest, whether or not it has a symbol rate
    signals: list[Signal]  # the strongest first


def centred(samples: np.ndarray) -> np.ndarray:
    """Without DC, at unit peak, and of a real type if they are real."""
    samples = samples if np.iscomplexobj(samples) and samples.imag.any() else samples.real
    samples = samples.astype(np.complex64 if np.iscomplexobj(samples) else np.float32)
    samples /= np.abs(samples).max() or 1
    samples -= samples.mean(dtype=np.result_type(samples, float))
    return samples


def measure(samples: np.ndarray, most_bands: int = 24) -> Findings:
    if len(samples) < LEAST_SAMPLES or (samples == samples[0]).all():
        return Findings([], None, [])
    samples = centred(samples)
    spectrogram, channelizer = Spectrogram(samples), Channelizer(samples)
    bands = spectrogram.bands()[:most_bands]
    readings: list[Symbols] = []
    for band in bands:
        width, scale = min(_WIDENED * band.width, 1.0), _OVERSAMPLED * band.width
        span = spectrogram.loudest(band, round(_NARROW_SAMPLES / scale))
        readings += find_symbols(channelizer.cut(span, band.centre, width, scale), band.width)
    if np.isrealobj(samples):
        readings = [each for each in readings if 0.45 * each.core < each.carrier < 0.5 - 0.45 * each.core]
        readings += _at_baseband(samples, channelizer)
    groups = _grouped(readings)
    groups = [group for group in groups if group[0].evidence > _CLEAR] or groups[:1]
    signals = [Signal(_occupied(group[0].band, bands), group) for group in groups]
    signals = _with_loops(signals, spectrogram, channelizer, np.isrealobj(samples))
    signals.sort(key=lambda each: -spectrogram.power_in(each.band))
    span = spectrogram.loudest(Band(-0.5, 0.5), _TONE_SAMPLES)
    tones = find_tones(samples[span.start : span.stop], np.isrealobj(samples))
    return Findings(tones, bands[0] if bands else None, signals)


def _with_loops(
    signals: list[Signal], spectrogram: Spectrogram, channelizer: Channelizer, is_real: bool
) -> list[Signal]:
    """A comb's lines pass for several narrow signals, or for none. So the whole input is tried first."""
    for band in [Band(0 if is_real else -0.5, 0.5), *(each.band for each in signals)]:
        if any(each.period and _holds(each.band, band) for each in signals):
            continue
        width = min(2 * band.width, 1.0)
        span = spectrogram.loudest(band, round(_COMB_SAMPLES / width))
        if comb := find_comb(channelizer.cut(span, band.centre, width, width)):
            parts = [each for each in signals if _holds(comb.band, each.band) or _holds(each.band, comb.band)]
            signals = [each for each in signals if each not in parts] + _looped(comb, parts, is_real)
    return signals


def _holds(band: Band, other: Band) -> bool:
    return band.low <= other.centre <= band.high


def _looped(comb: Comb, parts: list[Signal], is_real: bool) -> list[Signal]:
    """One sideband of real symbols at baseband fits OQPSK on a very low carrier."""
    reading = read_loop(comb, [reading for each in parts for reading in each.readings])
    if reading and not (is_real and reading.carrier < 0.5 * reading.core):
        return [Signal(reading.band, [reading], 1 / comb.spacing)]
    return [each._replace(period=1 / comb.spacing) for each in parts]


def _at_baseband(samples: np.ndarray, channelizer: Channelizer) -> Iterator[Symbols]:
    """Real symbols with no carrier, as FSK is behind an FM discriminator. Each octave of rates is tried."""
    for width in _BASEBAND_WIDTHS:
        span = _smoothest(samples, max(round(_NARROW_SAMPLES / 4 / width), _BASEBAND_SAMPLES))
        narrow = channelizer.cut(span, 0.0, _WIDENED * width, _OVERSAMPLED * width)
        for reading in find_symbols(narrow._replace(samples=narrow.samples.real), width):
            yield reading._replace(may_be_fsk=_is_one_tone_at_a_time(samples[reading.span.start : reading.span.stop]))


def _is_one_tone_at_a_time(samples: np.ndarray) -> bool:
    """Audio FSK has an even envelope, which symbols at baseband lack."""
    if not len(samples):  # a span may lie in the transform's padding
        return False
    envelope = np.abs(hilbert(samples[:_COMB_SAMPLES]))
    low, high = np.quantile(envelope[envelope >= 0.3 * np.quantile(envelope, 0.9)], [0.1, 0.9])
    return bool(high < 1.3 * low)


def _smoothest(samples: np.ndarray, count: int) -> range:
    """Up to so many samples. A signal quiets a discriminator's hiss, so loudness is no guide to it."""
    if count >= len(samples):
        return range(len(samples))
    stretches = samples[: len(samples) // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
    power = stretches.var(axis=1)
    roughness = np.where(power > 1e-4 * power.max(), np.diff(stretches, 2).var(axis=1) / (power + 1e-30), np.inf)
    first = np.clip(_STRETCH * roughness.argmin() - count // 2, 0, len(samples) - count)
    return range(first, first + count)


def _grouped(readings: list[Symbols]) -> list[list[Symbols]]:
    """Those that lie on top of each other are of one signal."""
    groups: list[list[Symbols]] = []
    for reading in sorted(readings, key=lambda each: -each.evidence):
        group = next((group for group in groups if _collide(group[0], reading)), None)
        if group is None:
            groups.append([reading])
        elif not any(_agree(reading, other) for other in group):
            group.append(reading)
    return [sorted((_with_comb(each, group) for each in group), key=lambda each: -each.evidence) for group in groups]


def _with_comb(reading: Symbols, group: list[Symbols]) -> Symbols:
    """A byte that repeats, as HDLC's flag does, has a line at each eighth of the rate. All speak for that rate."""
    eighths = {round(8 * each.rate / reading.rate, 2): each.evidence for each in reversed(group)}
    comb = {count: evidence for count, evidence in eighths.items() if count % 1 == 0}
    is_comb = len(comb) > 1 and any(count % 2 for count in comb)
    return reading._replace(evidence=reading.evidence + sum(comb.values()) - comb[8]) if is_comb else reading


def _collide(one: Symbols, other: Symbols) -> bool:
    return abs(one.carrier - other.carrier) < 0.48 * (one.core + other.core) + one.wander + other.wander


def _agree(one: Symbols, other: Symbols) -> bool:
    is_near = abs(one.rate / other.rate - 1) < 0.004 and abs(one.carrier - other.carrier) < 0.05 * one.rate
    return is_near and one.modulations[0] == other.modulations[0]


def _occupied(expected: Band, bands: list[Band]) -> Band:
    """The band that was measured, unless that holds more than this signal."""
    return next((band for band in bands if band.overlap(expected) > 0.7), expected)
