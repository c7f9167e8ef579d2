"""Carries the model from a block's sync word to its ends: decide some symbols, check them, and fit it to them."""

import functools

import numpy as np

from kalep_receiver.acquisition.mixture import margin_of
from kalep_receiver.conditioning.levels import find_step
from kalep_receiver.interfaces import Equalizer, SymbolMap
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import checks, fitting, linear, scout
from kalep_receiver.tracking.jumps import find_jump
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.observing import decide
from kalep_receiver.tracking.static import StaticChannel
from kalep_receiver.tracking.thresholds import THRESHOLDS

_LEAST_STEP = 16  # symbols
_PROBE_STEPS = 6  # from a probe to the middle of the gap
_IMAGE_ROUNDS = 20
_STUMBLING = 3  # failures in a row


class Stepper:
    """It never decides further at a time than the model can predict, and looks closer only where that fails."""

    def __init__(self, model: BlockModel, symbols: SymbolMap, beam: Equalizer) -> None:
        self.model, self._map, self._beam = model, symbols, beam
        self._has_probes = symbols.has_probes
        self._has_refitted = self._has_drifted = False  # the second: in the last step, with its decisions still right
        self.failed_at: int | None = None  # the first symbol at which a step misfit
        self.stumbled_at: int | None = None  # the first symbol at which no remedy helped
        self._scouts = False  # the carrier has left its prediction
        self._may_be_narrow = True  # no scout with one survivor has lost it

    @functools.cached_property
    def _last_known(self) -> int:
        return int(np.flatnonzero(self._map.rotations == 0).max(initial=-1)) + 1

    def in_one_step(self, leader: Equalizer) -> tuple[np.ndarray | None, int | None]:
        """The whole block at once, as `_step` gives it. If that fails, the model is left as it was."""
        model, length = self.model, self.model.symbols.length
        if (reach := self._horizon(int(model.symbols.places[0]))) < length:
            return None, reach
        carrier, admitted = model.carrier, (model.first, model.stop)
        llr, lost_at = self._step(leader, 0, length)
        if lost_at is None:
            model.admit(0, length)
            return llr, None
        model.carrier, (model.first, model.stop) = carrier, admitted
        model.rotate()
        model.symbols.forget(0)
        return None, lost_at

    def in_plain_step(self) -> bool:
        """The whole block at once, with the carrier that a plain receiver would find. True if that fits."""
        other, length = self.model.copy(), self.model.symbols.length
        if self.model.channel.spread or not linear.follow_carrier(other):
            return False
        other.admit(0, length)
        for _ in range(2):
            other.symbols.learn(decide(other, self._beam))
            fitting.align(other, with_clock=False)
        if checks.first_misfit(other, 0, length) is not None:
            return False
        self.model.adopt(other)
        return True

    def from_probes(self) -> None:
        """Under fading, each probe shows the gains around it. So the steps go outwards from all of them at once.

        The model is not yet fitted to the last step's decisions.
        """
        model, symbols, known = self.model, self.model.symbols, np.flatnonzero(self._map.rotations == 0)
        later = np.searchsorted(known, symbols.places)
        distances = np.abs(known.take([later - 1, later], mode="clip") - symbols.places).min(axis=0)
        half_gap, is_predictable = 2 * float(distances.mean()), self._horizon(int(symbols.places[0])) >= symbols.length
        step = max(half_gap / _PROBE_STEPS, _LEAST_STEP / (1 if is_predictable else 4))
        model.admit(0, symbols.length)
        for reach in np.arange(step, half_gap - step / 2, step):
            is_near = distances <= reach
            symbols.learn((decide(model, self._beam).reshape(len(is_near), -1) * is_near[:, None]).ravel())
            symbols.hedges[symbols.lead + symbols.places[~is_near]] = 0
            fitting.fit_all(model)
        symbols.learn(decide(model, self._beam))

    def advance(self, is_fresh: bool) -> None:
        """In steps that grow while they fit."""
        model, symbols, length = self.model, self.model.symbols, self.model.symbols.length
        done, least, failures = int(symbols.places[0]), max(_LEAST_STEP, length // 256), 0
        most = max(self._map.sync_word.stop, 128) if is_fresh and not self._has_probes else length
        while done < length and failures < THRESHOLDS.most_failures:
            stop = min(max(min(self._horizon(done), done + most), done + least), length)
            stop = length if length - stop < least else stop
            llr, lost_at = self._step(self._beam, done, stop)
            if llr is None and lost_at is None and stop - done > 8 * least:
                break
            if llr is None and not self._has_probes:  # an upset that makes all decisions vague would never be mended
                model.carrier = model.carrier._replace(upsets=model.carrier.upsets[:-1])
            if lost_at is not None and self.failed_at is None and not self._has_drifted:
                self.failed_at = lost_at
            if lost_at is None:
                most, failures = 2 * max(most, stop - done), 0
            elif self._has_drifted:
                stop = min(max(lost_at, done + least), stop)
                most, failures = max(stop - done, 4 * least), 0
            elif is_fresh and done == symbols.places[0] and self._take_image(done, stop):
                most = 2 * max(most, stop - done)
            elif self._take_level_step(lost_at):
                stop = max(lost_at - 4 * SUBBLOCK, done)
            elif stop == length and self._take_refit():
                stop = done
            elif not failures and (stop_after_jump := self._take_jump(lost_at)):
                stop, most, failures = stop_after_jump, 4 * least, 1
            else:
                lost_at = max(lost_at - 4 * SUBBLOCK, done)  # wrong decisions can fit well for a while
                stop = min(max(lost_at, done + least), stop)
                if not model.channel.spread:
                    model.carrier = model.carrier.upset(model.subblock_of(lost_at) - 1)
                most, failures = least, failures + 1 if stop - done <= least else 0
                if failures == _STUMBLING and self.stumbled_at is None:
                    self.stumbled_at = done - _STUMBLING * least
            symbols.forget(stop)
            if (done := stop) < length:
                model.admit(0, max(stop, self._last_known))
                fitting.fit_all(model, relearn=failures > 0)
        model.admit(0, length)

    def _step(self, equalizer: Equalizer, done: int, stop: int) -> tuple[np.ndarray | None, int | None]:
        """The LLRs, unless they are too vague to learn from; and the symbol from which they misfit, if there is one."""
        model, symbols = self.model, self.model.symbols
        start, can_scout = max(done - model.lags // 2, 0), scout.is_reliable(model)
        is_scouted = can_scout and (self._scouts or self._horizon(done, with_carrier=True) < stop)
        model.is_scouted, self._has_drifted = is_scouted, False
        is_narrow, carrier = is_scouted and self._may_be_narrow and scout.may_be_narrow(model), model.carrier
        if is_scouted:
            model.admit(0, max(stop, self._last_known if self._has_probes else 0))
            scout.scout(model, start, stop, is_narrow)
        llr = decide(model, equalizer, start, stop)
        symbols.learn(llr, symbols.data_between(start, stop))
        if not model.channel.spread and symbols.are_vague(THRESHOLDS.useless_doubt, start, stop):
            symbols.forget(start)
            return None, checks.first_drop(model, done, stop)
        lost_at = checks.first_misfit(model, done, stop)
        if lost_at is None and not (is_scouted or self._has_probes) and stop - done > 4 * _LEAST_STEP:
            lost_at = checks.first_rotation(model, done, stop)
            self._has_drifted = lost_at is not None and not can_scout
        if lost_at is None and not model.channel.spread:
            lost_at = checks.first_drop(model, done, stop, must_misfit=True)
        if lost_at is not None and can_scout and not is_scouted:
            self._scouts = True
            return self._step(equalizer, done, stop)
        if lost_at is not None and is_narrow:
            model.carrier, self._may_be_narrow = carrier, False
            model.rotate()
            return self._step(equalizer, done, stop)
        if lost_at is not None and is_scouted:  # from there on, the scout's phases are worse than none
            model.admit(0, max(lost_at - 4 * SUBBLOCK, done, self._map.sync_word.stop))
            fitting.align(model, with_clock=False)
        return llr, lost_at

    def _horizon(self, done: int, with_carrier: bool = False) -> int:
        """The first symbol from `done` on at which the model is too unsure. Probes pull wrong decisions back."""
        model = self.model
        errors = model.errors(with_carrier or not scout.is_reliable(model))
        first, margin = model.subblock_of(done), margin_of(model.symbols.modulation) * model.power
        tolerance = max(THRESHOLDS.predictable * model.noise.density, (0.12 if self._has_probes else 0.02) * margin)
        unsure = np.flatnonzero(errors[first:] > tolerance + errors[max(first - 2, 0)])
        return model.symbol_at(first + unsure[0]) if len(unsure) else model.symbols.length

    def _take_level_step(self, place: int) -> bool:
        model, steps = self.model, self.model.input.steps
        if model.channel.spread or len(steps) >= 8:
            return False
        period, reach = place + model.delay, 8 * SUBBLOCK
        step = find_step(model.samples[:, : model.symbols.length + model.delay], period - reach, period + reach)
        if step is None or any(abs(step[0] - other) < reach for other, _ in steps):
            return False
        model.input.set_steps(tuple(sorted((*steps, step))))
        model.rotate()
        return True

    def _take_refit(self) -> bool:
        """A tone or an image that has changed leaves most decisions right. Keep what they teach, if that mends it."""
        if self._has_refitted or self.model.channel.spread:
            return False
        other, self._has_refitted = self.model.copy(), True
        other.admit(0, other.symbols.length)
        fitting.fit_interference(other)
        fitting.fit_taps(other, rounds=1)
        if other.noise.by_subblock(other.stop).mean() > THRESHOLDS.same_channel * self.model.noise.density:
            return False
        self.model.adopt(other)
        return True

    def _take_image(self, done: int, stop: int) -> bool:
        """A real sync word cannot show an image, so the first data misfit. Learn it from them, if that mends it."""
        if self.model.channel.spread or self.model.symbols.modulation.dimensions == 1:
            return False
        other, data = self.model.copy(), self.model.symbols.data_between(done, stop)
        other.admit(0, stop)
        for _ in range(_IMAGE_ROUNDS):
            assert isinstance(other.channel, StaticChannel)
            other.channel, other.noise = other.channel.with_image(), self.model.noise.without_excess()
            other.symbols.learn(decide(other, self._beam, done, stop), data)
            fitting.fit_taps(other, rounds=2)
            if other.noise.by_subblock(other.stop).mean() < THRESHOLDS.same_channel * self.model.noise.density:
                self.model.adopt(other)
                return True
        return False

    def _take_jump(self, place: int) -> int | None:
        """If the carrier jumped, decide again through the jump, and return the symbol up to which that went."""
        model = self.model
        if model.channel.spread or not (jump := find_jump(model, place)):
            return None
        (subblock, phases), other = jump, model.copy()
        other.carrier = other.carrier.upset(subblock, is_large=True)
        other.rotate(phases)
        start = max(model.symbol_at(subblock - 2), 0)
        stop = min(max(start, place) + 12 * SUBBLOCK, model.symbols.length)
        for each in model, other:
            each.symbols.learn(decide(each, self._beam, start, stop), each.symbols.data_between(start, stop))
        compared = slice(subblock, model.subblock_of(stop))
        if other.left()[compared].sum() >= model.left()[compared].sum():
            return None
        model.adopt(other)
        model.noise = model.noise.without_excess()
        return stop
