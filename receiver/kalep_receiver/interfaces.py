"""What the receiver's stages hand each other, and what the loop in `receiver.py` asks of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from kalep_receiver.results import Inspection, Mean, Measurement
from kalep_signal.waveform import Waveform

MARGIN = 96  # symbols by which a block overlaps its neighbours, unless its frames stand alone

_NONE = np.empty(0, np.complex64)


class Mode(NamedTuple):
    """One way to read a signal's symbols. The code's first period began `skipped_bits` before the first of them."""

    waveform: Waveform
    skipped_bits: int = 0
    is_allowed: bool = True  # by the user's flags; if not, it is tried only to check them


class Detection(NamedTuple):
    """A signal that was found. Its symbols count from its first frame, so those of a `preamble` lie below 0."""

    start: float  # the sample at which the strongest path has the first symbol
    frequency: float  # in cycles a symbol
    resolution: float = 0.0  # of the search that gave it
    is_sure: bool = True  # if not, the data must confirm it
    modes: tuple[Mode, ...] = ()  # which only decoding can tell apart
    preamble: np.ndarray = _NONE  # known symbols that come once
    lead: int = 0  # symbols before the frame by which it was found
    guesses: tuple[Any, ...] = ()  # with no known symbols: each a `Guess` at the first block
    first_symbol: int = 0
    is_burst: bool = False  # the signal ends about where the guesses do


class SymbolMap(NamedTuple):
    """A block's symbols. Those that are known have a rotation of 0, and the others a `known` of 0."""

    known: np.ndarray
    rotations: np.ndarray
    first: int  # the number of symbol 0 in its signal
    own: range  # those whose bits the block gives; the others overlap its neighbours
    sync_word: range  # the known symbols from which tracking starts
    frame_symbols: int = 0  # of each frame, if they stand alone
    has_probes: bool = False  # known symbols lie close enough to carry the channel on their own
    is_blind: bool = False  # the only known symbols are decisions of the block before
    hedges: np.ndarray = _NONE  # the variances of those


def frame_pattern(waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """The known symbols and the rotations of one frame, as in a `SymbolMap`. Without frames, all symbols are data."""
    frame, rotations = waveform.frame, np.ones(1) if waveform.rotations is None else waveform.rotations
    if frame is None:
        return np.zeros(len(rotations), np.complex64), rotations.astype(np.complex64)
    rotations = np.tile(rotations.astype(np.complex64), -(-frame.length // len(rotations)))[: frame.length]
    return frame.known * rotations, rotations * ~frame.is_known


class Presence(NamedTuple):
    end: float = np.inf  # the sample at which the signal stops
    is_final: bool = False  # it will not come back


class Observation(NamedTuple):
    """Samples and their estimated channel. Period t hears symbols t, t - 1, ... through the lags 0, 1, ..."""

    samples: np.ndarray  # (phase, period), less the known symbols
    weights: np.ndarray  # for each period, 1 / the variance of an axis
    shapes: np.ndarray  # (path, phase, lag)
    gains: np.ndarray | None  # (path, period), under fading
    rotations: np.ndarray  # of each symbol from `-lead` on; 0 unless it is data
    is_open: np.ndarray  # it is neither data nor known
    lead: int
    places: np.ndarray  # of the data symbols
    noise_density: float
    tolerance: float  # the power of the echoes that an equalizer may ignore
    has_margins: bool  # its first and last symbols do not count


class HeldObservation(NamedTuple):
    """Samples of a known channel, one a symbol, from the place `origin` in their stream."""

    samples: np.ndarray
    origin: int
    noise_var: float


class Excerpt(NamedTuple):
    """Some of a block's samples, with no carrier, and their channel. Periods and lags are as in an `Observation`."""

    samples: np.ndarray  # (phase, period), of whole subblocks
    is_present: np.ndarray  # for each period
    shapes: np.ndarray
    gains: np.ndarray | None
    symbols: np.ndarray  # all that the periods hear, as far as the tracker knows them
    is_open: np.ndarray  # it does not
    places: np.ndarray  # of the data symbols that were asked for, as periods
    rotations: np.ndarray  # of each of those; 0 if the signal does not hold it
    frequency: float | None = None  # in cycles a symbol
    clock_offset: float | None = None
    unmatched: np.ndarray | None = None  # the shapes less the pulse, if the samples have passed its matched filter


class Equalizer(Protocol):
    def equalize(self, observation: Any, starts: np.ndarray, length: int, prior: np.ndarray | None) -> np.ndarray:
        """A row of LLRs for the data among the `length` symbols from each start. `prior` is for the same bits."""

    def llr_limit(self, observation: Any) -> float:
        """The largest of its LLRs that a decoder should believe."""


class Equalizers(NamedTuple):
    own: Any  # the user's
    beam: Any  # decides for the tracker, and audits the user's
    own_may_track: bool  # its decisions are good enough to learn from


class TrackedBlock(Protocol):
    """A block of symbols, with its channel as the tracker now believes it."""

    starts: np.ndarray  # of the rows to equalize, as the observation numbers its symbols
    length: int
    own_bits: slice  # of their LLRs
    llr: np.ndarray | None  # if the tracker has already run the receiver's equalizer on it
    learns: bool  # from the turbo loop, through `relearn`
    learns_first: bool  # its model has yet to learn from any decision
    first_heard_bit: int  # the signal begins after the earlier ones
    end: int  # the sample at which the signal ends
    is_lost: bool  # the lock ends within it

    @property
    def misfit(self) -> float:
        """How much of it the model does not explain. From 1 on, that is too much."""

    @property
    def heard_bits(self) -> int:
        """The signal ends before the later ones."""

    def observe(self) -> Any: ...

    def relearn(self, prior: np.ndarray | None, llr: np.ndarray) -> None:
        """Fit the channel to what the decoder and the equalizer say of the bits."""

    def measure(self) -> list[Measurement]:
        """One for each frame that stands alone, or else one in all."""

    def excerpt(self, data: range) -> Excerpt:
        """Around these of its own data symbols."""


class Acquisition(Protocol):
    patience: int  # blocks without signal, after which it has ended
    has_found: bool  # a signal, even if it gave no bits

    def reset(self) -> None:
        """Forget the stream. `restart` also forgets that anything was found."""

    def restart(self) -> None: ...

    def search(self) -> Detection | None:
        """The next signal in the samples so far."""

    def presence(self, start: float, stop: float, frequency: float, symbols: SymbolMap) -> Presence | None:
        """Of a signal whose next block should lie between these samples. None if that needs more samples."""

    def resume(self, last_heard: float | None) -> None:
        """The signal was received up to this sample, or not at all."""

    def oldest_needed(self) -> float:
        """The sample from which it may still read."""


class Tracker(Protocol):
    estimates: bool  # the channel, rather than being told it
    snr_db: Mean
    history: int  # the samples that it reads before those that a block is expected at

    @property
    def doubt(self) -> str | None:
        """Why the bits may be wrong, however sure their LLRs are."""

    def reset(self) -> None:
        """Forget the channel. `restart` also forgets what was measured."""

    def restart(self) -> None: ...

    def begin(self, detection: Detection, least_symbols: int, most_symbols: int) -> int:
        """Follow this signal in blocks of such lengths. Returns the first symbol that it can give."""

    def block_symbols(self, position: int, hurries: bool) -> int:
        """How many symbols it would take from here. If it `hurries`, it waits for no more than the least."""

    def expected(self, symbol: int) -> tuple[float, float]:
        """The sample at which the strongest path should have this symbol, and the frequency."""

    def has_samples(self, stop: int) -> bool:
        """For a block that ends with its margin before this symbol."""

    def track(self, symbols: SymbolMap, end: float) -> Iterator[TrackedBlock] | None:
        """Readings of the block, the likeliest first, and none if the signal is absent. None asks for a shorter one."""

    def close(self, symbols: SymbolMap, block: Any, is_good: bool, sent: np.ndarray | None) -> None:
        """Go on past this block, which is None if the signal was absent. `sent` has its bits, if they are sure."""

    def inspect(self) -> Inspection | None: ...
