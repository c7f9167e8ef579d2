"""Finding a preamble in the samples, and reading timing, frequency, taps and noise off it.

Samples have a row for each symbol period, and a column for each phase within it.
"""

import cmath
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage
from scipy.special import betainccinv, gammainccinv

from kalep_receiver.synchronization.rotation import derotate

_MAX_CORRELATED = 512
_WHITENING_ORDER = 4


class Correlator:
    """Proposes where preambles may start, by how much of the energy there correlates with one at some frequency."""

    def __init__(self, preamble: np.ndarray, span: int, max_offset: float) -> None:
        preamble = preamble[:_MAX_CORRELATED]
        self._length, self._span = len(preamble), span
        self.block = 1 << (6 * len(preamble)).bit_length()
        self.stride = self.block - 2 * len(preamble) - span  # the rest of a block only shows what comes next
        steps = round(2 * max_offset * len(preamble))
        self._frequencies = np.arange(-steps, steps + 1) / (2 * len(preamble))
        shifted = preamble * np.exp(2j * np.pi * np.outer(self._frequencies, np.arange(len(preamble))))
        self._templates = fft.fft(shifted / np.linalg.norm(preamble), self.block).conj().astype(np.complex64)
        self._threshold = min(gammainccinv(span, 1e-5) / (len(preamble) + span), 0.4)

    def candidates(self, block: np.ndarray) -> Iterator[tuple[int, float]]:
        """Starts within the first `stride` of a block of one phase's samples, and their frequencies."""
        count = self.stride + self._length
        block = block / (np.abs(block).max() or 1)
        correlation = fft.ifft(self._templates * fft.fft(block), overwrite_x=True)
        matched = _moving_sum(correlation.real**2 + correlation.imag**2, self._span)[:, :count]
        energy = _moving_sum(np.abs(block).astype(float) ** 2, self._length + self._span)[:count]
        share = matched.max(axis=0) / (energy + 1e-6)
        is_peak = (share > self._threshold) & (share == ndimage.maximum_filter1d(share, 2 * self._length))
        for start in np.flatnonzero(is_peak[: self.stride]):
            yield int(start), float(self._frequencies[matched[:, start].argmax()])


def _moving_sum(values: np.ndarray, length: int) -> np.ndarray:
    """Entry n sums entries n to n + length - 1."""
    return length * ndimage.uniform_filter1d(values, length, origin=-(length // 2))


class Fit(NamedTuple):
    start: int  # the period in which the first tap carries the preamble's first symbol
    frequency: float  # cycles a symbol
    noise_var: float
    taps: np.ndarray  # (phase, lag), for samples turned back by `frequency` from `start` on
    explained: float  # the share that the preamble explains of what the samples' own past does not


class PreambleFitter:
    """Least squares over the samples that hear nothing but the preamble."""

    def __init__(self, preamble: np.ndarray, span: int) -> None:
        if len(preamble) < 4 * span:
            raise ValueError(
                f"a preamble of {len(preamble)} symbols cannot measure a channel of --span {span}; "
                f"it takes {4 * span}, or a span of at most {len(preamble) // 4}"
            )
        self.span, self.slack, self._length = span, span // 2, len(preamble)
        self._received = sliding_window_view(preamble, span)[:, ::-1].astype(np.complex64)
        wide = sliding_window_view(preamble, span + 2 * self.slack)[:, ::-1].astype(np.complex64)
        if np.linalg.cond(wide) > 100:
            raise ValueError("the preamble repeats itself too soon to tell echoes apart; use a noise-like one")
        self._solve, self._solve_wide = np.linalg.pinv(self._received), np.linalg.pinv(wide)
        self._basis = np.linalg.qr(self._received[_WHITENING_ORDER:].astype(complex))[0].conj().T
        periods = np.arange(len(self._received))[:, None]
        self._from_middle = (periods - periods.mean()).astype(np.complex64)
        self._lags = periods[_WHITENING_ORDER:] - np.arange(_WHITENING_ORDER + 1)
        self._ridge = 1e-9 * np.eye(_WHITENING_ORDER + 1)
        # Among windows that hold all the echoes, prefer the one that has them in its middle.
        self._window = 1 - 0.03 * np.linspace(-1, 1, span) ** 4
        self._plain_threshold = (1 + self.threshold(1e-10)) / 2

    def threshold(self, false_alarm: float) -> float:
        """The `explained` that noise passes with this probability, even if it is real rather than complex."""
        freedom = self._basis.shape[1] - self.span - _WHITENING_ORDER
        return float(betainccinv(self.span / 2, freedom / 2, false_alarm))

    def fit(self, samples: np.ndarray, first: int, frequency: float, expected: bool) -> Fit:
        """`samples` start at period `first`, `slack` before the expected preamble, and end `slack` after it."""
        level = float(np.abs(samples.view(np.float32)).max()) or 1.0
        samples = derotate(samples, frequency, complex(1 / level))
        wide = self._solve_wide @ samples[self.span + 2 * self.slack - 1 : self._length]
        shift = int(np.correlate(np.square(wide.view(np.float32)).sum(axis=1), self._window).argmax())
        received = samples[shift + self.span - 1 : shift + self._length]

        error = self._frequency_error(received)
        received = derotate(received, error, cmath.exp(2j * np.pi * (frequency * shift - error * (self.span - 1))))
        taps = self._solve @ received
        residual = received - self._received @ taps
        left = float(np.vdot(residual, residual).real)
        noise_var = left / received.shape[1] / (len(received) - self.span)
        # Where a preamble is expected and most of the power fits it, the costly test could only agree.
        explained = 1 - left / (float(np.vdot(received, received).real) + 1e-30) if expected else 0.0
        if explained < self._plain_threshold:
            explained = self._explained(received[:, 0])
        # A tap no larger than its own error is better left out.
        power = np.square(taps.view(np.float32)).sum(axis=1, keepdims=True) / received.shape[1]
        taps *= np.maximum(1 - 1.5 * noise_var / len(received) / (power + 1e-30), 0.05)
        return Fit(first + shift, frequency + error, noise_var * level**2, taps.T * level, explained)

    def _frequency_error(self, received: np.ndarray) -> float:
        """One Newton step."""
        fitted = self._received @ (self._solve @ received)
        slope = fitted * self._from_middle
        return float(np.vdot(slope, received - fitted).imag / (np.vdot(slope, slope).real + 1e-20) / (2 * np.pi))

    def _explained(self, received: np.ndarray) -> float:
        """Predicting from past samples as well takes the colour out of noise, so a tone or data is no preamble."""
        lagged = received.astype(complex)[self._lags]
        alone, along = lagged.conj().T @ lagged + self._ridge, self._basis @ lagged
        without, with_preamble = np.linalg.inv([alone, alone - along.conj().T @ along])[:, 0, 0].real
        return float(1 - without / with_preamble)
