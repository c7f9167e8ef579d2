"""Finds HDLC frames in a stream of LLRs, under any of the line codes that AX.25 is sent with."""

import binascii
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_FLAG = bytes([0, 1, 1, 1, 1, 1, 1, 0])
_FIVE_ONES = bytes([1]) * 5
_CRC_RESIDUE = 0x1D0F
_SHORTEST_BITS = 8 * 17  # two addresses, a control byte and the CRC
_LONGEST_BITS = 40_000  # 4096 bytes, however many zeros are stuffed among them
_HISTORY_BITS = 40  # before a frame: two flags, and what the descrambler reaches back to
_ADDRESS_BYTES = 12  # whose lowest bit is 0


class LineCode(NamedTuple):
    """A bit of the frame is the XOR of the received bits at these delays, perhaps inverted."""

    delays: tuple[int, ...]
    is_inverted: bool

    @property
    def is_scrambled(self) -> bool:
        return len(self.delays) > 2

    def decode(self, bits: np.ndarray) -> np.ndarray:
        decoded = np.full(len(bits), self.is_inverted)
        for delay in self.delays:
            decoded[delay:] ^= bits[: len(bits) - delay]
        return decoded


# NRZI, which hides the polarity, or bits whose NRZI is undone, in each polarity; then the same with 1 + x^12 + x^17.
_LINE_CODES = (
    LineCode((0, 1), True),
    LineCode((0,), True),
    LineCode((0,), False),
    LineCode((0, 1, 12, 13, 17, 18), True),
    LineCode((0, 12, 17), True),
    LineCode((0, 12, 17), False),
)


@dataclass(frozen=True)
class RepairLimits:
    """Each trial on a frame that is beyond repair passes the CRC once in 2^15, since NRZI's errors come in pairs."""

    trials: int = 16  # so at most one such frame in 2048 comes out wrong
    suspects: int = 10  # the least sure bits, of which one or two are inverted
    least_chance: float = 0.003  # of a trial's being the frame's damage: 100 times that of passing by accident
    surest_llr: float = 15.0  # of the inverted bits together; beyond it, this is no frame that noise has damaged


_REPAIR = RepairLimits()


class HdlcFrame(NamedTuple):
    first_bit: int  # after the opening flag, counted over all the LLRs that were given
    bits: int  # up to the closing flag
    data: bytes  # without the CRC
    is_scrambled: bool
    repaired_bits: int


class Deframer:
    """Where the stream is cut changes nothing. LLRs that are `differential` are those of steps between BPSK symbols."""

    def __init__(self, is_differential: bool = False) -> None:
        self._is_differential = is_differential
        self.reset()

    def reset(self) -> None:
        self._llr, self._first_bit = np.zeros(_HISTORY_BITS, np.float32), -_HISTORY_BITS

    def process(self, llr: np.ndarray) -> list[HdlcFrame]:
        """The frames with a right CRC whose closing flag ends in these bits."""
        old, self._llr = len(self._llr), np.concatenate([self._llr, llr])
        received = self._llr < 0
        frames = [frame for code in _LINE_CODES for frame in self._frames(code, code.decode(received), old)]
        dropped = max(len(self._llr) - _LONGEST_BITS - _HISTORY_BITS - len(_FLAG), 0)
        self._llr, self._first_bit = self._llr[dropped:], self._first_bit + dropped
        return sorted(frames, key=lambda frame: frame.first_bit + frame.bits)

    def _frames(self, code: LineCode, bits: np.ndarray, old: int) -> Iterator[HdlcFrame]:
        flags = _flags_in(bits)
        starts, stops = flags[:-1] + len(_FLAG), flags[1:]
        is_due = (stops + len(_FLAG) > old) & (stops - starts >= _SHORTEST_BITS) & (stops - starts <= _LONGEST_BITS)
        starts, stops = starts[is_due], stops[is_due]
        follows_flags = np.isin(starts - 2 * len(_FLAG), flags) | np.isin(starts - 2 * len(_FLAG) + 1, flags)
        has_address = ~bits[starts[:, None] + 8 * np.arange(_ADDRESS_BYTES)].any(axis=1)
        stream = bits.tobytes()
        for start, stop, is_likely in zip(starts.tolist(), stops.tolist(), follows_flags | has_address, strict=True):
            if data := _checked(stream[start:stop]):
                yield HdlcFrame(self._first_bit + start, stop - start, data, code.is_scrambled, 0)
            elif is_likely and (frame := self._repaired(code, stream[start:stop], start)):
                yield frame

    def _repaired(self, code: LineCode, stuffed: bytes, start: int) -> HdlcFrame | None:
        """A wrong symbol spoils a bit at each of the code's delays, also from before the frame's start."""
        delays, sureness = set(code.delays), np.abs(self._llr[start - code.delays[-1] - 1 : start + len(stuffed)])
        if self._is_differential:  # a symbol is in doubt only if the steps to it and from it both are
            delays ^= {delay + 1 for delay in delays}
            sureness = np.maximum(sureness, np.r_[sureness[1:], 0])
        for suspects in _likeliest_errors(sureness):
            trial = bytearray(stuffed)
            for suspect, delay in itertools.product(suspects, delays):
                if 0 <= (place := suspect + delay - code.delays[-1] - 1) < len(trial):
                    trial[place] ^= 1
            part = max(bytes(trial).split(_FLAG), key=len)  # the damage may have been to a flag
            if data := _checked(part):
                first_bit = self._first_bit + start + trial.find(part)
                return HdlcFrame(first_bit, len(part), data, code.is_scrambled, len(suspects))
        return None


def _flags_in(bits: np.ndarray) -> np.ndarray:
    """Where they start."""
    pairs = bits[:-1] & bits[1:]
    return np.flatnonzero(~(bits[:-7] | bits[7:]) & pairs[1:-5] & pairs[3:-3] & pairs[5:-1])


def _checked(stuffed: bytes) -> bytes | None:
    """The bytes of what lies between two flags, given a bit to a byte, if it is a frame with a right CRC."""
    if _FIVE_ONES + b"\1" in stuffed:
        return None
    plain = stuffed.replace(_FIVE_ONES + b"\0", _FIVE_ONES)
    if len(plain) % 8 or len(plain) < _SHORTEST_BITS:
        return None
    bits = np.frombuffer(plain, np.uint8)
    # This CRC takes each byte's highest bit first, so it is given the bytes mirrored.
    if binascii.crc_hqx(np.packbits(bits).tobytes(), 0xFFFF) != _CRC_RESIDUE:
        return None
    return np.packbits(bits[:-16], bitorder="little").tobytes()


def _likeliest_errors(sureness: np.ndarray) -> list[tuple[int, ...]]:
    """The sets of one or two wrong bits that are worth a trial, given that some bit is wrong."""
    suspects = np.argsort(sureness, kind="stable")[: _REPAIR.suspects].tolist()
    odds_of_damage = np.expm1(min(np.log1p(np.exp(-sureness, dtype=float)).sum(), 50))
    surest = min(-np.log(_REPAIR.least_chance * odds_of_damage + 1e-300), _REPAIR.surest_llr)
    sets = (errors for count in (1, 2) for errors in itertools.combinations(suspects, count))
    costs = sorted((sum(sureness.item(place) for place in errors), errors) for errors in sets)
    return [errors for cost, errors in costs[: _REPAIR.trials] if cost < surest]
