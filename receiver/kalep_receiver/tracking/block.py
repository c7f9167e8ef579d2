"""One reading of a block: its model is fitted to the known symbols and then to the data, and handed on."""

import enum

import numpy as np

from kalep_receiver.interfaces import Equalizer, Equalizers, Excerpt, Observation, SymbolMap
from kalep_receiver.results import Measurement
from kalep_receiver.tracking import bursts, checks, decision_directed, edges, fitting, scout
from kalep_receiver.tracking.decision_directed import converge, improve, refit, restarted
from kalep_receiver.tracking.excerpts import excerpt_of
from kalep_receiver.tracking.inspection import measure
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.observing import observe
from kalep_receiver.tracking.stepping import Stepper
from kalep_receiver.tracking.thresholds import THRESHOLDS
from kalep_signal.waveform import Waveform

_SHORT_SYNC_WORD = 64  # symbols
_EDGE = 8  # symbols; a decoder that has little else to go on would believe what the filters make of a signal's end


class Start(enum.Enum):
    """What a block's first model rests on."""

    FRESH = enum.auto()  # its sync word
    GUESSED = enum.auto()  # blind decisions
    INFORMED = enum.auto()  # the block before
    LONG = enum.auto()  # the same, for a block that is given up at the first surprise


class EstimatedBlock:
    """The signal ends at the sample `end`."""

    learns = True

    def __init__(self, model: BlockModel, symbols: SymbolMap, end: int, waveform: Waveform) -> None:
        self.model, self.map, self.end, self._waveform = model, symbols, end, waveform
        self.length = symbols.frame_symbols or len(symbols.known)
        self.starts, self._bits = np.arange(0, len(symbols.known), self.length), waveform.modulation.bits_per_symbol
        own = model.symbols.data_between(symbols.own.start, symbols.own.stop)
        self.own_bits = slice(self._bits * int(own.start), self._bits * int(own.stop))
        self.llr: np.ndarray | None = None
        self.learns_first, self.is_lost, self.first_heard_bit = False, False, 0
        self.misfit_at: int | None = None  # the symbol from which what was known before the block would not do
        self.failed_at: int | None = None  # that at which its decisions first misfit
        self.stumbled_at: int | None = None  # and that from which no remedy helped at once
        self.lost_at: int | None = None

    @property
    def misfit(self) -> float:
        return checks.misfit_of(self.model) / THRESHOLDS.bad_share

    @property
    def heard_bits(self) -> int:
        model, input = self.model, self.model.input
        periods = (self.end - input.time_of(0)) / (input.sampler.phases * input.timing.step)
        last = periods - int(model.channel.powers.argmax()) + 0.25
        last -= _EDGE * (self._waveform.code is not None and not self.map.frame_symbols)
        return self._bits * int(np.searchsorted(model.symbols.places, int(np.ceil(last))))

    def fit(self, start: Start, equalizers: Equalizers, tail: np.ndarray) -> np.ndarray:
        """`tail` is what followed the last frame. Returns what follows this one."""
        model, symbols, is_framed = self.model, self.map, self.map.frame_symbols > 0
        if is_framed:
            edges.set_tail(model, tail)
        took_probes = self._fit_to_known(start)
        if is_framed and model.symbols.places[0] < symbols.sync_word.start < symbols.frame_symbols:
            edges.recognize_lead(model)
        # With a decoder and probes, the known symbols are enough to start from. Else the model needs decisions.
        leans_on_probes = self._waveform.code is not None and symbols.has_probes and (took_probes or not is_framed)
        decides, spread = len(model.symbols.places) > 0 and not leans_on_probes, model.channel.spread
        self.learns_first, self.misfit_at = leans_on_probes and not is_framed, 0 if start is Start.FRESH else None
        is_decided = start is Start.GUESSED or (decides and self._decide(start, equalizers))
        if start is Start.LONG and is_framed and self.misfit_at is None:
            self.misfit_at = checks.first_doubtful_frame(model, symbols)
        if start is Start.LONG and self.misfit_at is not None:
            return tail
        if is_framed and not np.array_equal(found := edges.recognize_tail(model, symbols), tail):
            edges.set_tail(model, tail := found)
            self.llr = None
        if decides:
            self._converge(start, equalizers, is_decided, spread)
        if start is Start.LONG and (self.misfit > 1 or bool(spread) != bool(self.model.channel.spread)):
            self.misfit_at = 0
        return tail

    def _fit_to_known(self, start: Start) -> bool:
        """True if the model's start has already taken in all probes."""
        model, symbols = self.model, self.map
        if model.channel.spread and model.learned == model.subblocks:
            return True
        cannot_scout = start is Start.LONG and symbols.frame_symbols and not scout.is_reliable(model)
        if start is Start.FRESH or model.channel.spread or symbols.has_probes or cannot_scout:
            fitting.fit_to_known(model, symbols, is_fresh=start is Start.FRESH)
        elif start is Start.INFORMED:
            fitting.align(model)
        elif start is Start.LONG and not model.input.is_real:
            model.carrier = model.carrier.forecast()
        return False

    def _decide(self, start: Start, equalizers: Equalizers) -> bool:
        """True if the model now holds decisions for the whole block, and has yet to be fitted to them."""
        stepper, leads = Stepper(self.model, self.map, equalizers.beam), equalizers.own_may_track
        leads &= not self.model.channel.spread  # under fading, decisions change the model too much to stand
        if self.map.is_blind and self.model.is_mild and scout.is_too_weak(self.model):
            self.misfit_at = 0  # decisions so weak would hardly misfit if the carrier left its prediction
            if start is Start.LONG or stepper.in_plain_step():
                return False
        follows_probes = self.model.channel.spread and self.map.has_probes
        if start is not Start.FRESH or follows_probes:
            llr, misfit_at = stepper.in_one_step(equalizers.own if leads else equalizers.beam)
            self.misfit_at = 0 if start is Start.FRESH else misfit_at
            if misfit_at is None or start is Start.LONG:
                self.llr = llr if leads else None
                return llr is not None
        if follows_probes:
            stepper.from_probes()
            return True
        shows_frequency = self.map.has_probes or len(self.map.sync_word) >= _SHORT_SYNC_WORD or start is not Start.FRESH
        if (shows_frequency and not self.map.is_blind) or not stepper.in_plain_step():
            stepper.advance(is_fresh=start is Start.FRESH)
            self.failed_at, self.stumbled_at = stepper.failed_at, stepper.stumbled_at
        return False

    def _converge(self, start: Start, equalizers: Equalizers, is_decided: bool, spread: float) -> None:
        """The turbo loop goes on from one round, and so does the equalizer where probes have done most of the work."""
        is_long, model = start is Start.LONG, self.model
        is_steady = spread and self.misfit_at is None and self.map.has_probes and model.has_sure_paths
        if not (self._waveform.block_code or is_steady):
            self.llr = self.llr if converge(model, equalizers.beam, is_decided, is_long) else None
        elif self.llr is None:
            refit(model, is_long)
        elif improve(model, is_long):
            self.llr = None
        if start is Start.FRESH and self.map.frame_symbols and not self._waveform.code:
            self.model = restarted(model, self.map, equalizers.beam, spread)

    def begin_near(self, symbol: int, beam: Equalizer) -> None:
        first = bursts.edge_near(self.model, beam, symbol, is_end=False)
        if not self.model.input.is_present[: first + self.model.delay].any():
            first = max(int(self.model.input.is_present.argmax()) - self.model.delay, first)
        if first:
            self.model.symbols.silence(-self.model.symbols.lead, first)
        self.first_heard_bit, self.llr = self._bits * first, None

    def end_near(self, symbol: int, beam: Equalizer) -> None:
        model = self.model
        model.hear_until(model.input.periods)
        stop = min(bursts.edge_near(model, beam, symbol, is_end=True), max(model.symbols.heard + 2, 0))
        model.symbols.silence(max(stop, self.map.own.start), model.input.periods)
        model.hear_until(stop + _EDGE)
        self.llr = None
        self.lose_from(stop)

    def lose_from(self, symbol: int) -> None:
        if symbol < self.map.own.stop:
            lost = self.model.input.time_of(max(symbol, self.map.own.start) + self.model.channel.powers.argmax() - 0.75)
            self.end, self.is_lost, self.learns = min(self.end, round(lost)), True, False
            self.lost_at = max(symbol, self.map.own.start)

    def learn_sent(self, bits: np.ndarray) -> None:
        symbols = self.model.symbols
        symbols.assume(self._waveform.modulation.modulate(bits) * symbols.rotations[symbols.lead :][symbols.places])

    def observe(self) -> Observation:
        return observe(self.model)

    def relearn(self, prior: np.ndarray | None, llr: np.ndarray) -> None:
        decision_directed.relearn(self.model, prior, llr)

    def measure(self) -> list[Measurement]:
        return measure(self.model, self.starts, self.length)

    def excerpt(self, data: range) -> Excerpt:
        first, heard = self.own_bits.start // self._bits, (self.first_heard_bit, self.heard_bits)
        own = range(first + data.start, first + data.stop)
        return excerpt_of(self.model, own, range(*(bit // self._bits for bit in heard)))
