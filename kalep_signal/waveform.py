"""All that a transmitter and a receiver must agree on."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from kalep_signal.code import BlockCode, RunningCode
from kalep_signal.framing import FrameFormat, sync_word_in
from kalep_signal.messages import MessageFormat
from kalep_signal.modulation import Modulation
from kalep_signal.pulse import Pulse

_NONE = np.empty(0, np.float32)


@dataclass(frozen=True, eq=False)
class Waveform:
    """Bits go a *unit* at a time: a frame, or without frames a code block, or without either a symbol."""

    modulation: Modulation
    code: BlockCode | RunningCode | None = None
    frame: FrameFormat | None = None
    pulse: Pulse = field(default_factory=Pulse)
    rotations: np.ndarray | None = None  # a factor for each symbol of a frame, or of the stream; the list repeats
    preamble: np.ndarray = field(default_factory=lambda: _NONE)  # known symbols, sent once before the first frame
    lead_in: np.ndarray = field(default_factory=lambda: _NONE)  # sent before each frame, and ignored by a receiver
    message: MessageFormat | None = None  # without one, bytes go in kalep's packets
    name: str = ""
    is_differential: bool = False
    mode: tuple[int, str] | None = None  # of a standard: its bit rate and interleave

    @property
    def is_continuous(self) -> bool:
        """Its frames depend on each other, so a receiver must follow a whole transmission."""
        return self.frame is not None and (len(self.preamble) > 0 or isinstance(self.code, RunningCode))

    @property
    def block_code(self) -> BlockCode | None:
        return self.code if isinstance(self.code, BlockCode) else None

    @property
    def unit_symbols(self) -> int:
        """Data symbols in a unit."""
        if self.frame:
            return self.frame.data_symbols
        return self.code.sent_bits // self.modulation.bits_per_symbol if self.code else 1

    @property
    def unit_bits(self) -> int:
        return self.bits_in(self.unit_symbols)

    def information_bits(self, symbols: int) -> int:
        """The bits that so many of the user's data symbols carry, counting a code block that they start as whole."""
        return self.bits_in(symbols * self.pulse.rails)

    def bits_in(self, symbols: int) -> int:
        """The same for its own symbols, of which the user's has one on each rail."""
        sent = symbols * self.modulation.bits_per_symbol
        return -(-sent // self.code.sent_bits) * self.code.information_bits if self.code else sent


class Preamble(NamedTuple):
    """One way in which a transmission may go on from its sync word."""

    symbols: np.ndarray  # from the sync word's start to the first frame, or in one that stands alone to its data
    modes: tuple[Waveform, ...]  # which only decoding can tell apart; none if kalep cannot receive it
    name: str = ""


@dataclass(frozen=True, eq=False)
class Family:
    """The waveforms among which a receiver chooses. It finds them by `sync_word`, in which 0 is data."""

    sync_word: np.ndarray
    preambles: tuple[Preamble, ...]
    expected: tuple[Waveform, ...] = ()  # those that the user's flags allow, if they matter

    def narrowed(self) -> "Family":
        """For a receiver that need not check what it is told."""
        return self.of(*self.expected) if self.expected else self

    @classmethod
    def of(cls, *modes: Waveform) -> Self:
        """Modes that differ only in modulation and code. With no preamble, any frame can be the first."""
        first = modes[0]
        assert first.frame is not None
        if len(first.preamble):
            preamble = first.preamble[sync_word_in(first.preamble, first.preamble != 0).start :]
            return cls(preamble, (Preamble(preamble, modes),))
        rotations = 1 if first.rotations is None else np.resize(first.rotations, first.frame.length)
        return cls((first.frame.known * rotations)[: max(first.frame.sync_word.stop, 256)], (Preamble(_NONE, modes),))
