"""The channel of each frame, from its preamble to its end.

A first pass decides a stretch of symbols with the taps known so far, adapts the taps to them, and moves on. Walking
back as well, and averaging, then removes the lag. How fast the channel changes is not known, so every frame gets a
long memory first, and only those that it fits badly get shorter ones.
"""

import numpy as np

from kalep_receiver.equalization.detector import Detector
from kalep_receiver.equalization.normal_equations import Structure
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation.frames import ChangingChannel, Frames
from kalep_receiver.estimation.tracker import HOLD
from kalep_receiver.estimation.walk import Estimate, Walk
from kalep_signal.framing import FrameFormat

_LONG_MEMORY = 512  # symbols
_SHORT_MEMORIES = (128, 32)
_PROBE_MEMORY = 40  # known symbols
_CHECKED_PROBES = 240  # known symbols
_LOST_RATIO = 1.5  # of the noise in a frame to that in its preamble
_TOLERABLE_DOUBT = 0.06  # the variance of a decided bit at which the taps adapt at half their rate
_LAG_RATIO = 1.08  # of the noise that the forward pass leaves to what both passes leave


class Tracker:
    def __init__(self, structure: Structure, frame: FrameFormat, threads: int | None) -> None:
        self._structure, self._frame = structure, frame
        self._detector = Detector(
            structure, Tuning("beam", beam_width=4, overlap=max(structure.memory, 8), threads=threads)
        )
        self._probe_share = float(np.mean(frame.is_known[len(frame.preamble) :]))

    def estimate(self, frames: Frames) -> Estimate:
        walk = self._decide_ahead(frames, _LONG_MEMORY, cautious=True)
        lagging = walk.noise_var()
        best = walk.back(_LONG_MEMORY)
        rows = np.flatnonzero((lagging > _LAG_RATIO * best.noise_var) | _is_lost(frames, best.noise_var))
        # Unsure decisions fit the noise too, and make it look smaller than it is.
        best.noise_var[:] += (1 - walk.trust) * np.maximum(frames.noise_var - best.noise_var, 0)

        for memory in _SHORT_MEMORIES:
            if len(rows):
                estimate, wants_shorter = self._polish(self._decide_ahead(frames[rows], memory), memory)
                best.improve(rows, estimate)
                rows = rows[wants_shorter | _is_lost(frames[rows], estimate.noise_var)]
        astray = self._contradicted_by_probes(frames, best)
        best.noise_var[astray] = np.inf
        if len(rows := np.union1d(rows, astray)) and self._probe_share:
            best.improve(rows, self._from_probes(frames[rows]))
        return best

    def _decide_ahead(self, frames: Frames, memory: int, cautious: bool = False) -> Walk:
        frame, detector, walk = self._frame, self._detector, Walk(self._structure, self._frame.length, frames)
        walk.forward(start := len(frame.preamble), memory)
        while start < frame.length:
            # Early in a frame the taps rest on few symbols: go less far on them, and move them more.
            stop = min(start + memory, 3 * start, frame.length)
            knots = np.arange((start - detector.before) // HOLD, (stop + detector.after) // HOLD + 3)
            predicted = walk.predict((knots + 0.5) * HOLD - start)
            channel = ChangingChannel(self._structure, frames, predicted, frames.noise_var, int(knots[0]))
            llr = channel.equalize(detector, start, stop)
            walk.learn(start, llr)
            if cautious and start == len(frame.preamble):
                walk.trust = _trust(llr.reshape(len(frames), stop - start, -1)[:, ~frame.is_known[start:stop]])
            walk.forward(stop, min(memory, (start + stop) // 2))
            start = stop
        return walk

    def _decide_again(self, walk: Walk, estimate: Estimate) -> None:
        start = len(self._frame.preamble)
        channel = ChangingChannel(self._structure, walk.frames, estimate.knots, estimate.noise_var)
        walk.learn(start, channel.equalize(self._detector, start, self._frame.length))

    def _polish(self, walk: Walk, memory: int) -> tuple[Estimate, np.ndarray]:
        """The best estimate with about this memory, and the frames for which that was the shortest one tried."""
        self._decide_again(walk, walk.smooth(memory))
        best, rows = walk.smooth(2 * memory), np.arange(len(walk.frames))
        best.improve(rows, walk.smooth(memory))
        return best, best.improve(rows, walk.smooth(memory // 2))

    def _contradicted_by_probes(self, frames: Frames, estimate: Estimate) -> np.ndarray:
        """The frames whose last probes did not arrive as their taps predict. In much noise, nothing else shows it."""
        frame = self._frame
        probes = len(frame.preamble) + np.flatnonzero(frame.is_known[len(frame.preamble) :])[-_CHECKED_PROBES:]
        if len(probes) < _CHECKED_PROBES // 4:
            return probes[:0]
        periods = np.arange(probes[0], frame.length)
        known = frame.known[periods[:, None] - np.arange(self._structure.memory + 1)]
        rest = frames.samples[:, periods] - np.einsum("ftpl,tl->ftp", estimate.knots[:, periods // HOLD], known)
        # With the right taps, the rest is data and noise, which correlate with the probes only by chance.
        correlation = np.mean(np.abs(known.conj().T @ rest) ** 2, axis=(1, 2))
        chance = np.mean(np.abs(rest) ** 2, axis=(1, 2)) * len(probes)
        return np.flatnonzero((correlation > 2.5 * chance) & (frames.present >= frame.length))

    def _from_probes(self, frames: Frames) -> Estimate:
        """Decisions can come out of a deep fade inverted, and stay so. An estimate from known symbols alone cannot."""
        walk, memory = Walk(self._structure, self._frame.length, frames), round(_PROBE_MEMORY / self._probe_share)
        self._decide_again(walk, walk.smooth(_PROBE_MEMORY, steered=False))
        self._decide_again(walk, walk.smooth(min(memory // 2, _LONG_MEMORY), steered=False))
        return self._polish(walk, 128)[0]


def _trust(llr: np.ndarray) -> np.ndarray:
    """How much of their usual rate the taps may adapt to such decisions."""
    doubt = np.mean(1 - np.tanh(0.5 * llr) ** 2, axis=(1, 2))
    return 1 / (1 + (doubt / _TOLERABLE_DOUBT) ** 2)


def _is_lost(frames: Frames, noise_var: np.ndarray) -> np.ndarray:
    return noise_var > _LOST_RATIO * frames.noise_var + 1e-4
