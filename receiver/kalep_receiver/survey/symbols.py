"""The symbol rate and the carrier of a linear modulation, from its spectral lines."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from kalep_receiver.survey.spectrum import Band, baseband, bins_for
from kalep_signal.pulse import root_raised_cosine

_MAX_SAMPLES = 1 << 18  # at baseband
_LINE = 22.0  # over the mean beside it; noise gets there once in e^22 bins
_CARRIER_RANGE = 0.06  # of the symbol rate, around the middle of the band's edges


class Symbols(NamedTuple):
    rate: float
    carrier: float
    order: int | None  # the lowest power of the symbols that has a strong line: 2, 4 or 8


def find_symbols(samples: np.ndarray, band: Band) -> Symbols | None:
    width = min(1.3 * band.width, 1.0)
    narrow, scale = baseband(samples, band.centre, 2.5 * width, width)
    narrow = _loudest(narrow)
    if len(narrow) < 512:
        return None
    flat = _flattened(narrow)
    rate, strength = _line(np.abs(flat) ** 2, 0.4 * band.width / scale, min(1.5 * band.width, 0.98) / scale, 1 << 16)
    if strength < _LINE:
        return None
    carrier, order = _carrier_line(narrow, rate, _middle_of_edges(flat, rate))
    return Symbols(rate * scale, band.centre + carrier * scale, order)


def _loudest(samples: np.ndarray) -> np.ndarray:
    """Without the silence before and after."""
    levels = ndimage.uniform_filter1d(np.abs(samples) ** 2, 1024)
    loud = np.flatnonzero(levels >= 0.25 * np.quantile(levels, 0.98))
    return samples[loud[0] : loud[-1] + 1][:_MAX_SAMPLES] if len(loud) else samples[:0]


def _flattened(samples: np.ndarray) -> np.ndarray:
    """With tones cut down and the band's edges raised, because only they carry the symbol rate's line."""
    spectrum = fft.fft(samples)
    power = np.abs(spectrum) ** 2
    smooth = ndimage.uniform_filter1d(power, max(len(power) // 200, 16), mode="wrap").clip(0)
    level = np.quantile(smooth, 0.85) + 1e-30
    spectrum *= np.minimum(1, np.sqrt(10 * level / (power + 1e-30)))
    return fft.ifft(spectrum / np.sqrt(np.minimum(smooth, 3 * level) + 0.05 * level))


def _line(values: np.ndarray, low: float, high: float, most_bins: int) -> tuple[float, float]:
    """The frequency in this range that stands out most, and how unlikely noise is to do so, as -log(chance)."""
    length = min(len(values), most_bins)
    pieces = len(values) // length
    size = fft.next_fast_len(2 * length)
    rows = values[: pieces * length].reshape(pieces, length)
    rows = rows - rows.mean() if np.isrealobj(rows) else rows
    power = fft.fftshift((np.abs(fft.fft(rows, size)) ** 2).mean(axis=0))
    frequencies = fft.fftshift(fft.fftfreq(size))
    inside = (frequencies >= low) & (frequencies <= high)
    power, frequencies = power[inside], frequencies[inside]
    if len(power) < 8:
        return 0.0, 0.0
    parts = np.array_split(np.arange(len(power)), np.clip(len(power) // 200, 1, 16))
    medians = np.interp(np.arange(len(power)), [p.mean() for p in parts], [np.median(power[p]) for p in parts])
    ratios = power / (medians / (1 - 0.31 / pieces) + 1e-30)
    best = ratios.argmax()
    ratio = max(ratios[best], 1)
    return float(frequencies[best]), float(pieces * (ratio - 1 - np.log(ratio)))


def _middle_of_edges(samples: np.ndarray, rate: float) -> float:
    """The band's two edges carry the same values a symbol rate apart, whatever the channel does to their levels."""
    turn = np.exp(1j * np.pi * rate * np.arange(len(samples)))
    bins = bins_for(len(samples), 32, 512)
    frequencies, cross = signal.csd(samples * turn, samples / turn, nperseg=bins, detrend=False, return_onesided=False)
    shared = np.abs(cross) * (np.abs(frequencies) < 0.4 * rate)
    weights = np.maximum(shared - 0.35 * shared.max(), 0)
    return float(weights @ frequencies / (weights.sum() + 1e-30))


def _carrier_line(samples: np.ndarray, rate: float, near: float) -> tuple[float, int | None]:
    """M-PSK to the power of M is a tone at M times the carrier."""
    times = np.arange(len(samples))
    pulse = root_raised_cosine(np.arange(-int(6 / rate), int(6 / rate) + 1) * rate, 0.35)
    matched = signal.fftconvolve(samples * np.exp(-2j * np.pi * near * times), pulse, "same")
    clock = np.angle(np.sum(np.abs(matched) ** 2 * np.exp(-2j * np.pi * rate * times))) / (2 * np.pi)
    symbols = np.interp((np.arange(1, int(len(samples) * rate) - 1) - clock) / rate, times, matched)
    symbols /= np.abs(symbols).mean() + 1e-30
    lines = {}
    for order in 2, 4, 8:
        raised = np.abs(symbols) ** 2 * np.exp(1j * order * np.angle(symbols))
        lines[order] = _line(raised, -order * _CARRIER_RANGE, order * _CARRIER_RANGE, 4096)
    # A preamble of BPSK gives other modulations a weak line at 2.
    least = max(_LINE, min(lines[4][1] / 4, 0.1 * len(symbols)))
    order = next((order for order, (_, strength) in lines.items() if strength > least), 0)
    return (near + lines[order][0] / order * rate, order) if order else (near, None)
