"""The channel of each frame, from its preamble to its end.

A first pass decides a stretch of symbols with the taps known so far, adapts the taps to them, and moves on. Walking
back as well, and averaging, then removes the lag. How fast the channel changes is not known, so the tracker starts
with a long memory, and gives a frame a shorter one if that predicts its samples better.
"""

from typing import NamedTuple

import numpy as np

from kalep_core.framing import FrameFormat
from receiver import workspace
from receiver.acquisition.frames import ChangingChannel, Frames
from receiver.acquisition.preamble import phasors
from receiver.detector import Detector
from receiver.front_end import Structure
from receiver.kernels.lanes import LANES
from receiver.kernels.tracker import HOLD, PHASOR_I, PHASOR_Q, POWER, TURN, track
from receiver.tuning import Tuning

_MEMORIES = (512, 128, 64, 32)  # symbols
_LOST_RATIO = 1.5  # of the noise in a frame to that in its preamble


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


class Tracker:
    def __init__(self, link: Structure, frame: FrameFormat, threads: int | None) -> None:
        self._link, self._frame = link, frame
        self._detector = Detector(link, Tuning("beam", beam_width=4, overlap=max(link.memory, 8), threads=threads))

    def estimate(self, frames: Frames, taps: np.ndarray, noise_var: np.ndarray) -> Estimate:
        """`taps` and `noise_var` are those of each frame's preamble."""
        rows, best = np.arange(len(frames)), None
        for memory, shorter in zip(_MEMORIES, _MEMORIES[1:], strict=False):
            some, start = frames[rows], taps[rows]
            walk = _Walk(self._link, self._frame, some, start, some.known.copy())
            self._decide_ahead(walk, some, noise_var[rows], memory)
            estimate = walk.smooth(memory)
            changes_fast = estimate.improve(np.arange(len(rows)), walk.smooth(shorter))
            if best is None:
                best = estimate
            else:
                best.improve(rows, estimate)
            rows = rows[changes_fast | (estimate.noise_var > _LOST_RATIO * noise_var[rows])]
            if not len(rows):
                break
        assert best is not None
        return best

    def _decide_ahead(self, walk: "_Walk", frames: Frames, noise_var: np.ndarray, memory: int) -> None:
        link, frame, detector = self._link, self._frame, self._detector
        walked = link.memory
        for start in range(len(frame.preamble), frame.length, memory):
            stop = min(start + memory, frame.length)
            walk.forward(walked, start, memory)
            walked = start
            knots = np.arange((start - detector.before) // HOLD, (stop + detector.after) // HOLD + 3)
            predicted = walk.predict((knots + 0.5) * HOLD - start)
            channel = ChangingChannel(link, frames, predicted, noise_var, int(knots[0]))
            walk.learn(start, channel.equalize(detector, np.arange(len(frames)), start, stop))


class _Walk:
    """Frames in lanes, with their symbols so far and the state of the tracking kernel."""

    def __init__(
        self, link: Structure, frame: FrameFormat, frames: Frames, taps: np.ndarray, symbols: np.ndarray
    ) -> None:
        self._link, self._length, self._frames, self._symbols = link, frame.length, frames, symbols
        count, periods, phases = frames.samples.shape
        self._present = _to_lanes(np.arange(periods) < np.minimum(frames.present, frame.length)[:, None])
        self._present[:, : link.memory] = 0
        self._signals = _to_lanes(frames.samples.view(np.float32)), _to_lanes(self._parts(symbols)), self._present
        self._first_taps = _to_lanes(np.stack([taps.real, taps.imag], axis=2).reshape(count, 2 * phases, -1))
        # A tap that carries little changes little, and adapting it fast would only add noise.
        size = np.sqrt((np.abs(taps) ** 2).mean(axis=1))
        self._shares = _to_lanes(0.3 + 0.7 * size / size.mean(axis=1, keepdims=True))
        self._knots = workspace.vectors(
            (len(self._present), periods // HOLD + 2, phases, link.memory + 1, 2), np.float32
        )
        self._errors = np.zeros_like(self._signals[0])
        self._restart()

    def _parts(self, symbols: np.ndarray) -> np.ndarray:
        return symbols.view(np.float32).reshape(*symbols.shape, 2)[..., : self._link.modulation.dimensions]

    def _restart(self) -> None:
        self._taps, self._loop = self._first_taps.copy(), workspace.vectors((len(self._present), 4), np.float32)
        self._loop[:, PHASOR_I], self._loop[:, POWER] = 1, self._frames.samples.shape[2]

    def forward(self, start: int, stop: int, memory: int, step: int = 1) -> None:
        gains = self._shares / np.float32(max(memory, 2 * self._link.memory))
        state, phase_gain = (self._taps, self._loop), min(4 / memory, 0.03)
        track(self._signals, state, gains, phase_gain, (start, stop, step), self._knots, self._errors)

    def predict(self, ahead: np.ndarray) -> np.ndarray:
        """The taps these many symbols from now."""
        count = len(self._frames)
        taps, loop = _from_lanes(self._taps, count), _from_lanes(self._loop, count)
        turned = (loop[:, PHASOR_I] + 1j * loop[:, PHASOR_Q])[:, None] * phasors(
            loop[:, TURN, None] * ahead / (2 * np.pi)
        )
        return turned[:, :, None, None] * (taps[:, ::2] + 1j * taps[:, 1::2])[:, None]

    def learn(self, start: int, llr: np.ndarray) -> None:
        decided = self._link.modulation.expected_symbols(llr)
        places = slice(start, start + decided.shape[1])
        np.copyto(self._symbols[:, places], decided, where=~self._frames.is_known[:, places])
        self._signals[1][:, places] = _to_lanes(self._parts(self._symbols)[:, places])

    def smooth(self, memory: int) -> Estimate:
        """No sample's prediction has seen that sample, so a memory that is too short shows as more noise."""
        first, count = self._link.memory, len(self._frames)
        self._restart()
        self.forward(first, self._length, memory)
        self.forward(self._length - 1, first - 1, memory, step=-1)
        squares = np.einsum("gtcl,gtcl->gl", self._errors, self._errors)
        samples = np.maximum(self._present.sum(axis=1), 1) * self._frames.samples.shape[2]
        knots = _from_lanes(self._knots, count).view(np.complex64)[..., 0]
        walked = np.arange(knots.shape[1]).clip((first + HOLD // 2 - 1) // HOLD, (self._length - HOLD // 2 - 1) // HOLD)
        return Estimate(knots[:, walked], _from_lanes(squares / samples, count), self._symbols.copy())


def _to_lanes(rows: np.ndarray) -> np.ndarray:
    lanes = workspace.vectors((workspace.groups_for(len(rows)), *rows.shape[1:]), np.float32)
    for group, target in enumerate(lanes):
        some = rows[group * LANES : (group + 1) * LANES]
        target[..., : len(some)] = np.moveaxis(some, 0, -1)
    return lanes


def _from_lanes(lanes: np.ndarray, count: int) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(lanes, -1, 1)).reshape(-1, *lanes.shape[1:-1])[:count]
