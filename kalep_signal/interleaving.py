"""The order in which coded bits are sent: puncturing, repetition and interleavers."""

import re
from dataclasses import dataclass, field
from typing import Self

import numpy as np

# Which coded bits are kept. These are the patterns of CCSDS and DVB for a code with two outputs.
PUNCTURES = {"2/3": "1101", "3/4": "110110", "5/6": "1101100110", "7/8": "11010101100110"}
MAX_INTERLEAVED_BITS = 1 << 22

_SIZES = {"random": (0,), "none": (0,), "block": (2,), "diagonal": (4,), "convolutional": (2, 3)}


@dataclass(frozen=True)
class Interleaver:
    """
    >>> Interleaver.parse("block:2,3").order(6).tolist(), Interleaver.parse("convolutional:2,1").order(4).tolist()
    ([0, 3, 1, 4, 2, 5], [0, -1, 2, 1])
    """

    kind: str = "random"
    sizes: tuple[int, ...] = ()
    seed: int = 0

    @classmethod
    def parse(cls, text: str, seed: int = 0) -> Self:
        kind, *sizes = re.split(r"[:,x\s]+", text.strip().lower())
        if len(sizes) not in _SIZES.get(kind, ()) or not all(re.fullmatch(r"[0-9]{1,7}", size) for size in sizes):
            raise ValueError(
                "must be random, none, block:ROWS,COLUMNS, diagonal:ROWS,COLUMNS,ROW_STEP,COLUMN_STEP or "
                f"convolutional:ROWS,DELAY[,ROW_STEP], not {text!r:.60}"
            )
        interleaver = cls(kind, tuple(map(int, sizes)), seed)
        if sizes:
            rows, columns, row_step, *_ = *interleaver.sizes, 1
            if not 1 <= rows * columns * (rows if interleaver.runs_on else 1) <= MAX_INTERLEAVED_BITS:
                raise ValueError(f"must hold 1 to {MAX_INTERLEAVED_BITS} bits, which {text!r:.60} does not")
            if np.gcd(rows, row_step) != 1:
                raise ValueError(f"must have a row step with no factor in common with its rows, not {text!r:.60}")
        return interleaver

    def __str__(self) -> str:
        return f"{self.kind}:{','.join(map(str, self.sizes))}".removesuffix(":")

    @property
    def runs_on(self) -> bool:
        return self.kind == "convolutional"

    @property
    def size(self) -> int:
        """It takes a multiple of this many bits."""
        return self.sizes[0] * (1 if self.runs_on else self.sizes[1]) if self.sizes else 1

    def order(self, count: int) -> np.ndarray:
        """For each place, which bit is sent there. One below 0 is from the bits before these."""
        if self.kind == "random":  # NumPy keeps PCG64's raw output the same in all its releases
            return np.argsort(np.random.PCG64(self.seed).random_raw(count), kind="stable")
        if self.kind == "none":
            return np.arange(count)
        rows, columns, row_step, column_step, *_ = *self.sizes, 1, 0
        column, row = np.divmod(np.arange(count), rows)
        entered = row * pow(row_step, -1, rows) % rows  # as which of a column's bits
        if self.runs_on:
            return (column - row * columns) * rows + entered
        first = column // columns * self.size
        if self.kind == "block":
            return first + row * columns + column % columns
        return first + (column - column_step * row) % columns * rows + entered


@dataclass(frozen=True)
class Arrangement:
    """Coded bits are punctured, then what is left of each step's is repeated as a group, then all are interleaved."""

    puncture: str = "1"
    repeat: int = 1
    interleaver: Interleaver = field(default_factory=Interleaver)

    def kept(self, steps: int, outputs: int) -> np.ndarray:
        """The coded bits of this many steps of an encoder, before the interleaver."""
        coded = np.tile(np.arange(steps * outputs).reshape(steps, outputs), self.repeat).ravel()
        return coded[np.array([each == "1" for each in self.puncture])[coded % len(self.puncture)]]

    def group(self, outputs: int) -> tuple[int, int]:
        """After how many steps the puncturing starts again, and how many bits they give."""
        steps = int(np.lcm(len(self.puncture), outputs)) // outputs
        if (bits := len(self.kept(steps, outputs))) < steps * self.repeat:
            raise ValueError("--puncture leaves fewer bits than the encoder takes in")
        return steps, bits
