"""Frames side by side, and their normal equations under changing taps."""

import copy
from collections.abc import Sequence

import numpy as np

from kalep_receiver.equalization.alphabet import Alphabet
from kalep_receiver.equalization.detector import Detector
from kalep_receiver.equalization.normal_equations import (
    NormalEquations,
    Structure,
)
from kalep_receiver.estimation.changing_taps import accumulate_gram, correlate, subtract_known
from kalep_receiver.estimation.tracker import HOLD
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.vector import LANES
from kalep_receiver.lanes.windows import cut, even_window
from kalep_receiver.synchronization.synchronizer import Found
from kalep_signal.framing import FrameFormat
from kalep_signal.modulation import Modulation

MAX_SNR = 1e4

_PINNED = 1e10
_MAX_SAMPLE = 1e3
_ROW = 1 << 20  # window starts count as if the frames lay this far apart


def structure_of(modulation: Modulation, span: int) -> Structure:
    """The channel is not known yet, so this assumes a hard one, at the SNR at which it starts to work."""
    if modulation.levels is None:
        raise ValueError("an estimated channel needs PAM or square QAM")
    snr = min(10**1.8 / (modulation.dimensions * float(np.min(modulation.levels**2))), MAX_SNR)
    return Structure(
        Alphabet.axis(modulation, modulation.dimensions), memory=span - 1, snr=snr, reach=0, dfe_loss_db=5.0
    )


def real_rows(taps: np.ndarray, dimensions: int) -> np.ndarray:
    """Complex taps (..., phase, lag) as real ones (..., phase and I or Q, variable), the newest variable first."""
    if dimensions == 2:
        taps = np.stack([1j * taps, taps], axis=-1).reshape(*taps.shape[:-1], -1)
    return np.stack([taps.real, taps.imag], axis=-2).reshape(*taps.shape[:-2], -1, taps.shape[-1])


def matched_filter(structure: Structure, taps: np.ndarray, hold: int, observations: np.ndarray) -> np.ndarray:
    groups, periods = observations.shape[:2]
    matched = workspace.scratch("matched", (groups, structure.variables(periods)), structure.real_type, zeroed=True)
    correlate(taps, hold, structure.alphabet.per_symbol, observations, matched)
    return matched


def gram_matrix(structure: Structure, taps: np.ndarray, hold: int, present: np.ndarray) -> np.ndarray:
    (groups, periods, _), order, dtype = present.shape, structure.order, structure.real_type
    grams = workspace.scratch("grams", (groups, structure.variables(periods) + order, order + 1), dtype, zeroed=True)
    outer = workspace.scratch("outer", (order + 1, order + 1), dtype)
    accumulate_gram(taps, hold, structure.alphabet.per_symbol, present.astype(dtype), outer, grams)
    return grams


class Frames:
    """Each array has a row for each frame."""

    def __init__(self, found: Sequence[Found], frame: FrameFormat, dimensions: int) -> None:
        self.samples = np.stack([each.samples for each in found])  # (period, phase)
        np.clip(self.samples.view(np.float32), -_MAX_SAMPLE, _MAX_SAMPLE, out=self.samples.view(np.float32))
        self.present = np.array([each.present for each in found])
        # As the preambles show them.
        self.taps = np.stack([each.taps for each in found])
        self.noise_var = np.array([each.noise_var for each in found])
        # Behind the matched filter two samples a symbol share their noise, and real noise lies all along the signal.
        self.noise_factor = self.samples.shape[2] * np.array([1 + each.is_real for each in found])
        shape = self.samples.shape[:2]
        self.known, self.is_known = np.zeros(shape, "c8" if dimensions == 2 else "f4"), np.zeros(shape, bool)
        self.known[:, : frame.length], self.is_known[:, : frame.length] = frame.known, frame.is_known

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: np.ndarray) -> "Frames":
        some = copy.copy(self)
        vars(some).update((name, array[rows]) for name, array in vars(self).items())
        return some


class ChangingChannel:
    """The normal equations of frames whose `knots`, (frame, knot, phase, lag), each hold for HOLD symbols."""

    def __init__(
        self, structure: Structure, frames: Frames, knots: np.ndarray, noise_var: np.ndarray, first_knot: int = 0
    ) -> None:
        self._structure, self._frames, self._first_knot = structure, frames, first_knot
        self._weight = (2 / (frames.noise_factor * np.maximum(noise_var, 1 / MAX_SNR))).astype(np.float32)
        self._knots = knots.shape[1]
        self._taps = real_rows(knots, structure.alphabet.per_symbol).reshape(len(frames) * self._knots, -1)

    def equalize(self, detector: Detector, start: int, stop: int, prior: np.ndarray | None = None) -> np.ndarray:
        """The LLRs of the symbols from `start` to `stop` in each frame. Those of known symbols mean nothing."""
        window = even_window(stop - start, detector.window)
        return detector.detect(self, np.arange(len(self._frames)) * _ROW + start, stop - start, prior, window).llr

    def equations(self, starts: np.ndarray, periods: int) -> NormalEquations:
        structure, frames = self._structure, self._frames
        row = (starts + _ROW // 2) // _ROW
        first, length, dimensions = starts - row * _ROW, frames.samples.shape[1], structure.alphabet.per_symbol

        def bounds(first: np.ndarray, stop: np.ndarray | int, length: int) -> np.ndarray:
            return np.stack([first + row * length, row * length, stop + row * length], axis=1)

        nearest = (first + HOLD // 2) // HOLD - self._first_knot
        taps = cut("taps", self._taps, bounds(nearest, self._knots, self._knots), -(-periods // HOLD), np.float32)
        taps = taps.reshape(*taps.shape[:2], -1, structure.order + 1, taps.shape[-1])
        received, weight = bounds(first, frames.present[row], length), self._weight[row].reshape(-1, 1, LANES)
        by_period = frames.samples.view(np.float32).reshape(len(frames) * length, -1)
        samples = cut("samples", by_period, received, periods, np.float32)
        samples *= weight[:, None]
        period = np.arange(periods, dtype=np.float32)[:, None]
        low, high = ((received[:, side] - received[:, 0]).astype(np.float32).reshape(weight.shape) for side in (1, 2))
        grams = gram_matrix(structure, taps, HOLD, weight * ((period >= low) & (period < high)))
        matched = matched_filter(structure, taps, HOLD, samples)

        symbols, size = bounds(first - structure.memory, length, length), periods + structure.memory
        known = cut("known", frames.known.view(np.float32).reshape(-1, dimensions), symbols, size, np.float32)
        subtract_known(grams, known.reshape(matched.shape), matched)
        pins = cut("pins", frames.is_known.view(np.uint8).reshape(-1, 1), symbols, size, np.float32, _PINNED)[:, :, 0]
        return NormalEquations(grams, matched, pins if dimensions == 1 else pins.repeat(2, axis=1))
