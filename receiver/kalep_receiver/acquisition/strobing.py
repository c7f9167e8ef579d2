"""A window's samples behind the matched filter, taken at the clock that they show."""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import fft

from kalep_receiver.acquisition import lines
from kalep_receiver.acquisition.guess import Window
from kalep_receiver.acquisition.lines import LEAST_LINE, Clock
from kalep_receiver.conditioning import tones
from kalep_receiver.sums import SUBBLOCK
from kalep_signal.pulse import Pulse

_FINE = 8  # samples a symbol, between which a straight line will do
_PADDING = 16  # symbols
_TIMES = (0.0, 0.25, -0.5, -0.25)  # symbols


def strobes(window: Window, frequency: float) -> Iterator[tuple[np.ndarray, Clock]]:
    """One value a symbol, with the filter tuned to this frequency. Most signals leave only one clock to try.

    Some patterns, such as ++--, have lines at other rates and none at the symbol rate. Then each time is tried.
    """
    samples = _padded(window)
    if window.baseband.phases == 1:
        yield samples[_PADDING:][: window.length], Clock()
        return
    fine = _filtered(samples, frequency, window.baseband.pulse)
    rows = fine[_FINE * _PADDING :][: _FINE * window.length].reshape(-1, _FINE)
    limits = window.limits(frequency)
    line = lines.offset_clock_line(rows, *limits) if window.is_offset else np.abs(rows) ** 2 @ lines.turning(1, _FINE)
    if line is None:
        return
    clock = lines.clock_of(line)
    is_hidden = clock.strength < max(LEAST_LINE, clock.rival / 300) and clock.rival > 5 * max(
        LEAST_LINE, clock.strength
    )
    for each in [Clock(time, 0.0, 0.0, clock.rival) for time in _TIMES] if is_hidden else [clock]:
        times = _FINE * (_PADDING + each.time + (1 + each.offset) * np.arange(window.length))
        whole, fraction = times.astype(int), (times % 1).astype(np.float32)
        yield (fine[whole] + fraction * (fine[whole + 1] - fine[whole])).astype(np.complex64), each


def pulse_at(pulse: Pulse, times: np.ndarray) -> np.ndarray:
    """Of the height 1."""
    return pulse.shape(times) * (np.abs(times) <= _PADDING) / pulse.shape(np.zeros(1))


def _padded(window: Window) -> np.ndarray:
    baseband, phases = window.baseband, window.baseband.phases
    first, needed = window.start - phases * _PADDING, round(window.length * (1 + lines.MAX_CLOCK_OFFSET)) + 2 * _PADDING
    count = SUBBLOCK * fft.next_fast_len(-(-needed // SUBBLOCK))
    samples = baseband.samples.between(first, first + phases * count).copy()
    samples[max(min(baseband.end - first, phases * needed), 0) :] = 0
    if window.has_tones:
        tones.follow((), samples[None], tones.Timing(0.0, 1.0))
    return samples


def _filtered(samples: np.ndarray, frequency: float, pulse: Pulse) -> np.ndarray:
    """From two samples a symbol to `_FINE`. Real ones stay real."""
    count = len(samples) // 2
    if frequency:
        samples = samples * np.exp(-1j * np.pi * frequency * (np.arange(2 * count) - 2 * _PADDING)).astype(np.complex64)
    spectrum, fine = fft.fft(samples) * _matched_filter(pulse, count), np.zeros(_FINE * count, np.complex64)
    fine[:count], fine[-count:] = spectrum[:count], spectrum[count:]
    fine = fft.ifft(fine, overwrite_x=True)
    return fine if samples.imag.any() else fine.real


@functools.lru_cache(8)
def _matched_filter(pulse: Pulse, count: int) -> np.ndarray:
    """The spectrum, for `count` symbols at two samples each. A pulse of the height 1 comes out as high."""
    shape = pulse_at(pulse, fft.fftfreq(_FINE * count, 1 / count) + 0.5 / _FINE * pulse.is_rectangular)
    spectrum = fft.fft(shape).real / (shape @ shape) * _FINE / 2
    return np.concatenate([spectrum[:count], spectrum[-count:]]).astype(np.float32)
