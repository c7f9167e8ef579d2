"""The normal equations of each window: the real, banded J = H'H / var and z = H'y / var."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalep_receiver.equalization.kernels.normal_equations import accumulate_gram, correlate
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.vector import LANES
from kalep_receiver.lanes.windows import cut, positions
from kalep_signal.channel import Channel, memory
from kalep_signal.modulation import Modulation

MAX_SINGLE_PRECISION_SNR = 10**4.5
MAX_SNR = 1e9
_FREQUENCIES = 4096


class NormalEquations(NamedTuple):
    """Windows in groups of 16. Where `grams` or `pins` has one group, it serves all."""

    grams: np.ndarray
    matched: np.ndarray
    pins: np.ndarray  # for a symbol that carries no data, the precision of its zero-mean message; else 0


@dataclass(frozen=True)
class Structure:
    """What a detector must know of a link before it sees samples."""

    modulation: Modulation
    memory: int  # how many earlier symbols a sample hears directly
    snr: float
    reach: int  # how many symbols away a wrong guess still matters
    dfe_loss_db: float  # how far an ideal decision-feedback equalizer stays below the matched-filter bound
    feedback: tuple[float, ...] = (1.0,)

    @property
    def order(self) -> int:
        """The half-bandwidth of J."""
        return self.modulation.dimensions * (self.memory + 1) - 1

    @property
    def recursive(self) -> bool:
        return len(self.feedback) > 1

    @property
    def dtype(self) -> type[np.floating]:
        return np.float64 if self.recursive or self.snr > MAX_SINGLE_PRECISION_SNR else np.float32

    def variables(self, periods: int) -> int:
        """A window's samples also hear `memory` symbols before it, which are unknown like the rest."""
        return self.modulation.dimensions * (periods + self.memory)


def real_rows(taps: np.ndarray, dimensions: int) -> np.ndarray:
    """Complex taps (..., phase, lag) as real ones (..., phase and I or Q, variable), the newest variable first."""
    if dimensions == 2:
        taps = np.stack([1j * taps, taps], axis=-1).reshape(*taps.shape[:-1], -1)
    return np.stack([taps.real, taps.imag], axis=-2).reshape(*taps.shape[:-2], -1, taps.shape[-1])


def matched_filter(structure: Structure, taps: np.ndarray, hold: int, observations: np.ndarray) -> np.ndarray:
    groups, periods = observations.shape[:2]
    matched = workspace.scratch("matched", (groups, structure.variables(periods)), structure.dtype, zeroed=True)
    correlate(taps, hold, structure.modulation.dimensions, observations, matched)
    return matched


def gram_matrix(structure: Structure, taps: np.ndarray, hold: int, present: np.ndarray) -> np.ndarray:
    (groups, periods, _), order, dtype = present.shape, structure.order, structure.dtype
    grams = workspace.scratch("grams", (groups, structure.variables(periods) + order, order + 1), dtype, zeroed=True)
    outer = workspace.scratch("outer", (order + 1, order + 1), dtype)
    accumulate_gram(taps, hold, structure.modulation.dimensions, present.astype(dtype), outer, grams)
    return grams


class FixedChannel:
    """Builds them for a fixed channel at one sample a symbol."""

    def __init__(self, channel: Channel, noise_var: float, modulation: Modulation, complex_samples: bool) -> None:
        self.complex_samples = complex_samples
        noise_var = max(noise_var, channel.energy / MAX_SNR)
        taps, feedback = _real_recursion(channel)
        lags = max(len(taps), len(feedback), 2)
        spaced_feedback = np.kron(feedback, np.eye(1, modulation.dimensions)[0])
        snr, tail = channel.energy / noise_var, memory(channel, 1e-2) if len(feedback) > 1 else 0
        gain = 1 + np.abs(np.fft.fft(taps, _FREQUENCIES) / np.fft.fft(feedback, _FREQUENCIES)) ** 2 / noise_var
        self.structure = Structure(
            modulation,
            memory=lags - 1,
            snr=snr,
            reach=_reach(gain) + tail,
            dfe_loss_db=10 * float(np.log10((1 + snr) / gain).mean()),
            feedback=tuple(np.trim_zeros(spaced_feedback, "b")),
        )
        self._scale = (noise_var / (2 if complex_samples else 1)) ** -0.5
        # No sample of this link is so large. Clipping one that is keeps its damage finite and local.
        self._limit = 100 * (1 + self._scale * float(np.abs(channel.impulse_response).sum()))
        rows = real_rows(np.pad(taps, (0, lags - len(taps)))[None] * self._scale, modulation.dimensions)
        self._taps = np.repeat(rows[None, None, : 1 + complex_samples, :, None], LANES, -1).astype(self.structure.dtype)
        self._interiors: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def observe(self, samples: np.ndarray) -> np.ndarray:
        """Samples as rows of real numbers, for `equations`."""
        if self.complex_samples:
            samples = samples.astype(np.result_type(samples, np.complex64), copy=False)
        elif np.iscomplexobj(samples):
            raise ValueError("samples turned from real to complex in mid-stream; call reset() first")
        samples = np.require(samples, requirements=("C", "A", "W"))
        return samples.view(samples.real.dtype).reshape(-1, 1 + self.complex_samples)

    def equations(self, observations: np.ndarray, at_rest: bool, starts: np.ndarray, periods: int) -> NormalEquations:
        """Windows of `observations`. With `at_rest`, the symbols before its first row are zero, and else unknown."""
        structure, count = self.structure, len(observations)
        bounds = starts[:, None] * [1, 0, 0] + [0, 0, count]
        whitened = cut("samples", observations, bounds, periods, structure.dtype, self._scale, self._limit)
        matched = matched_filter(structure, self._taps, periods, whitened)
        if periods not in self._interiors:
            self._interiors[periods] = self._build_interior(periods)
        grams, pins = self._interiors[periods]
        if starts.min() < structure.memory or starts.max() + periods > count:
            places = positions(starts, periods)
            grams = gram_matrix(structure, self._taps, periods, (places >= 0) & (places < count))
            if at_rest:
                dimensions = structure.modulation.dimensions
                before = positions(dimensions * (starts - structure.memory), pins.shape[1]) < 0
                pins = np.where(before, structure.dtype(1e6 * max(structure.snr, 1.0)), pins)
        return NormalEquations(grams, matched, pins)

    def _build_interior(self, periods: int) -> tuple[np.ndarray, np.ndarray]:
        """J and the pins, which are the same for all windows away from the stream's ends."""
        structure = self.structure
        built = gram_matrix(structure, self._taps, periods, np.ones((1, periods, LANES)))
        grams = workspace.vectors(built.shape[:-1], structure.dtype)
        grams[:] = built
        # A window's first symbols stand for all that an IIR channel heard before it, so they may be large.
        pins = workspace.vectors((1, structure.variables(periods)), structure.dtype)
        spectrum = np.abs(np.fft.fft(structure.feedback, _FREQUENCIES)) ** 2
        pins[:, : len(structure.feedback) - 1] = 1 / (spectrum.mean() * np.mean(1 / spectrum))
        return grams, pins


def _real_recursion(channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """The same channel with a real denominator that starts with 1, so that I and Q recur apart."""
    taps, denominator = channel.taps / channel.denominator[0], channel.denominator / channel.denominator[0]
    if denominator.imag.any():
        taps, denominator = np.convolve(taps, denominator.conj()), np.convolve(denominator, denominator.conj())
    return taps, denominator.real


def _reach(gain: np.ndarray) -> int:
    """Over how many symbols the LMMSE equalizer's errors are correlated; `gain` is 1 + SNR at each frequency."""
    correlation = np.abs(np.fft.ifft(1 / gain)[: len(gain) // 2])
    return int(np.flatnonzero(correlation >= 0.05 * correlation[0])[-1])
