"""Why bits follow no PRBS, where a mirror or a turn of the constellation would make them."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from kalep_receiver.decoding.blocks import BlockDecoder
from kalep_receiver.decoding.turbo import Equalized
from kalep_receiver.metering.pattern_search import find_pattern
from kalep_receiver.results import Decisions
from kalep_signal.code import BlockCode
from kalep_signal.modulation import Modulation
from kalep_signal.patterns import Loop, Pattern
from kalep_signal.waveform import Waveform

_BITS = 2048


class Diagnosis:
    """It looks at bits that follow nothing, ever more rarely."""

    def __init__(self, modulation: Modulation, code: BlockCode | None, own: Loop | None = None) -> None:
        self._modulation, self._code, self._own, self._seen, self._due = modulation, code, own, 0, 0
        self._recent: np.ndarray = np.empty(0, bool)
        self.finding: str | None = None

    def add(self, decisions: Decisions) -> None:
        self._seen += len(decisions.llr)
        if self.finding or self._seen < self._due:
            return
        size = self._code.sent_bits if self._code else _BITS * self._modulation.bits_per_symbol
        sent = decisions.llr if decisions.raw is None else decisions.raw
        self._recent = np.concatenate([self._recent, sent[:size] < 0])
        if len(self._recent) >= size:
            found = next(_mappings(self._recent[:size], self._modulation, self._code, self._own), None)
            if found and found.change:
                remedy = "; give --swap-iq" if "swapped" in found.change else ""
                self.finding = f"the bits follow {found.prbs.family} with {found.change}{remedy}"
            self._recent, self._due = self._recent[:0], 2 * self._seen


class Ambiguity:
    """A blind receiver's bits are right only up to the constellation's symmetry. This finds which, for counting.

    If it `may_alternate`, every second bit may be inverted as well.
    """

    def __init__(self, modulation: Modulation, may_alternate: bool = False, own: Loop | None = None) -> None:
        self._own, symmetries = own, [labels for labels, _ in _symmetries(modulation)]
        self._changes = list(itertools.product((False, True)[: 1 + may_alternate], symmetries))
        self._modulation, self._may_alternate, self._alternates = modulation, may_alternate, False
        self._labels: np.ndarray | None = None
        self.finding: str | None = None

    @classmethod
    def of(cls, waveform: Waveform, own: Loop | None = None) -> Self:
        """A decoder leaves only the polarity open, and so do differential steps.

        But a quarter turn or a mirror inverts one rail of OQPSK, and a mirror each step's first bit in pi/4-DQPSK.
        """
        has_turned_steps = waveform.is_differential and waveform.rotations is not None and not waveform.pulse.is_offset
        may_alternate = not waveform.code and (waveform.pulse.rails > 1 or has_turned_steps)
        is_binary = waveform.code or waveform.is_differential
        return cls(Modulation.named("bpsk") if is_binary else waveform.modulation, may_alternate, own)

    def readings(self, bits: np.ndarray) -> list[np.ndarray]:
        """All that the bits of these whole symbols may have been."""
        return [self.reading(bits, number) for number in range(len(self._changes))]

    def reading(self, bits: np.ndarray, number: int) -> np.ndarray:
        alternates, labels = self._changes[number]
        return _relabel(_alternated(bits, 0) if alternates else bits, labels, self._modulation)

    def undone(self, bits: np.ndarray, number: int) -> np.ndarray:
        """The inverse of `reading`."""
        alternates, labels = self._changes[number]
        bits = _relabel(bits, np.argsort(labels), self._modulation)
        return _alternated(bits, 0) if alternates else bits

    def resolved(self, decisions: Decisions, is_following: bool) -> np.ndarray:
        """The bits, as they were sent if that is known."""
        bits, size = (decisions.llr < 0).view(np.uint8), _BITS * self._modulation.bits_per_symbol
        if not is_following or (decisions.place and decisions.place.is_first) or self._labels is None:
            trials = [bits, _alternated(bits, decisions.first_bit)] if self._may_alternate else [bits]
            found = [
                (mapping, trial is not bits)
                for trial in trials
                for mapping in _mappings(trial[-size:], self._modulation, None, self._own)
            ]
            if found:
                (self._labels, prbs, change), self._alternates = min(found, key=lambda each: each[0].prbs.is_complement)
                change = "every second bit inverted" if self._alternates else change or "the bits as they are"
                self.finding = f"counting against {prbs.name}, with {change}"
        bits = _alternated(bits, decisions.first_bit) if self._alternates else bits
        return bits if self._labels is None else _relabel(bits, self._labels, self._modulation)


class _Mapping(NamedTuple):
    labels: np.ndarray
    prbs: Pattern
    change: str


def _mappings(
    sent_bits: np.ndarray, modulation: Modulation, code: BlockCode | None, own: Loop | None
) -> Iterator[_Mapping]:
    """Those under which the equalizer's decisions follow a PRBS. They are of whole symbols, or of one code block."""
    for labels, change in _symmetries(modulation):
        bits = _relabel(sent_bits, labels, modulation)
        if found := find_pattern(_decoded(bits, code) if code else bits, 0, own):
            yield _Mapping(labels, found, change)


def _symmetries(modulation: Modulation) -> Iterator[tuple[np.ndarray, str]]:
    """The labels that undo each turn and mirror of the constellation, and words for it."""
    for is_mirrored in (False, True)[: modulation.dimensions]:
        for angle in modulation.symmetries():
            if (labels := modulation.relabelled(angle, is_mirrored)) is not None:
                turn = f"the constellation turned by {np.degrees(angle):.0f} degrees" if angle else ""
                yield labels, "I and Q swapped" if is_mirrored else turn


def _alternated(bits: np.ndarray, first_bit: int) -> np.ndarray:
    """With those inverted whose numbers are odd."""
    bits = bits.copy()
    bits[(first_bit + 1) % 2 :: 2] ^= 1
    return bits


def _relabel(bits: np.ndarray, labels: np.ndarray, modulation: Modulation) -> np.ndarray:
    width = modulation.bits_per_symbol
    if 8 % width:
        return modulation.labels.astype(np.uint8)[labels].take(modulation.labels_of(bits), axis=0).ravel()
    shifts = np.arange(0, 8, width)  # whole symbols fill a byte, so one look-up serves them all
    table = (labels[np.arange(256)[:, None] >> shifts & len(labels) - 1] << shifts).sum(axis=1).astype(np.uint8)
    return np.unpackbits(table.take(np.packbits(bits)), count=len(bits))


def _decoded(bits: np.ndarray, code: BlockCode) -> np.ndarray:
    llr = 2 - 4 * bits.astype(np.float32)[None]
    return (BlockDecoder(code, 1, 1).add(Equalized(range(len(bits)), llr)).llr < 0).view(np.uint8)
