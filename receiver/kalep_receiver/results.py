"""What a receiver hands on."""

from typing import NamedTuple

import numpy as np


class Decisions(NamedTuple):
    """Consecutive information bits. On a coded link they are whole blocks."""

    first_bit: int  # counted from the start of the stream
    llr: np.ndarray
    raw: np.ndarray | None = None  # on a coded link, the sent bits' LLRs before any decoding
    missing: int = 0  # bits that would complete the last frame, had the stream gone on

    def split(self, bits: int) -> tuple["Decisions", "Decisions"]:
        bits = min(int(bits), len(self.llr))
        head = tail = self.raw
        if self.raw is not None:
            head, tail = np.split(self.raw, [bits * len(self.raw) // max(len(self.llr), 1)])
        return Decisions(self.first_bit, self.llr[:bits], head), Decisions(self.first_bit + bits, self.llr[bits:], tail)

    def followed_by(self, later: "Decisions") -> "Decisions":
        if not len(self.llr):
            return later
        raw = None if self.raw is None or later.raw is None else np.concatenate([self.raw, later.raw])
        return Decisions(self.first_bit, np.concatenate([self.llr, later.llr]), raw)


class Inspection(NamedTuple):
    """A look at the latest samples, by the receiver's own decisions."""

    snr_db: float
    taps: np.ndarray
    taps_per_symbol: int
    before: np.ndarray  # samples
    after: np.ndarray  # each symbol's matched-filter output, with its decided neighbours cancelled
    frequency_offset: float | None = None  # in cycles a symbol
    misfit: str | None = None  # why the samples do not fit what the receiver was told
