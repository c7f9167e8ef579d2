"""The normal equations of a known, fixed channel at one sample a symbol."""

import functools
from typing import NamedTuple

import numpy as np

from kalep_receiver.equalization import normal_equations as normal
from kalep_receiver.equalization.alphabet import Alphabet
from kalep_receiver.equalization.kernels.normal_equations import correlate
from kalep_receiver.equalization.normal_equations import NormalEquations, Structure
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.vector import LANES
from kalep_receiver.lanes.windows import cut
from kalep_receiver.peaks import minimum_phase
from kalep_signal.channel import MAX_TAPS, Channel, is_complex, memory
from kalep_signal.modulation import Modulation

MAX_SNR = 1e9
_FREQUENCIES = 4096


class Outline(NamedTuple):
    """All that a window's J depends on. It is the same for all windows away from the stream's ends."""

    periods: int
    first: int  # the first of them that has a sample
    stop: int
    silent: int  # symbols at its start that were never sent

    @classmethod
    def interior(cls, periods: int) -> "Outline":
        return cls(periods, 0, periods, 0)


class FixedChannel:
    """If it `splits`, the channel is real, and the I and Q of QAM are two streams of PAM."""

    def __init__(
        self,
        channel: Channel,
        noise_var: float,
        modulation: Modulation,
        tuning: Tuning,
        complex_samples: bool,
        rotations: np.ndarray | None = None,
    ) -> None:
        """`rotations` repeats."""
        self.complex_samples, self.rotations = complex_samples, rotations
        noise_var = max(noise_var, channel.energy / MAX_SNR)
        if rotations is not None:
            channel = _finite(channel, noise_var)
        taps, feedback = _real_recursion(channel)
        response = np.fft.fft(taps, _FREQUENCIES if len(taps) > 16 or len(feedback) > 1 else _FREQUENCIES // 4)
        response = response / np.fft.fft(feedback, _FREQUENCIES) if len(feedback) > 1 else response
        gain = 1 + np.abs(response) ** 2 / noise_var
        snr, tail = channel.energy / noise_var, memory(channel, 1e-2) if len(feedback) > 1 else 0
        loss_db = 10 * float(np.log10((1 + snr) / gain).mean())

        self._is_real = not is_complex(channel) and rotations is None
        self.splits = self._is_real and modulation.dimensions == 2 and modulation.levels is not None
        alphabet = Alphabet.axis(modulation) if self.splits else tuning.alphabet_for(modulation, loss_db)
        self._is_real &= alphabet.axes == 1
        spaced_feedback = np.trim_zeros(np.kron(feedback, np.eye(1, alphabet.per_symbol)[0]), "b")
        lags = max(len(taps), len(feedback), 2)
        reach, depth = _reach(gain) + tail, _depth(gain) if len(feedback) == 1 else 0.0
        self.structure = Structure(alphabet, lags - 1, snr, reach, loss_db, tuple(spaced_feedback), depth=depth)
        self._scale = (noise_var / (2 if complex_samples else 1)) ** -0.5
        # No sample of this link is so large. Clipping one that is keeps its damage finite and local.
        self._limit = 100 * (1 + self._scale * float(np.abs(channel.impulse_response).sum()))
        self._taps = np.pad(taps, (0, lags - len(taps))) * self._scale
        is_plain = rotations is None or not rotations.imag.any()
        keeps_i = alphabet.axes * alphabet.per_symbol == 1 and is_plain  # Q is then never needed
        self._type = self.structure.real_type if self._is_real or keeps_i else self.structure.complex_type
        self._tiled = functools.lru_cache(2)(self._tile_rotations)
        self.in_lanes = functools.lru_cache(2)(self._outlines_in_lanes)

    def observe(self, samples: np.ndarray) -> np.ndarray:
        """Samples as rows of real numbers, for `Samples`."""
        if self.complex_samples:
            samples = samples.astype(np.result_type(samples, np.complex64), copy=False)
        samples = np.require(samples, requirements=("C", "A", "W"))
        return samples.view(samples.real.dtype).reshape(-1, 1 + self.complex_samples)

    def gram(self, outline: Outline) -> np.ndarray:
        """One window's J[k, k - j], over its symbols, with rows of zeros after them."""
        taps, order = self._taps, self.structure.memory
        later = np.concatenate([taps, np.zeros(order)])[np.add.outer(*[np.arange(order + 1)] * 2)]
        sums = np.zeros((order + 2, order + 1), later.dtype)
        symbols = np.arange(outline.periods + 2 * order + 1)
        np.cumsum(taps.conj()[:, None] * later, axis=0, out=sums[1:])
        low, high = (np.clip(period + order - symbols, 0, order + 1) for period in (outline.first, outline.stop))
        gram = sums[high] - sums[low]
        for k in range(outline.silent + order if outline.silent and not self.structure.recursive else 0):
            gram[k, max(k - outline.silent + 1, 0) :] = 0  # a search then needs no value for a silent symbol
        return gram

    def pins(self, outline: Outline) -> np.ndarray:
        structure = self.structure
        pins = np.zeros(structure.variables(outline.periods))
        # A window's first symbols stand for all that an IIR channel heard before it, so they may be large.
        spectrum = np.abs(np.fft.fft(structure.feedback, _FREQUENCIES)) ** 2 if structure.recursive else np.ones(1)
        pins[: len(structure.feedback) - 1] = 1 / (spectrum.mean() * np.mean(1 / spectrum))
        pins[: structure.alphabet.per_symbol * outline.silent] = 1e6 * max(structure.snr, 1.0)
        return pins

    def _outlines_in_lanes(self, outlines: tuple[Outline, ...]) -> tuple[np.ndarray, np.ndarray]:
        """J and the pins, for one outline in each lane."""
        kinds = list(dict.fromkeys(outlines))
        lanes = np.array([kinds.index(outline) for outline in outlines]).reshape(-1, LANES)
        grams = workspace.gather(np.array([self.gram(kind) for kind in kinds]), lanes, self._type)
        if self.rotations is None and grams.dtype != self.structure.variable_type:
            grams = workspace.kept(normal.variables_of_grams(self.structure, grams))
        return grams, workspace.gather(np.array([self.pins(kind) for kind in kinds]), lanes, self.structure.real_type)

    def matched(self, rows: np.ndarray, starts: np.ndarray, periods: int) -> np.ndarray:
        """z over the symbols."""
        structure, order = self.structure, self.structure.memory
        bounds = np.stack([starts - order, np.maximum(starts, 0), np.clip(starts + periods, 0, len(rows))], axis=1)
        samples = cut("samples", rows, bounds, periods + 2 * order + 1, structure.real_type, self._scale, self._limit)
        matched = workspace.scratch("matched", (len(samples), periods + order), self._type)
        taps = self._taps.astype(structure.complex_type if np.iscomplexobj(self._taps) else structure.real_type)
        correlate(taps, samples[:, :, 0] if self._is_real else normal.as_complex(samples), matched)
        return matched

    def _tile_rotations(self, size: int) -> np.ndarray:
        assert self.rotations is not None
        rotations = np.resize(self.rotations, len(self.rotations) + size)
        parts = [rotations.real, rotations.imag] if self._type.kind == "c" else [rotations.real]
        return np.stack(parts, axis=1).astype(self.structure.real_type)

    def rotations_in_lanes(self, firsts: np.ndarray, size: int) -> np.ndarray:
        """Of `size` symbols from each of these places in the stream."""
        assert self.rotations is not None
        table = self._tiled(size)
        bounds = firsts[:, None] % len(self.rotations) * [1, 0, 0] + [0, 0, len(table)]
        parts = cut("rotations", table, bounds, size, table.dtype)
        return normal.as_complex(parts) if table.shape[1] == 2 else parts[:, :, 0]

    def models(self, observations: np.ndarray, origin: int) -> list["Samples"]:
        """One, or one for each axis. `origin` is the place of the first row in the stream."""
        axes = [observations[:, :1], observations[:, 1:]][: 1 + self.splits] if self._is_real else [observations]
        return [Samples(self, np.ascontiguousarray(rows), origin) for rows in axes]


class Samples:
    """Rows that came through a fixed channel. Before the start of the stream, the channel was at rest."""

    def __init__(self, channel: FixedChannel, rows: np.ndarray, origin: int) -> None:
        self.channel, self._rows, self._origin = channel, rows, origin

    def outlines(self, starts: np.ndarray, periods: int) -> np.ndarray:
        """The fields of each window's outline."""
        first, stop = np.clip(-starts, 0, periods), np.clip(len(self._rows) - starts, 0, periods)
        silent = np.maximum(self.channel.structure.memory - starts, 0) * (self._origin == 0)
        return np.stack([np.full_like(starts, periods), first, stop, silent], axis=1)

    def matched(self, starts: np.ndarray, periods: int) -> np.ndarray:
        return normal.variables_of_matched(self.channel.structure, self.channel.matched(self._rows, starts, periods))

    def equations(self, starts: np.ndarray, periods: int) -> NormalEquations:
        channel, structure = self.channel, self.channel.structure
        is_interior = starts.min() >= structure.memory and starts.max() + periods <= len(self._rows)
        outlines = [Outline.interior(periods)] * LANES if is_interior else self.outlines(starts, periods).tolist()
        grams, pins = channel.in_lanes(tuple(Outline(*fields) for fields in outlines))
        if channel.rotations is None:
            return NormalEquations(grams, self.matched(starts, periods), pins)
        matched = channel.matched(self._rows, starts, periods)
        rotations = channel.rotations_in_lanes(self._origin + starts - structure.memory, matched.shape[1])
        grams = normal.variables_of_grams(structure, normal.rotated(grams, matched, rotations))
        return NormalEquations(grams, normal.variables_of_matched(structure, matched), pins)


def _finite(channel: Channel, noise_var: float) -> Channel:
    """The response up to where the rest is lost in the noise. A recursion cannot be turned symbol by symbol."""
    length = memory(channel, 1e-2 * noise_var / channel.energy) + 1
    if length > MAX_TAPS:
        raise ValueError(f"with a rotation, an IIR channel must die away within {MAX_TAPS} symbols, not {length}")
    return Channel(channel.impulse_response[:length])


def _real_recursion(channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """The same channel with a real denominator that starts with 1, so that I and Q recur apart."""
    taps = channel.taps / channel.denominator[0]
    denominator = channel.denominator / channel.denominator[0]
    if denominator.imag.any():
        taps = np.convolve(taps, denominator.conj())
        denominator = np.convolve(denominator, denominator.conj())
    return taps, denominator.real


def _depth(gain: np.ndarray) -> float:
    """The mean delay of the energy in the minimum-phase factor of `gain`."""
    energy = np.abs(np.fft.ifft(minimum_phase(gain))[:MAX_TAPS]) ** 2
    return float(energy @ np.arange(MAX_TAPS) / energy.sum())


def _reach(gain: np.ndarray) -> int:
    """Over how many symbols the LMMSE equalizer's errors are correlated; `gain` is 1 + SNR at each frequency."""
    correlation = np.abs(np.fft.ifft(1 / gain)[: len(gain) // 2])
    return int(np.flatnonzero(correlation >= 0.05 * correlation[0])[-1])
