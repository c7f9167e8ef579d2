"""What tracking must find out for itself when no symbol is known: whether it has a signal, and where that ends."""

import numpy as np

from kalep_receiver.acquisition.mixture import has_rings
from kalep_receiver.acquisition.plain import has_open_eye
from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.interfaces import MARGIN, Detection, Equalizers, SymbolMap
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking import bursts, doubts, edges
from kalep_receiver.tracking.blind_start import LEAD, guessed_model
from kalep_receiver.tracking.block import EstimatedBlock, Start
from kalep_receiver.tracking.joining import Ending
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.state import ChannelState
from kalep_receiver.tracking.static import StaticChannel
from kalep_receiver.tracking.thresholds import THRESHOLDS
from kalep_receiver.tracking.verdict import Verdict

_MOST_SWEEP = 0.06  # of the symbol rate, by which a carrier may drift within a block and stay in its filter
_CLEARLY_BETTER = 0.85  # of the noise
_AMPLE = 2048  # symbols of a start; a shorter one that leaves signal over may be outdone by the next
_PREAMBLE, _LONGEST_PREAMBLE = 16, 8192  # symbols: the period of a pattern that may only open a signal, and its length
_WILD_SPREAD = 3e-3  # of the symbol rate; gains that change so fast can follow wrong decisions anywhere
_RARER = 32  # times the lock's age, after which its fit is checked again
_STEADY = 4  # symbols; a pattern with so short a period is little more than a tone or two


class BlindLock:
    def __init__(self, baseband: Baseband, lags: int) -> None:
        self._baseband, self._lags = baseband, lags
        self._ending: Ending | None = None
        self.doubt: str | None = None

    def begin(self, detection: Detection, equalizers: Equalizers) -> None:
        self._detection, self._waveform, self._equalizers = detection, detection.modes[0].waveform, equalizers
        self._guessed, self._calm_blocks = LEAD + len(detection.guesses[0].symbols), 0
        self._is_suspect = self._met_silence = False
        self._judged_until = 0  # the symbol from which it is checked for doubts again

    def block_symbols(self, state: ChannelState | None, wanted: int) -> int:
        if state is None:
            return self._guessed + (bursts.REACH if self._detection.is_burst else -MARGIN)
        drift = abs(state.carrier.drift) / (2 * np.pi * SUBBLOCK**2)
        return min(wanted, round(max(_MOST_SWEEP / (drift + 1e-12), 2 * MARGIN)))

    def first_model(self, symbols: SymbolMap) -> BlockModel | None:
        """None if no guess leads to a signal. The first is the simplest, so another must be clearly better."""
        guesses, modulation = self._detection.guesses, self._waveform.modulation
        verdicts: list[Verdict] = []
        for guess in guesses:
            model = guessed_model(self._baseband, symbols, modulation, self._lags, guess, self._equalizers.beam)
            # Through a null, other symbols at a slightly wrong rate fit nearly as well as the right ones.
            if guess.has_clock or model.is_mild:
                verdicts.append(Verdict(model))
            if guess.is_proven and model.is_mild and verdicts[-1].is_beyond_doubt:
                break
        noises = [each.model.input_noise * (_CLEARLY_BETTER if each is verdicts[0] else 1) for each in verdicts]
        if not verdicts or not self._may_start(verdict := verdicts[int(np.argmin(noises))]):
            return None
        # Tones and an image will be fitted next, and on regular data they can take up wrong decisions.
        self._is_suspect = verdict.leaves_signal and not (verdict.is_random or has_open_eye(guesses[0], modulation))
        return verdict.model

    def _may_start(self, verdict: Verdict) -> bool:
        """If it has a signal. A poor start is turned down while a longer window is still to come."""
        if verdict.is_too_short:
            return False
        modulation, is_steady = self._waveform.modulation, (verdict.period or np.inf) <= _STEADY
        has_carrier = modulation.dimensions == 2 and verdict.is_random  # noise has no such line
        is_plain = verdict.model.is_mild and (self._detection.guesses[0].is_proven or has_carrier)
        if (is_steady or not verdict.beats_noise) and not (is_plain and verdict.shows_points):
            return False
        is_poor = verdict.leaves_signal and not (
            verdict.beats_noise and has_open_eye(self._detection.guesses[0], modulation)
        )
        is_poor |= is_steady and has_rings(modulation.points)
        return not is_poor or self._detection.is_burst or self._guessed >= max(_AMPLE, 128 * len(modulation.points))

    def fitted(self, model: BlockModel, symbols: SymbolMap, start: Start, state: ChannelState | None) -> EstimatedBlock:
        """To the samples before the signal's end. If only the decisions show that, it is fitted again."""
        guessed_end = self._guessed if self._detection.is_burst else None
        edge = guessed_end if start is Start.GUESSED else bursts.silence_from(model)
        if edge is None and model.symbols.heard < len(symbols.known):  # the input ends, maybe with a pulse's tail
            edge = model.symbols.heard - SUBBLOCK
        self._met_silence = edge is not None
        if start is Start.LONG:
            block = self._fitted_until(None, model, symbols, start) if edge is None else self._block(model, symbols)
            if (misfit_at := block.misfit_at if edge is None else edge) is None:
                misfit_at = self._lost_from(block, state)
            if misfit_at is not None:
                block.misfit_at = misfit_at
                return block
        else:
            block = self._fitted_until(edge, model.copy(), symbols, start)
            lost = self._lost_from(block, state)
            if lost is not None and lost < (len(symbols.known) if edge is None else edge) - 2 * SUBBLOCK:
                block, edge, self._met_silence = self._fitted_until(lost, model, symbols, start), lost, False
        if not self._judge(block, start):
            block.lose_from(0)
            return block
        if start is Start.GUESSED:
            self._open(block)
        if edge is not None:
            block.end_near(edge, self._equalizers.beam)
        return block

    def close(self, block: EstimatedBlock, is_calm: bool) -> None:
        self._calm_blocks, self._ending = self._calm_blocks + 1 if is_calm else 0, None
        if block.lost_at is not None and not self._waveform.code:
            self._ending = Ending.of(block, self._waveform, block.lost_at, self._met_silence)

    def _block(self, model: BlockModel, symbols: SymbolMap) -> EstimatedBlock:
        return EstimatedBlock(model, symbols, self._baseband.end, self._waveform)

    def _fitted_until(self, edge: int | None, model: BlockModel, symbols: SymbolMap, start: Start) -> EstimatedBlock:
        if edge is not None and start is Start.GUESSED:
            model.stop = min(model.stop, max(model.subblock_of(edge - SUBBLOCK), model.first + 1))
        elif edge is not None:
            model.hear_until(max(edge - SUBBLOCK, symbols.own.start))
        block = self._block(model, symbols)
        block.fit(start, self._equalizers, edges.UNKNOWN)
        return block

    def _lost_from(self, block: EstimatedBlock, state: ChannelState | None) -> int | None:
        """A model that had to bend to fit may have slipped, and a new start is surer."""
        model, places = block.model, [bursts.misfit_from(block.model)]
        if state:
            was_learned = not isinstance(state.channel, StaticChannel) or state.channel.past is not None
            snr_before = state.channel.powers.sum() / state.noise.density
            if model.channel.spread > _WILD_SPREAD > state.channel.spread:
                places.append(block.failed_at or block.map.own.start)
            if not was_learned or snr_before > THRESHOLDS.lost_noise * model.power / model.noise.density:
                places.append(block.failed_at)
            if not state.channel.spread and self._calm_blocks > 1:
                places.append(block.stumbled_at)
        return min((each for each in places if each is not None), default=None)

    def _judge(self, block: EstimatedBlock, start: Start) -> bool:
        """False if it holds no signal. Doubts are looked for ever more rarely, but after each surprise."""
        symbols, is_trial = block.map, len(self._detection.modes) > 1
        is_due = symbols.first >= self._judged_until and not is_trial
        if (start is Start.LONG and not is_due) or (verdict := Verdict(block.model)).is_too_short:
            return True
        if start is Start.INFORMED and not (verdict.beats_noise or verdict.shows_points):
            return False
        doubt = doubts.about_pattern(verdict, self._is_suspect) if start is Start.GUESSED else None
        if is_due and ((verdict.period or np.inf) > _PREAMBLE or symbols.first > _LONGEST_PREAMBLE):
            doubt = doubt if self._judged_until else doubts.about_settings(verdict) or doubt
            self._judged_until = _RARER * (symbols.first + _AMPLE)
        if not (doubt or self.doubt) and (is_due or block.misfit_at is not None or symbols.first < 2 * _AMPLE):
            doubt = doubts.about_fit(verdict)
        self.doubt = doubt or self.doubt
        return True

    def _open(self, block: EstimatedBlock) -> None:
        """Find the first symbol to give: the one after the last lock's, or else the burst's first."""
        ending, bits = self._ending, self._waveform.modulation.bits_per_symbol
        if ending and (first := ending.join(block, self._waveform)) is not None:
            block.first_heard_bit = bits * first
            return
        block.begin_near(LEAD, self._equalizers.beam)
        if ending and not self._waveform.is_differential:
            gap = block.first_heard_bit // bits - ending.place_in(block.model)
            if gap < (LEAD if ending.is_silent else 2 * _AMPLE):
                self.doubt = self.doubt or doubts.NEW_ROTATION
