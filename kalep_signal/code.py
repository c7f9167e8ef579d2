"""Convolutional encoding, and the interleaved blocks of a coded link."""

import functools
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from kalep_signal.checks import check_bits, check_choice

MAX_CONSTRAINT_LENGTH = 9
MAX_OUTPUTS = 16
NAMED_CODES = {"k7": (0o171, 0o133), "ccsds": (0o171, -0o133)}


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


@dataclass(frozen=True)
class BlockCode:
    """Terminated blocks of `information_bits`, padded with zeros to `sent_bits` and then interleaved."""

    encoder: Encoder
    information_bits: int
    sent_bits: int
    seed: int = 0

    @classmethod
    def holding(cls, encoder: Encoder, information_bits: int, bits_per_symbol: int, seed: int = 0) -> Self:
        """Blocks that end on a whole symbol."""
        coded = (information_bits + encoder.constraint_length - 1) * len(encoder.polynomials)
        return cls(encoder, information_bits, coded + -coded % bits_per_symbol, seed)

    @classmethod
    def filling(cls, encoder: Encoder, sent_bits: int, seed: int = 0) -> Self:
        """The longest blocks that fit."""
        information_bits = sent_bits // len(encoder.polynomials) - encoder.constraint_length + 1
        if information_bits < 1:
            raise ValueError(f"a frame of {sent_bits} data bits is too short to hold a block of this code")
        return cls(encoder, information_bits, sent_bits, seed)

    @property
    def coded_bits(self) -> int:
        return (self.information_bits + self.encoder.constraint_length - 1) * len(self.encoder.polynomials)

    @functools.cached_property
    def permutation(self) -> np.ndarray:
        """Sent bit i is coded bit `permutation[i]`. NumPy keeps PCG64's raw output the same in all its releases."""
        return np.argsort(np.random.PCG64(self.seed).random_raw(self.sent_bits), kind="stable")

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """The bits to send for a whole number of blocks."""
        coded = encode_rows(self.encoder, bits.reshape(-1, self.information_bits))
        padded = np.pad(coded, ((0, 0), (0, self.sent_bits - self.coded_bits)))
        return padded.take(self.permutation, axis=1).ravel()
