"""The tracker for a channel of which nothing is given. Its blocks grow for as long as each holds no surprise."""

from collections.abc import Callable, Iterator

import numpy as np

from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.conditioning.block_samples import extent, lags_for, periods_for
from kalep_receiver.interfaces import Detection, Equalizers, SymbolMap
from kalep_receiver.results import Inspection, Mean
from kalep_receiver.tracking import checks, edges, fitting
from kalep_receiver.tracking.blind_lock import BlindLock
from kalep_receiver.tracking.blind_start import LEAD
from kalep_receiver.tracking.block import EstimatedBlock, Start
from kalep_receiver.tracking.inspection import PathHistory, inspect_model, snr_db_of
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.sizing import BlockSize
from kalep_receiver.tracking.starting import Starter
from kalep_receiver.tracking.state import ChannelState
from kalep_receiver.tracking.thresholds import THRESHOLDS
from kalep_receiver.tracking.whitening import Whitening
from kalep_signal.waveform import Waveform

_OTHER_FREQUENCIES = (-1.8, 1.8)  # in deviations; tried where only the decoder can tell which is right


class AdaptiveTracker:
    estimates = True

    def __init__(self, baseband: Baseband, span: int, equalizers: Callable[[Waveform], Equalizers]) -> None:
        self._baseband, self._span, self._equalizers_for = baseband, span, equalizers
        self._lags, self.history = lags_for(span, baseband.phases), baseband.phases * (1024 + 2 * span)
        self.restart()

    def reset(self) -> None:
        self._memory: ChannelState | None = None  # from the last good frame, for a burst of the same sender
        self._whitening, self._tail = Whitening(), edges.UNKNOWN
        self._blind = BlindLock(self._baseband, self._lags)

    def restart(self) -> None:
        self._latest: BlockModel | None = None
        self._paths, self.snr_db, self._baseband.blanker.pulses = PathHistory(), Mean(), 0
        self.reset()

    @property
    def doubt(self) -> str | None:
        return self._blind.doubt

    def begin(self, detection: Detection, least_symbols: int, most_symbols: int) -> int:
        self._detection, self._waveform = detection, detection.modes[0].waveform
        self._equalizers = self._equalizers_for(self._waveform)
        self._size = BlockSize(least_symbols, most_symbols, self._waveform.frame.length if self._waveform.frame else 0)
        self._state: ChannelState | None = None  # for the next block
        self._first = detection.first_symbol  # the symbol that the state, or else the detection, is for
        self._decided = np.empty(0, np.complex64)  # from there on, where no probes tie a block to the last
        self._hedges = np.empty(0, np.float32)
        if detection.guesses:
            self._blind.begin(detection, self._equalizers)
        return detection.first_symbol

    def block_symbols(self, position: int, hurries: bool) -> int:
        waiting = (self._baseband.end - self.expected(position)[0]) / self._baseband.phases
        room = 0.98 * waiting - 512  # less its margins
        symbols = int(np.clip(room, self._size.least, self._size.symbols)) if hurries else self._size.symbols
        return self._blind.block_symbols(self._state, symbols) if self._detection.guesses else symbols

    def expected(self, symbol: int) -> tuple[float, float]:
        if (state := self._state) is None:
            ahead = symbol - self._first - LEAD * bool(self._detection.guesses)
            return self._detection.start + self._baseband.phases * ahead, self._detection.frequency
        symbols = (symbol - self._first) * (1 + state.clock.offset) + int(state.channel.powers.argmax())
        return state.start + self._baseband.phases * symbols, state.frequency

    def has_samples(self, stop: int) -> bool:
        phases, offset = self._baseband.phases, self._state.clock.offset if self._state else 0.0
        start = self.expected(self._first)[0] + phases * self._lags
        return self._baseband.holds(extent(phases, start, periods_for(stop - self._first, self._lags), offset)[1])

    def track(self, symbols: SymbolMap, end: float) -> Iterator[EstimatedBlock] | None:
        if count := len(self._decided):
            known, rotations = np.append(self._decided, symbols.known[count:]), symbols.rotations.copy()
            rotations[:count] = 0
            symbols = symbols._replace(known=known, rotations=rotations, sync_word=range(count), hedges=self._hedges)
        baseband = self._baseband.until(end)
        starter = Starter(baseband, symbols, self._waveform.modulation, self._span, self._lags)
        if self._state is None or len(symbols.own) <= self._size.least:
            return self._readings(starter, symbols, baseband.end)
        model, fits = starter.informed(self._state, is_long=True)
        block = self._fitted(model, symbols, baseband.end, Start.LONG) if fits or model.channel.spread else None
        if block and block.misfit_at is None:
            return iter([block])
        self._size.cut(len(symbols.own), ((block and block.misfit_at) or 0) - len(symbols.known) + len(symbols.own))
        return None

    def _readings(self, starter: Starter, symbols: SymbolMap, end: int) -> Iterator[EstimatedBlock]:
        for model, start in self._starts(starter, symbols):
            block = self._fitted(model, symbols, end, start)
            block = (symbols.frame_symbols and self._whitened(starter, block)) or block
            if self._state or self._is_signal(block):
                deviations = _OTHER_FREQUENCIES if self._waveform.block_code else ()
                others = [fitting.retuned(block.model, each) for each in deviations]
                yield block
                yield from (EstimatedBlock(other, symbols, end, self._waveform) for other in others if other)

    def _starts(self, starter: Starter, symbols: SymbolMap) -> Iterator[tuple[BlockModel, Start]]:
        """With what earlier blocks knew. If that goes badly, a frame that stands alone can start afresh."""
        detection, state = self._detection, self._state
        if state and not symbols.frame_symbols:
            model, _ = starter.informed(state)
            if symbols.has_probes or detection.guesses or checks.has_power(model, symbols.own.start):
                yield model, Start.INFORMED
        elif detection.guesses:
            if guessed := self._blind.first_model(symbols):
                yield guessed, Start.GUESSED
        else:
            fresh = None if state else self._fresh(starter, self._whitening.filter)
            if fresh and self._memory and detection.is_sure and symbols.frame_symbols:
                state = self._memory.aligned(fresh)
            if state:
                model, fits = starter.informed(state)
                if fits and (not fresh or model.input_noise < 4 * fresh.input_noise):
                    yield model, Start.INFORMED
                    if symbols.has_probes and model.has_sure_paths:  # then only a fade can have spoilt it
                        return
            yield fresh or self._fresh(starter, self._whitening.filter), Start.FRESH

    def _fresh(self, starter: Starter, whitener: np.ndarray) -> BlockModel:
        start, frequency = self.expected(self._first)
        return starter.fresh(self._detection._replace(start=start, frequency=frequency), whitener)

    def _fitted(self, model: BlockModel, symbols: SymbolMap, end: int, start: Start) -> EstimatedBlock:
        if symbols.is_blind:
            return self._blind.fitted(model, symbols, start, self._state)
        block = EstimatedBlock(model, symbols, end, self._waveform)
        self._tail = block.fit(start, self._equalizers, self._tail)
        return block

    def _whitened(self, starter: Starter, block: EstimatedBlock) -> EstimatedBlock | None:
        """The block again, if its noise is clearly coloured and a filter mends that."""
        if not self._detection.is_sure or (better := self._whitening.better(block.model, block.map)) is None:
            return None
        whitened = self._fitted(self._fresh(starter, better), block.map, block.end, Start.FRESH)
        if whitened.misfit > max(block.misfit, 1) or not Whitening.is_white(whitened.model, block.map):
            return None
        self._whitening.filter, self._memory = better, None
        return whitened

    def _is_signal(self, block: EstimatedBlock) -> bool:
        """What is left of strong tones can pass for a sync word, until the model has taken them out."""
        snr, detection = 10 ** (snr_db_of(block.model) / 10), self._detection
        if not detection.is_sure and not self._waveform.code:  # the data must fit far better than noise could
            return block.misfit < 1 and snr > THRESHOLDS.confirming_snr * len(self._waveform.modulation.points)
        return bool(detection.guesses) or snr * int(np.count_nonzero(block.map.known)) > THRESHOLDS.least_energy

    def close(self, symbols: SymbolMap, block: EstimatedBlock | None, is_good: bool, sent: np.ndarray | None) -> None:
        onward = 2 * symbols.own.stop - len(symbols.known)  # to the next block's margin
        self._first, self._decided = symbols.first + onward, self._decided[:0]
        is_calm = block is not None and block.misfit_at is None and is_good and len(self._detection.modes) == 1
        self._size.follow(len(symbols.own), is_calm)
        if block is None:
            self._state = self._state and self._state.skipped(onward)
            return
        if symbols.is_blind:
            self._blind.close(block, is_calm)
        model, is_sparse = block.model, not (symbols.has_probes or symbols.frame_symbols)
        if sent is not None:  # the next block gains by the symbols that are now sure
            block.learn_sent(sent)
        if self._has_more_to_learn(model, is_sure=sent is not None):
            fitting.fit_all(model, relearn=model.needs_learning)
        self._state, self._latest = ChannelState.after(model, onward, may_stand_still=is_sparse), model
        if is_good or self._memory is None:
            self._memory = self._state
        if is_sparse:
            overlap = slice(model.symbols.lead + onward, model.symbols.lead + symbols.own.stop)
            self._decided, self._hedges = model.symbols.means[overlap].copy(), model.symbols.hedges[overlap].copy()
        self._paths.add(model, symbols.own)
        self.snr_db.add(snr_db_of(model), len(symbols.own))

    def _has_more_to_learn(self, model: BlockModel, is_sure: bool) -> bool:
        """Fading gains are not handed on, so a model that has been fitted at all can only gain in its paths."""
        if not model.channel.spread:
            return is_sure
        is_unfitted = self._state is not None and model.noise is self._state.noise
        return is_unfitted or (is_sure and model.needs_learning)

    def inspect(self) -> Inspection | None:
        return inspect_model(self._latest, self._baseband, self._paths) if self._latest else None
