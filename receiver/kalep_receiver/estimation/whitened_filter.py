"""The whitened matched filter of a fixed channel: one sample a symbol, white noise and the fewest taps."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import convolution_matrix

from kalep_receiver.conditioning.sampling import REACH, Sampler
from kalep_receiver.estimation import sums

_SIZE = 512
_MOST_LAGS = 96
_SINC_REACH = 4  # samples
_TABLE_STEP = 4  # of the sampler's phases


class WhitenedFilter(NamedTuple):
    table: np.ndarray  # (fraction of a sample, I or Q of the output, vectors of the inputs' I and Q in turn)
    first: int  # the sample at which it starts to read, from that of the symbol's period
    taps: np.ndarray  # the channel that it leaves
    slope: np.ndarray  # how that changes with a delay, from one lag earlier on
    left_out: float  # the power of the echoes beyond the taps


def design(
    taps: np.ndarray, sampler: Sampler, frequency: float, stretch: float, allowed: float
) -> WhitenedFilter | None:
    """For taps (phase, lag) at this carrier and clock. There is none if it must leave out more than is `allowed`."""
    phases, response = len(taps), fft.fft(taps.astype(complex), _SIZE)
    power = float(np.sum(np.abs(taps) ** 2))
    weights = np.eye(1, _SIZE, dtype=complex)
    if phases == 2:
        cepstrum = fft.ifft(np.log(np.sum(np.abs(response) ** 2, axis=0) + allowed / 4))[: _SIZE // 2]
        cepstrum[0] /= 2
        weights = fft.ifft((response / np.exp(fft.fft(cepstrum, _SIZE))).conj())
    weights = np.roll(weights, _SIZE // 2, axis=1)  # time 0 is now in the middle
    low, high, _ = shortest_span(np.sum(np.abs(weights) ** 2, axis=0), allowed / 3 / power)
    weights = weights[:, low:high]
    whole = _through(weights, taps)
    start, stop, left_out = shortest_span(np.abs(whole) ** 2, allowed)
    if high - low > _MOST_LAGS or stop - start > taps.shape[1]:
        return None

    delayed = sums.slopes(np.pad(taps, ((0, 0), (3, 3)))) if phases == 2 else np.zeros((1, taps.shape[1] + 6))
    slope = -_through(weights, delayed)[start + 2 : stop + 4]
    table, first = _table(weights, sampler, frequency, stretch, start, allowed / 10 / power)
    return WhitenedFilter(table, first, whole[start:stop], slope, left_out)


def _through(weights: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return np.sum([np.convolve(*pair) for pair in zip(weights, taps, strict=True)], axis=0)


def shortest_span(
    powers: np.ndarray, allowed: float, least: int = 1, most: int | None = None
) -> tuple[int, int, float]:
    """The fewest adjacent entries that leave out no more than the allowed power, and what they do leave out."""
    totals = np.zeros(len(powers) + 1)
    np.cumsum(powers, out=totals[1:])
    stops = np.searchsorted(totals, totals + totals[-1] - allowed)
    count = int((stops - np.arange(len(totals)))[stops < len(totals)].min(initial=len(powers)))
    count = min(max(count, least), most or len(powers), len(powers))
    kept = totals[count:] - totals[:-count]
    return int(kept.argmax()), int(kept.argmax()) + count, float(totals[-1] - kept.max())


def _table(
    weights: np.ndarray, sampler: Sampler, frequency: float, stretch: float, newest: int, tolerance: float
) -> tuple[np.ndarray, int]:
    """The weights and the sampler's filter in one, moved to the carrier. Output 0 reads up to period `newest`."""
    phases, series = len(weights), weights[:, ::-1].T.ravel()
    rows = sampler.table[::_TABLE_STEP] if phases == 2 else np.ones((2, 1))
    times = phases * (newest - weights.shape[1] + 1) + np.arange(len(series))
    whole = np.arange(times[0] - _SINC_REACH, times[-1] + _SINC_REACH + 1)
    series = np.sinc(whole[:, None] - times * (1 + stretch)) @ series  # from the symbol clock to the input's
    first = int(whole[0]) - (REACH - 1) * (phases - 1)
    table = rows @ convolution_matrix(series.astype(np.complex64), rows.shape[1]).T
    low, high, _ = shortest_span(np.mean(np.abs(table) ** 2, axis=0), tolerance)
    turn = -2j * np.pi * frequency / phases
    fractions = np.linspace(0, phases - 1, len(rows))[:, None]
    table = table[:, low:high] * np.exp(turn * (first + np.arange(low, high))) * np.exp(-turn * fractions)
    table = np.pad(table, ((0, 0), (0, (low - high) % 8))).astype(np.complex64, order="C")
    parts = np.stack([table.conj().view(np.float32), (1j * table.conj()).view(np.float32)], axis=1)
    return parts.reshape(len(table), 2, -1, 16), first + low
