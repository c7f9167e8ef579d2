"""Spectral lines that may last for only a part of some values, or drift."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from kalep_receiver.survey.spectrum import Band

SIGNIFICANT = 26.0  # times the mean power beside a line; noise gets there about once in 1e9 bins
_SHORTEST, _LONGEST = 1 << 10, 1 << 17
_BESIDE = 256  # the fewest bins that give that mean


class Line(NamedTuple):
    frequency: float
    strength: float  # its power over the mean beside it
    span: slice


class Pair(NamedTuple):
    low: float
    high: float
    strength: float  # of the weaker
    span: slice


class _Spectra(NamedTuple):
    frequencies: np.ndarray
    strengths: np.ndarray  # a row for each span
    spans: list[slice]


def strongest_lines(values: np.ndarray, within: Band, most: int, least: float = SIGNIFICANT) -> list[Line]:
    """Each is given with the span in which it stands out most."""
    found = []
    for frequencies, strengths, spans in _spectra(values, within):
        highest = strengths.max(axis=0)
        places = np.flatnonzero(highest > least)
        for place in places[np.argsort(-highest[places])][: 16 * most]:
            found.append(Line(float(frequencies[place]), float(highest[place]), spans[strengths[:, place].argmax()]))
    lines: list[Line] = []
    for line in sorted(found, key=lambda line: -line.strength):
        if all(abs(line.frequency - other.frequency) > 0.02 * within.width for other in lines):
            lines.append(line)
    return lines[:most]


def strongest_pair(values: np.ndarray, within: Band, least_spacing: float, least: float = SIGNIFICANT) -> Pair | None:
    """Two lines of like strength, which are the strongest at their time."""
    best: Pair | None = None
    for frequencies, strengths, spans in _spectra(values, within):
        for row in np.flatnonzero(strengths.max(axis=1) > least):
            first = strengths[row].argmax()
            second = (strengths[row] * (np.abs(frequencies - frequencies[first]) > least_spacing)).argmax()
            strength = float(strengths[row, second])
            if strength > max(best.strength if best else least, strengths[row, first] / 30):
                low, high = sorted(frequencies[[first, second]].tolist())
                best = Pair(low, high, strength, spans[row])
    return best


def without_mean(values: np.ndarray) -> np.ndarray:
    """An envelope's mean would leak into its lines. That of complex values may be the very line that is sought."""
    return values - values.mean(axis=-1, keepdims=True) if np.isrealobj(values) else values


def refined(values: np.ndarray, frequency: float) -> float:
    """Of a line that lasts through these values, and is known to a fraction of a bin."""
    turned = without_mean(values) * np.exp(-2j * np.pi * frequency * np.arange(len(values)))
    sums, offsets = np.array([part.sum() for part in np.array_split(turned, 32)]), np.linspace(-0.6, 0.6, 61)
    return frequency + offsets[
        np.abs(np.exp(-2j * np.pi * np.outer(offsets, np.arange(32) / 32)) @ sums).argmax()
    ] / len(values)


def _spectra(values: np.ndarray, within: Band) -> Iterator[_Spectra]:
    """For spans of each length, which overlap by half."""
    for length in {min(_SHORTEST << shift, len(values), _LONGEST) for shift in (0, 2, 4, 7)}:
        starts = np.unique(np.r_[np.arange(0, len(values) - length, length // 2), len(values) - length])
        rows = np.lib.stride_tricks.sliding_window_view(values, length)[starts]
        spans = [slice(start, start + length) for start in starts.tolist()]
        yield _Spectra(*_strengths(without_mean(rows), 2 * length, within), spans)


def _strengths(rows: np.ndarray, size: int, within: Band) -> tuple[np.ndarray, np.ndarray]:
    """The mean is taken of sizes, which lines sway less than powers. What a filter has emptied is no background."""
    size = fft.next_fast_len(size)
    beside = max(_BESIDE, size // 32)
    bins = np.arange(round(within.low * size) - beside // 2, round(within.high * size) + beside // 2 + 1)
    sizes, inner = np.abs(fft.fft(rows, size)[:, bins % size]), slice(beside // 2, -(beside // 2))
    means = ndimage.uniform_filter1d(sizes, beside, axis=1)[:, inner]
    floor = np.maximum(0.3 * means.max(axis=1, keepdims=True), 1e-3 * means.mean() + 1e-15)
    return bins[inner] / size, np.pi / 4 * (sizes[:, inner] / np.maximum(means, floor)) ** 2


def lines_by_piece(values: np.ndarray, length: int, within: Band) -> tuple[np.ndarray, np.ndarray]:
    """The frequency and the strength of the strongest in each piece of this length."""
    frequencies, strengths = _strengths(
        values[: len(values) // length * length].reshape(-1, length), 3 * length, within
    )
    return frequencies[strengths.argmax(axis=1)], strengths.max(axis=1)
