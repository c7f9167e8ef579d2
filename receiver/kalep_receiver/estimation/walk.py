"""Frames in lanes, with their symbols so far and the state of the tracking kernel."""

from typing import NamedTuple

import numpy as np

from kalep_receiver.equalization.normal_equations import Structure
from kalep_receiver.estimation.frames import Frames
from kalep_receiver.estimation.tracker import HOLD, PHASOR_I, PHASOR_Q, POWER, TURN, track
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.transposition import cut_windows, paste_windows
from kalep_receiver.lanes.vector import LANES


class Estimate(NamedTuple):
    """Each array has a row for each frame."""

    knots: np.ndarray  # (knot, phase, lag)
    noise_var: np.ndarray  # with the error of the estimate in it
    symbols: np.ndarray  # their means, as the tracker last decided them

    def improve(self, rows: np.ndarray, other: "Estimate") -> np.ndarray:
        """Take over those of the other's rows that leave less noise, and say which they are."""
        better = other.noise_var < self.noise_var[rows]
        for mine, theirs in zip(self, other, strict=True):
            mine[rows[better]] = theirs[better]
        return better


class Walk:
    """Memories are in symbols. No sample's prediction has seen that sample, so too short a memory shows as noise."""

    def __init__(self, structure: Structure, length: int, frames: Frames) -> None:
        self._structure, self._length, self.frames = structure, length, frames
        count, periods, phases = frames.samples.shape
        self._symbols, self.trust = frames.known.copy(), np.ones(count, np.float32)
        period = np.arange(periods)
        self._present = _to_lanes((period >= structure.memory) & (period < np.minimum(frames.present, length)[:, None]))
        self._signals = _to_lanes(frames.samples.view(np.float32)), self._symbol_lanes(slice(None)), self._present
        taps = np.stack([frames.taps.real, frames.taps.imag], axis=2)
        self._first_taps = _to_lanes(taps.reshape(count, 2 * phases, -1))
        # A tap that carries little changes little, and adapting it fast would only add noise.
        size = np.sqrt((np.abs(frames.taps) ** 2).mean(axis=1))
        self._shares = 0.3 + 0.7 * size / size.mean(axis=1, keepdims=True)
        knots = len(self._present), periods // HOLD + 2, phases, structure.memory + 1, 2
        self._knots, self._errors = workspace.vectors(knots, np.float32), np.zeros_like(self._signals[0])
        self._restart()

    def _restart(self) -> None:
        self._taps, self._loop = self._first_taps.copy(), workspace.vectors((len(self._present), 4), np.float32)
        self._loop[:, PHASOR_I], self._loop[:, POWER] = 1, self.frames.samples.shape[2]
        self._position = self._structure.memory

    def _symbol_lanes(self, places: slice) -> np.ndarray:
        return _to_lanes(self._symbols.view(np.float32).reshape(*self._symbols.shape, -1)[:, places])

    def _track(self, periods: tuple[int, int, int], memory: int, steered: bool) -> None:
        gains = _to_lanes(self._shares * self.trust[:, None] / max(memory, 2 * self._structure.memory))
        phase_gain = min(4 / memory, 0.03) * steered
        track(self._signals, (self._taps, self._loop), gains, phase_gain, periods, self._knots, self._errors)

    def forward(self, stop: int, memory: int, steered: bool = True) -> None:
        self._track((self._position, stop, 1), memory, steered)
        self._position = stop

    def back(self, memory: int, steered: bool = True) -> Estimate:
        """From the frame's end, where `forward` has arrived."""
        first, last = self._structure.memory, self._length - 1
        self._track((last, first - 1, -1), memory, steered)
        knots = _from_lanes(self._knots, len(self.frames)).view(np.complex64)[..., 0]
        knots[:, : (first + HOLD // 2 - 1) // HOLD] = knots[:, (first + HOLD // 2 - 1) // HOLD, None]
        knots[:, (last - HOLD // 2) // HOLD :] = knots[:, (last - HOLD // 2) // HOLD, None]
        return Estimate(knots, self.noise_var(), self._symbols.copy())

    def smooth(self, memory: int, steered: bool = True) -> Estimate:
        self._restart()
        self.forward(self._length, memory, steered)
        return self.back(memory, steered)

    def noise_var(self) -> np.ndarray:
        """What the passes so far leave unexplained."""
        squares = np.einsum("gtcl,gtcl->gl", self._errors, self._errors)
        samples = np.maximum(self._present.sum(axis=1), 1) * self.frames.samples.shape[2]
        return _from_lanes(squares / samples, len(self.frames))

    def predict(self, ahead: np.ndarray) -> np.ndarray:
        """Knots for the times these many symbols from now."""
        taps, loop = (_from_lanes(lanes, len(self.frames)) for lanes in (self._taps, self._loop))
        phasor = loop[:, PHASOR_I] + 1j * loop[:, PHASOR_Q]
        turned = phasor[:, None] * np.exp(1j * loop[:, TURN, None] * ahead.astype(np.float32))
        return turned[:, :, None, None] * (taps[:, ::2] + 1j * taps[:, 1::2])[:, None]

    def learn(self, start: int, llr: np.ndarray) -> None:
        """Take the symbols from `start` on from these LLRs."""
        decided = _expected_symbols(self._structure, llr)
        places = slice(start, start + decided.shape[1])
        is_data = ~self.frames.is_known[:, places]
        np.copyto(self._symbols[:, places], decided, where=is_data)
        self._signals[1][:, places] = self._symbol_lanes(places)


def _expected_symbols(structure: Structure, llr: np.ndarray) -> np.ndarray:
    bits = structure.alphabet.bits
    signs = np.tanh(0.5 * llr, dtype=np.float32).reshape(len(llr), -1, bits)
    amplitude = signs[..., -1]
    for depth in range(1, bits):
        amplitude = signs[..., -1 - depth] * (2**depth + amplitude)
    amplitude = amplitude * np.float32(np.abs(structure.alphabet.points).min())
    return amplitude.view(np.complex64) if structure.alphabet.per_symbol == 2 else amplitude


def _to_lanes(rows: np.ndarray) -> np.ndarray:
    lanes, size = workspace.vectors((workspace.groups_for(len(rows)), *rows.shape[1:]), np.float32), rows[0].size
    bounds = np.arange(len(lanes) * LANES)[:, None] * [size, 0, 0] + [0, 0, rows.size]
    flat = np.ascontiguousarray(rows, np.float32).reshape(-1, 1)
    cut_windows(flat, bounds, 1.0, np.inf, lanes.reshape(len(lanes), size, 1, LANES))
    return lanes


def _from_lanes(lanes: np.ndarray, count: int) -> np.ndarray:
    rows = np.empty((count, *lanes.shape[1:-1]), np.float32)
    bounds = (np.arange(count)[:, None] + [0, 1]) * rows[0].size
    paste_windows(lanes.reshape(len(lanes), -1, 1, LANES), 0, bounds, rows.reshape(-1))
    return rows
