"""What was sent, for EVM. Decisions flatter a weak signal, so a test pattern or the decoder is asked first."""

import cmath
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from kalep_receiver.decoding.turbo import Decoded
from kalep_receiver.metering.diagnosis import Ambiguity
from kalep_receiver.metering.pattern_search import MIN_BITS, find_pattern, solve_prbs
from kalep_receiver.results import expected_errors
from kalep_signal.code import BlockCode, RunningCode, encode_rows
from kalep_signal.differential import DifferentialDecoder
from kalep_signal.patterns import Loop, Pattern
from kalep_signal.sample_buffer import SampleBuffer
from kalep_signal.waveform import Waveform

_SEARCHED_BITS = 1536
_RAREST_SEARCH = 16  # excerpts, where the data has followed no pattern
_MOST_WRONG = 0.37  # of the bits; three deviations below chance in the fewest that are judged
_WEAK_BER = 0.01  # as the LLRs predict it; with fewer errors, `find_pattern` misses nothing
_MOST_DECODED_BER = 2e-3
_SLIP_SYMBOLS = 32  # to each side, over which the phase of a differential signal is taken to hold


class Axes(NamedTuple):
    """How a blind receiver has turned or mirrored the sender's constellation."""

    turn: complex  # of unit size
    is_mirrored: bool = False

    @classmethod
    def between(cls, sent: np.ndarray, decided: np.ndarray) -> Self:
        direct, mirrored = complex(np.vdot(sent, decided)), complex(sent @ decided)
        return cls(cmath.rect(1, cmath.phase(max(direct, mirrored, key=abs))), abs(mirrored) > abs(direct))

    def image_as_sent(self, image: complex) -> complex:
        turned = image / self.turn**2
        return turned.conjugate() if self.is_mirrored else turned


class Reference(NamedTuple):
    name: str
    points: np.ndarray  # as the receiver's model has them
    axes: Axes | None = None  # if a pattern shows them


class PatternReference:
    """Finds a test pattern in the decisions on an uncoded signal, and follows it from excerpt to excerpt."""

    def __init__(self, waveform: Waveform, own: Loop | None, is_blind: bool) -> None:
        self._waveform, self._own = waveform, own
        self._ambiguity = Ambiguity.of(waveform) if is_blind else None
        self._latest: tuple[Pattern, int] | None = None
        self._failures = 0

    def of(self, llr: np.ndarray, first_bit: int) -> Reference | None:
        waveform, modulation = self._waveform, self._waveform.modulation
        data = DifferentialDecoder(waveform, False).process(llr, first_bit) if waveform.is_differential else llr
        bits = (data < 0).view(np.uint8)
        for pattern, reading in self._candidates(data, first_bit):
            read = self._ambiguity.reading(bits, reading) if self._ambiguity else bits
            if (sent := _followed(read, pattern, first_bit)) is not None:
                break
        else:
            return None
        self._latest, self._failures = (pattern, reading), 0
        as_decided = self._ambiguity.undone(sent, reading) if self._ambiguity else sent
        if waveform.is_differential:
            return Reference("pattern", self._stepped(llr, bits, as_decided))
        points = modulation.modulate(as_decided)
        return Reference("pattern", points, self._axes(modulation.modulate(sent), points) if self._ambiguity else None)

    def _axes(self, sent: np.ndarray, decided: np.ndarray) -> Axes:
        """A quarter turn inverts one rail of OQPSK. A mirror looks like that and a delay, so none is assumed."""
        if self._waveform.pulse.rails == 1:
            return Axes.between(sent, decided)
        return Axes(1j if (sent[::2] @ decided[::2]) * (sent[1::2] @ decided[1::2]) < 0 else 1)

    def _candidates(self, llr: np.ndarray, first_bit: int) -> Iterator[tuple[Pattern, int]]:
        """Each with the number of the `Ambiguity`'s reading. Data that follows none is searched ever more rarely."""
        if len(llr) < MIN_BITS:
            return
        if self._latest:
            yield self._latest
        self._failures += 1
        if self._failures.bit_count() > 1 and self._failures % _RAREST_SEARCH:
            return
        width = self._waveform.modulation.bits_per_symbol
        bits = (llr[: _SEARCHED_BITS // width * width] < 0).view(np.uint8)
        readings = enumerate(self._ambiguity.readings(bits) if self._ambiguity else [bits])
        found = [
            (pattern, number) for number, each in readings if (pattern := find_pattern(each, first_bit, self._own))
        ]
        yield from sorted(found, key=lambda each: each[0].is_complement)
        is_weak = expected_errors(llr) > _WEAK_BER * len(llr)
        if is_weak and not self._own and (solved := solve_prbs(llr, first_bit)):
            yield solved, 0

    def _stepped(self, llr: np.ndarray, decided: np.ndarray, sent: np.ndarray) -> np.ndarray:
        """The points for sent steps. Most decisions are right, so those around each settle its phase."""
        modulation = self._waveform.modulation
        count, steps = len(modulation.points), [modulation.labels_of(each).astype(int) for each in (sent, decided)]
        turns = np.cumsum((steps[0] ^ steps[0] >> 1) - (steps[1] ^ steps[1] >> 1)) % count
        votes = [np.convolve(turns == turn, np.ones(2 * _SLIP_SYMBOLS + 1), "same") for turn in range(count)]
        phasors = np.exp(2j * np.pi * np.arange(count) / count).astype(np.complex64)
        return modulation.modulate(llr < 0) * phasors[(turns - np.argmax(votes, axis=0)) % count]


def _followed(bits: np.ndarray, pattern: Pattern, first_bit: int) -> np.ndarray | None:
    """The pattern's bits, if these follow it. Where they stop doing so, as after a slip, they stay as they are."""
    sent, edges = pattern.bits(first_bit, len(bits)), np.arange(0, len(bits) - MIN_BITS + 1, MIN_BITS)
    sizes = np.diff(edges, append=len(bits))
    shares = np.add.reduceat(bits != sent, edges, dtype=int) / sizes
    if (usual := np.sort(shares)[len(shares) // 2]) > _MOST_WRONG:
        return None
    is_stray = shares > max((0.5 + usual) / 2, usual + 4 * (usual * (1 - usual) / MIN_BITS) ** 0.5)
    return np.where(np.repeat(np.convolve(is_stray, np.ones(3))[1:-1] > 0, sizes), bits, sent)


class DecoderReference:
    """Encodes the decoder's bits again. A code without end gives them only some blocks later."""

    def __init__(self, code: BlockCode | RunningCode) -> None:
        self._code, self._llr = code, SampleBuffer()

    def add(self, decoded: Decoded) -> None:
        if decoded.offset != self._llr.end or not len(self._llr):
            self._llr = SampleBuffer(decoded.offset)
        self._llr.append(decoded.llr)

    def keep_only_for(self, bits: range | None) -> None:
        """And for later ones."""
        self._llr.drop_before(self._needed(bits).start if bits else self._llr.end)

    def has(self, bits: range) -> bool:
        return len(self._llr) > 0 and self._needed(bits).stop <= self._llr.end

    def sent(self, bits: range) -> np.ndarray | None:
        """These sent bits, if the decoder is sure enough of them."""
        code, needed = self._code, self._needed(bits)
        llr = self._llr.between(needed.start, needed.stop)
        early = llr[: max(-needed.start, 0)]
        early[early == 0] = np.inf  # an encoder starts from zeros
        if expected_errors(llr) > _MOST_DECODED_BER * len(llr):
            return None
        information, first = (llr < 0).view(np.uint8), needed.start // code.information_bits
        if isinstance(code, BlockCode):
            return code.encode(information)[bits.start - first * code.sent_bits :][: len(bits)]
        sources, steps = self._steps(code, bits)
        periods, places = np.divmod(np.arange(steps.start, steps.stop), code.steps)
        inputs = information.take(periods * code.information_bits + places - needed.start, mode="clip")
        coded = encode_rows(code.encoder, (inputs * (places < code.information_bits))[None])[0]
        return coded[sources - steps.start * len(code.encoder.polynomials)]

    @staticmethod
    def _steps(code: RunningCode, bits: range) -> tuple[np.ndarray, range]:
        """The coded bits that these sent ones are, and the encoder's steps on whose input they depend."""
        sources, outputs = code.sources_of(bits.start, bits.stop), len(code.encoder.polynomials)
        first = int(sources.min()) // outputs - code.encoder.constraint_length + 1
        return sources, range(first, int(sources.max()) // outputs + 1)

    def _needed(self, bits: range) -> range:
        """The information bits on which these sent bits depend."""
        code, size = self._code, self._code.information_bits
        if isinstance(code, BlockCode):
            return range(bits.start // code.sent_bits * size, -(-bits.stop // code.sent_bits) * size)
        _, steps = self._steps(code, bits)
        return range(*(step // code.steps * size + min(step % code.steps, size) for step in (steps.start, steps.stop)))
