"""Convolutional encoding, in blocks or without end."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from kalep_signal.checks import check_bits, check_choice
from kalep_signal.interleaving import Arrangement

MAX_CONSTRAINT_LENGTH = 9
MAX_OUTPUTS = 16
NAMED_CODES = {"k7": (0o171, 0o133), "ccsds": (0o171, -0o133)}

_PLAIN = Arrangement()


@dataclass(frozen=True, init=False)
class Encoder:
    """A rate 1/n feed-forward code. A polynomial's top bit taps the newest input; a minus sign inverts its output."""

    polynomials: tuple[int, ...]

    def __init__(self, polynomials: Sequence[int]) -> None:
        values = tuple(polynomials) if isinstance(polynomials, Sequence | np.ndarray) else ()
        largest = (1 << MAX_CONSTRAINT_LENGTH) - 1
        valid = all(isinstance(value, numbers.Integral) and 0 < abs(int(value)) <= largest for value in values)
        if not valid or not 1 <= len(values) <= MAX_OUTPUTS:
            raise ValueError(
                f"polynomials must be 1 to {MAX_OUTPUTS} whole numbers from 0o1 to {largest:#o} (constraint length "
                f"up to {MAX_CONSTRAINT_LENGTH}), written in octal as in (0o171, 0o133), not {polynomials!r}"
            )
        object.__setattr__(self, "polynomials", tuple(map(int, values)))

    @classmethod
    def named(cls, name: str) -> Self:
        """`k7` is (171, 133). `ccsds` is the same with the second output inverted."""
        return cls(NAMED_CODES[check_choice("code", name, NAMED_CODES)])

    @property
    def constraint_length(self) -> int:
        return max(polynomial.bit_length() for polynomial in self.polynomials)

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """n coded bits for each bit, and for each of the K - 1 zeros that end the block."""
        return encode_rows(self, check_bits("bits", bits)[None])[0]


class CcsdsEncoder(Encoder):
    """The code as CCSDS 131.0-B names it, which inverts its second output only where nothing is punctured."""

    def __init__(self) -> None:
        super().__init__(NAMED_CODES["ccsds"])

    def punctured_by(self, pattern: str) -> Encoder:
        return Encoder(NAMED_CODES["k7" if "0" in pattern else "ccsds"])


def encode_rows(encoder: Encoder, bits: np.ndarray) -> np.ndarray:
    (rows, count), memory = bits.shape, encoder.constraint_length - 1
    outputs = []
    for polynomial in encoder.polynomials:
        output = np.full((rows, count + memory), polynomial < 0, np.uint8)
        for delay in range(memory + 1):
            if abs(polynomial) >> (memory - delay) & 1:
                output[:, delay : delay + count] ^= bits
        outputs.append(output)
    return np.stack(outputs, axis=-1).reshape(rows, (count + memory) * len(outputs))


@dataclass(frozen=True, eq=False)
class BlockCode:
    """Terminated blocks. Sent bit i is coded bit `sources[i]`; beyond the coded bits, it is a zero that pads."""

    encoder: Encoder
    information_bits: int
    sources: np.ndarray

    @classmethod
    def holding(cls, encoder: Encoder, information_bits: int, bits_per_symbol: int, how: Arrangement = _PLAIN) -> Self:
        """Blocks that end on a whole symbol."""
        count = len(how.kept(information_bits + encoder.constraint_length - 1, len(encoder.polynomials)))
        return cls._padded(
            encoder, information_bits, count + -count % math.lcm(bits_per_symbol, how.interleaver.size), how
        )

    @classmethod
    def filling(cls, encoder: Encoder, sent_bits: int, how: Arrangement = _PLAIN) -> Self:
        """The longest blocks that fit."""
        outputs = len(encoder.polynomials)
        _check_multiple(sent_bits, how.interleaver.size)
        group_steps, group_bits = how.group(outputs)
        steps = int(how.kept((sent_bits // group_bits + 1) * group_steps, outputs)[sent_bits]) // outputs
        if steps < encoder.constraint_length:
            raise ValueError(f"a frame of {sent_bits} data bits is too short to hold a block of this code")
        return cls._padded(encoder, steps - encoder.constraint_length + 1, sent_bits, how)

    @classmethod
    def _padded(cls, encoder: Encoder, information_bits: int, sent_bits: int, how: Arrangement) -> Self:
        steps, outputs = information_bits + encoder.constraint_length - 1, len(encoder.polynomials)
        how.group(outputs)
        kept = how.kept(steps, outputs)
        padded = np.pad(kept, (0, sent_bits - len(kept)), constant_values=steps * outputs)
        return cls(encoder, information_bits, padded[how.interleaver.order(sent_bits)])

    @property
    def sent_bits(self) -> int:
        return len(self.sources)

    @property
    def coded_bits(self) -> int:
        return (self.information_bits + self.encoder.constraint_length - 1) * len(self.encoder.polynomials)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """The bits to send for a whole number of blocks."""
        coded = encode_rows(self.encoder, bits.reshape(-1, self.information_bits))
        return np.hstack([coded, np.zeros((len(coded), 1), np.uint8)]).take(self.sources, axis=1).ravel()


@dataclass(frozen=True, eq=False)
class RunningCode:
    """A code without end, described by one *period* of `steps`, of which the last `tail` take in zeros.

    Sent bit i of a period is its coded bit `sources[i]`. One below 0 is of an earlier period.
    """

    encoder: Encoder
    steps: int
    sources: np.ndarray
    tail: int = 0

    @classmethod
    def filling(cls, encoder: Encoder, sent_bits: int, how: Arrangement = _PLAIN, tail: int = 0) -> Self:
        outputs = len(encoder.polynomials)
        group_steps, group_bits = how.group(outputs)
        _check_multiple(sent_bits, math.lcm(group_bits, how.interleaver.size))
        if (steps := sent_bits // group_bits * group_steps) <= tail:
            raise ValueError(f"a frame of {sent_bits} data bits is too short to hold a block of this code")
        periods, places = np.divmod(how.interleaver.order(sent_bits), sent_bits)
        return cls(encoder, steps, how.kept(steps, outputs)[places] + periods * steps * outputs, tail)

    @classmethod
    def holding(cls, encoder: Encoder, information_bits: int, bits_per_symbol: int, how: Arrangement) -> Self:
        """With the shortest period that has at least this many bits."""
        group_steps, group_bits = how.group(len(encoder.polynomials))
        count = -(-information_bits // group_steps) * group_bits
        return cls.filling(encoder, count + -count % math.lcm(bits_per_symbol, group_bits, how.interleaver.size), how)

    @property
    def information_bits(self) -> int:
        return self.steps - self.tail

    @property
    def sent_bits(self) -> int:
        return len(self.sources)

    @property
    def coded_bits(self) -> int:
        return self.steps * len(self.encoder.polynomials)

    @property
    def delay(self) -> int:
        """In periods: how long the interleaver may hold a bit back."""
        return -(int(self.sources.min()) // self.coded_bits)

    def sources_of(self, start: int, stop: int) -> np.ndarray:
        """For these sent bits of the stream, its coded bits."""
        periods = np.arange(start // self.sent_bits, -(-stop // self.sent_bits))
        return (periods[:, None] * self.coded_bits + self.sources).ravel()[start % self.sent_bits :][: stop - start]


class RunningEncoder:
    def __init__(self, code: RunningCode) -> None:
        self._code = code
        self._past = np.zeros(code.delay * code.steps + code.encoder.constraint_length - 1, np.uint8)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """The bits to send for the next whole periods."""
        code, held = self._code, len(self._past)
        rows = np.pad(bits.reshape(-1, code.information_bits), ((0, 0), (0, code.tail)))
        inputs = np.concatenate([self._past, rows.ravel()])
        self._past = inputs[len(inputs) - held :]
        sources = code.sources_of(0, len(rows) * code.sent_bits) + held * len(code.encoder.polynomials)
        return encode_rows(code.encoder, inputs[None])[0, sources]


def _check_multiple(sent_bits: int, size: int) -> None:
    if sent_bits % size:
        raise ValueError(
            f"for this interleaver and code, a frame needs a multiple of {size} data bits, not {sent_bits}"
        )
