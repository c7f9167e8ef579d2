"""All that a transmitter and a receiver must agree on."""

from dataclasses import dataclass, field

import numpy as np

from kalep_signal.code import BlockCode
from kalep_signal.framing import FrameFormat
from kalep_signal.modulation import Modulation
from kalep_signal.pulse import Pulse


@dataclass(frozen=True, eq=False)
class Waveform:
    """Bits go a *unit* at a time: a frame, or without frames a code block, or without either a symbol."""

    modulation: Modulation
    code: BlockCode | None = None
    frame: FrameFormat | None = None
    pulse: Pulse = field(default_factory=Pulse)
    turns: np.ndarray | None = None  # a factor for each symbol of a frame, or of the stream; the list repeats

    @property
    def unit_symbols(self) -> int:
        """Data symbols in a unit."""
        if self.frame:
            return self.frame.data_symbols
        return self.code.sent_bits // self.modulation.bits_per_symbol if self.code else 1

    @property
    def unit_bits(self) -> int:
        return self.information_bits(self.unit_symbols)

    def information_bits(self, symbols: int) -> int:
        """The bits that these data symbols carry, counting a code block that they start as whole."""
        sent = symbols * self.modulation.bits_per_symbol
        return -(-sent // self.code.sent_bits) * self.code.information_bits if self.code else sent
