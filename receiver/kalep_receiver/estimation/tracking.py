"""Carries the model from a segment's anchor to its ends, never further at a time than it can predict."""

import dataclasses

import numpy as np

from kalep_receiver.conditioning.levels import find_step
from kalep_receiver.estimation import sums
from kalep_receiver.estimation.deciding import Decider, margin_of
from kalep_receiver.estimation.fading import FadingChannel
from kalep_receiver.estimation.fixed import FixedChannel
from kalep_receiver.estimation.jumps import find_jump
from kalep_receiver.estimation.knowledge import Layout
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import BLOCK

# Decisions whose variance is above this are mostly the model's own echo, and would only confirm its errors.
USELESS_DOUBT = 0.25

_LEAST_STRETCH = 16  # symbols
_MOST_FAILURES = 24  # in a row
_MOST_ROUNDS = 6
_MOST_RESTARTS = 2
_SURE_TURN = 10.0  # log-likelihood
_SETTLED = 0.03  # of the noise: a change of the model that is not worth deciding again for


def learn_from_known(segment: Segment, layout: Layout, is_fresh: bool) -> None:
    """Double the stretch of known symbols that counts, so that frequency and clock are sure enough for the next."""
    known = np.flatnonzero(layout.rotations == 0)
    low, high = int(known[0]), int(known[-1]) + 1
    size = BLOCK * (segment.stop - segment.first) if is_fresh else max(len(layout.sync_word), 512)
    while True:
        start, stop = max(layout.sync_word.start - size, low), min(layout.sync_word.start + size, high)
        segment.admit(start, stop)
        if not is_fresh and isinstance(segment.channel, FixedChannel) and high == layout.sync_word.stop:
            return segment.align()
        for _ in range(1 + is_fresh):
            segment.refine(relearn=is_fresh)
        if (start, stop) == (low, high):
            return
        size *= 2


def _page(scores: np.ndarray) -> np.ndarray:
    """Page's test: at each place, the largest sum of the scores that end there."""
    totals = np.cumsum(scores)
    return totals - np.minimum(np.minimum.accumulate(totals), 0)


class Tracker:
    def __init__(self, decider: Decider) -> None:
        self.decider, self._margin = decider, margin_of(decider.modulation)
        self.led = False  # whether the LLRs that `advance` last returned are those of the decider that it was given

    def advance(
        self, segment: Segment, layout: Layout, is_fresh: bool, decider: Decider | None = None
    ) -> np.ndarray | None:
        """Decide the data a stretch at a time, fitting the model to each. Returns the LLRs if one did it all."""
        symbols, length = segment.symbols, segment.symbols.length
        last_known = int(np.flatnonzero(layout.rotations == 0).max(initial=-1)) + 1
        has_probes, done = last_known > layout.sync_word.stop + 64, int(symbols.places[0])
        most, failures = max(layout.sync_word.stop, 128) if is_fresh and not has_probes else length, 0
        least = max(_LEAST_STRETCH, length // 256)
        while done < length and failures < _MOST_FAILURES:
            stop = min(max(min(self._horizon(segment, done, has_probes), done + most), done + least), length)
            stop = length if length - stop < least else stop
            start, is_cut = max(done - segment.lags // 2, 0), False
            llr = (decider or self.decider).decide(segment, start, stop)
            symbols.learn(llr, symbols.data_between(start, stop))
            if isinstance(segment.channel, FixedChannel) and symbols.doubt(start, stop) > USELESS_DOUBT:
                symbols.forget(start)
                if stop - done > 8 * least:
                    break
            if stop - done > 4 * least and not has_probes and (turned_at := self._first_turn(segment, done, stop)):
                stop = max(turned_at, done + least)
                most = max((stop - done) // 8, least)
                symbols.forget(stop)
                is_cut = True
            lost_at = self._first_misfit(segment, done, stop)
            if lost_at is None:
                if start <= symbols.places[0] and stop == length:
                    segment.admit(0, length)
                    self.led = decider is not None
                    return llr
                most, failures = most if is_cut else 2 * max(most, stop - done), 0
            elif decider:  # perhaps only this equalizer is at fault
                symbols.forget(start)
                decider = None
                continue
            elif self._take_step(segment, lost_at):
                stop = max(lost_at - 4 * BLOCK, done)
            elif not failures and (stop_after_jump := self._take_jump(segment, lost_at)):
                stop, most, failures = stop_after_jump, 4 * least, 1
            else:
                lost_at = max(lost_at - 4 * BLOCK, done)  # wrong decisions can fit well for a while
                stop = min(max(lost_at, done + least), stop)
                if isinstance(segment.channel, FixedChannel):
                    segment.carrier = segment.carrier.upset((lost_at + segment.delay) // BLOCK - 1)
                most, failures = least, failures + 1 if stop - done <= least else 0
            symbols.forget(stop)
            segment.admit(0, max(stop, last_known))
            segment.refine(relearn=failures > 0)
            done, decider = stop, None
        segment.admit(0, length)
        return None

    def _horizon(self, segment: Segment, done: int, has_probes: bool) -> int:
        """The first symbol from `done` on at which the model is too unsure. Probes pull wrong decisions back."""
        first, errors = (done + segment.delay) // BLOCK, segment.errors()
        tolerance = max(0.2 * segment.noise.density, (0.12 if has_probes else 0.02) * self._margin * segment.power)
        unsure = np.flatnonzero(errors[first:] > tolerance + errors[max(first - 2, 0)])
        return BLOCK * (first + int(unsure[0])) - segment.delay if len(unsure) else segment.symbols.length

    def _first_turn(self, segment: Segment, start: int, stop: int) -> int | None:
        """The symbol by which the samples have turned away from the decisions. In much noise, the misfit hides that."""
        if segment.channel.spread or segment.recording.is_real:
            return None
        first = (start + segment.delay) // BLOCK
        blocks = min((stop + segment.delay) // BLOCK, segment.blocks)
        prediction = segment.predict(blocks)
        products = sums.block_products(prediction, np.ascontiguousarray(segment.samples[:, : BLOCK * blocks]))[first:]
        angles = products.imag / (BLOCK * segment.power)
        variance = segment.noise.density / (2 * BLOCK * segment.power)
        turn = max(0.2 * self._margin**0.5, variance**0.5)
        rising = np.maximum(*(_page((sign * angles - turn / 2) * turn / variance) for sign in (1, -1)))
        alarms = np.flatnonzero(rising > _SURE_TURN)
        return BLOCK * (first + int(alarms[0]) + 1) - segment.delay if len(alarms) else None

    def _first_misfit(self, segment: Segment, start: int, stop: int) -> int | None:
        """The symbol at which the decisions begin to leave more than the noise and the model's error explain."""
        first = (start + segment.delay) // BLOCK
        blocks = min((stop + segment.delay) // BLOCK, segment.blocks)
        left = sums.block_powers(segment.samples[:, : BLOCK * blocks] - segment.predict(blocks))
        expected = (
            segment.dimensions * segment.noise.density + 2 * segment.errors()[:blocks] + segment.unexplained(blocks)
        )
        expected += 0.01 * self._margin * segment.power
        excess = (np.minimum(left / expected, 6) - 1.35)[first:] * segment.recording.whole_blocks()[first:blocks]
        rising = _page(excess)
        if not (alarms := np.flatnonzero(rising > 2.5 * (1 + segment.recording.is_real))).size:
            return None
        calm = np.flatnonzero(rising[: alarms[0]] <= 0)
        return BLOCK * (first + (int(calm[-1]) + 1 if len(calm) else 0)) - segment.delay

    @staticmethod
    def _take_step(segment: Segment, place: int) -> bool:
        recording, period = segment.recording, place + segment.delay
        if not isinstance(segment.channel, FixedChannel) or len(recording.steps) >= 8:
            return False
        step = find_step(
            segment.samples[:, : segment.symbols.length + segment.delay], period - 8 * BLOCK, period + 8 * BLOCK
        )
        if step is None or any(abs(step[0] - other) < 8 * BLOCK for other, _ in recording.steps):
            return False
        recording.set_steps(tuple(sorted((*recording.steps, step))))
        segment.turn(0.0)
        return True

    def _take_jump(self, segment: Segment, place: int) -> int | None:
        """If the carrier jumped, decide again through the jump, and return the symbol up to which that went."""
        if not isinstance(segment.channel, FixedChannel) or not (jump := find_jump(segment, place)):
            return None
        block, phases = jump
        segment.carrier = segment.carrier.upset(block, is_large=True)
        segment.turn(phases)
        start = max(BLOCK * (block - 2) - segment.delay, 0)
        stop = min(max(start, place) + 12 * BLOCK, segment.symbols.length)
        segment.symbols.learn(self.decider.decide(segment, start, stop), segment.symbols.data_between(start, stop))
        segment.noise = segment.noise.trusting()
        return stop

    def improve(self, segment: Segment) -> bool:
        """Fit the model to all decisions. False once that leaves it as it was."""
        before, had_excess = segment.samples - segment.predict(), segment.noise.excess.any()
        segment.refine(relearn=True)
        if segment.follow_tones():
            segment.noise = segment.noise.trusting()
            segment.refine()
        moved = sums.block_powers(segment.samples - segment.predict() - before)[segment.first : segment.stop]
        worst = np.convolve(moved, np.ones(16) / 16).max(initial=0)
        allowed = max(_SETTLED * segment.noise.density, 1e-3 * self._margin * segment.power)
        return bool(worst > 2 * allowed or (segment.noise.excess.any() and not had_excess))

    def restart(self, segment: Segment, layout: Layout, spread: float) -> Segment:
        """Wrong decisions under the first, poor shapes can hold on. So start again, with the shapes as they are now.

        `spread` is the one that the known symbols gave, which no wrong decision has widened.
        """
        for _ in range(_MOST_RESTARTS):
            if not (spread and isinstance(segment.channel, FadingChannel) and segment.noise.excess.any()):
                break
            other = segment.copy()
            other.symbols.forget(0)
            other.channel = dataclasses.replace(segment.channel, spread=spread)
            other.noise = segment.noise.trusting()
            other.refine()
            self.converge(other, self.advance(other, layout, is_fresh=False))
            if other.noise.by_block(other.blocks).mean() > 0.95 * segment.noise.by_block(segment.blocks).mean():
                break
            segment = other
        return segment

    def relearn(self, segment: Segment, prior: np.ndarray | None, llr: np.ndarray) -> None:
        """Fit the model to what the decoder and the equalizer say.

        The decoder's word is free of a symbol's own noise. The equalizer's is added as far as the two are sure.
        """
        symbols, decoded = segment.symbols, np.zeros_like(llr) if prior is None else prior
        symbols.learn(decoded + llr)
        if (share := 2 - 2 * symbols.doubt() / USELESS_DOUBT) < 1:
            symbols.learn(decoded + max(share, 0) * llr)
        if prior is not None or share > 0:
            self.improve(segment)
        else:
            symbols.forget(0)

    def converge(self, segment: Segment, llr: np.ndarray | None) -> np.ndarray | None:
        """Decide and fit in turn. `llr` are the decisions that the segment holds; they are returned if they stand."""
        for _ in range(_MOST_ROUNDS):
            if llr is None:
                segment.symbols.learn(self.decider.decide(segment, 0, segment.symbols.length))
                if isinstance(segment.channel, FixedChannel) and segment.symbols.doubt() > USELESS_DOUBT:
                    segment.symbols.forget(0)
            if not self.improve(segment):
                return llr
            llr = None
        return None
