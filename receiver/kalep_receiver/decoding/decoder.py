"""Soft-in soft-out decoding of a convolutional code."""

import functools
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kalep_receiver.decoding.kernel import decode_windows
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.transposition import paste_windows
from kalep_receiver.lanes.vector import LANES
from kalep_receiver.lanes.windows import cut, even_window, plan_windows
from kalep_signal.checks import check_vector
from kalep_signal.code import BlockCode, Encoder, RunningCode

MAX_INPUT_LLR = 15.0  # in float32

_LEAST_WINDOW, _MOST_WINDOW = 256, 1024  # between these, one block fills the lanes
_MAX_LLR = 50.0


class ConvolutionalCode(Encoder):
    """A rate 1/n feed-forward code of constraint length up to 9, in zero-terminated blocks.

    Polynomials are in textbook order: the top bit taps the newest input. A minus sign inverts that output.

    >>> code = ConvolutionalCode((0o7, 0o5))
    >>> code.encode([1, 0, 1])
    array([1, 1, 1, 0, 0, 0, 1, 0, 1, 1], dtype=uint8)
    >>> code.decode(4.0 - 8.0 * code.encode([1, 0, 1])) < 0
    array([ True, False,  True])
    """

    def decode(self, llr: ArrayLike) -> np.ndarray:
        """The information bits' posterior LLRs, ln P(0)/P(1), from the LLRs of one block's coded bits."""
        values = check_vector("llr", llr, real=True, allow_infinite=True)
        outputs = len(self.polynomials)
        tail = self.constraint_length - 1
        if len(values) % outputs or len(values) < outputs * tail:
            raise ValueError(f"llr must have {outputs} * (information bits + {tail}) entries, not {len(values)}")
        information, _ = Decoder(self, np.float64).odds(values.clip(-_MAX_LLR, _MAX_LLR)[None])
        return np.log(information[0]).astype(np.float32)


class Decoder:
    """Decodes blocks in overlapping windows. In float32, results saturate near 40."""

    def __init__(self, encoder: Encoder, dtype: DTypeLike, threads: int = 1) -> None:
        self.dtype, self.threads = np.dtype(dtype), threads
        self.outputs, self.memory = len(encoder.polynomials), encoder.constraint_length - 1
        self.trellis = _trellis(encoder.polynomials)
        self.catastrophic = _is_catastrophic(encoder.polynomials)
        self.floor = 1e-18 if self.dtype == np.float32 else 1e-150
        self.overlap = 12 * max(self.memory, 1)

    @classmethod
    def for_code(cls, code: BlockCode | RunningCode, threads: int) -> Self:
        decoder = cls(code.encoder, np.float32, threads)
        decoder.overlap *= 1 + (code.information_bits > 0.6 * code.sent_bits)  # a punctured code forgets more slowly
        return decoder

    def odds(self, llr: np.ndarray, is_free: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For rows of coded bits' LLRs, the posterior odds P(0)/P(1) of the information bits and of the coded bits.

        Rows are terminated blocks. With `is_free`, they are cut from a stream, and it says which inputs may not be 0.
        """
        rows = len(llr)
        steps = llr.shape[1] // self.outputs
        tail = self.memory * (is_free is None)
        # A catastrophic code does not forget its state, so a window cannot start in mid-block.
        window = even_window(
            steps, steps if self.catastrophic else min(max(steps // LANES, _LEAST_WINDOW), _MOST_WINDOW)
        )
        size = window + 2 * self.overlap
        states = 2 * len(self.trellis[0])
        kinds = len(self.trellis[1])
        # Beside a terminated block all inputs are 0, and beside a part of a stream they are free.
        outside = self.dtype.type(is_free is not None)
        may_be_one = (np.arange(steps) < steps - tail if is_free is None else is_free).astype(self.dtype)[
            :, None
        ] - outside
        by_step = np.ascontiguousarray(llr).reshape(-1, self.outputs)
        information, coded = np.empty((rows, steps), self.dtype), np.empty(llr.shape, self.dtype)

        def work(part: np.ndarray) -> None:
            plan = plan_windows(workspace.fill_lanes(part), steps, window)
            groups = workspace.groups_for(len(part))
            llrs = cut("coded", by_step, plan.reading(self.overlap), size, self.dtype)
            reading = plan.reading(self.overlap) - steps * plan.row[:, None]
            frees = cut("frees", may_be_one, reading, size, self.dtype).reshape(groups, size, LANES) + outside
            room = (
                workspace.scratch("forward", (size, states), self.dtype),
                workspace.scratch("backward", (2, states), self.dtype),
                workspace.scratch("kinds", (2, kinds), self.dtype),
                workspace.scratch("odds", (2 * self.outputs,), self.dtype),
            )
            inputs = workspace.scratch("input odds", (groups, window), self.dtype)
            outputs = workspace.scratch("output odds", (groups, window, self.outputs), self.dtype)
            decode_windows(llrs, frees, self.trellis, self.overlap, self.floor, room, inputs, outputs)
            paste_windows(inputs, 0, plan.kept[: len(part)], information.reshape(-1))
            paste_windows(outputs, 0, plan.kept[: len(part)] * self.outputs, coded.reshape(-1))

        workspace.run_all(work, workspace.divide(np.arange(rows * -(-steps // window)), 4, self.threads), self.threads)
        return information[:, : steps - tail], coded


@functools.cache
def _trellis(polynomials: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The kinds of each pair's branches, and each kind's bits."""
    length = max(polynomial.bit_length() for polynomial in polynomials)
    branches = range(1 << max(length, 2))
    taps = [int(f"{abs(polynomial):0{length}b}"[::-1], 2) for polynomial in polynomials]
    bits = np.array([[(branch & tap).bit_count() & 1 for tap in (*taps, 1)] for branch in branches], np.uint8)
    bits[:, :-1] ^= np.array(polynomials) < 0
    labels, kinds = np.unique(bits, axis=0, return_inverse=True)
    return np.concatenate(kinds.reshape(2, -1, 2), axis=1), labels


@functools.cache
def _is_catastrophic(polynomials: tuple[int, ...]) -> bool:
    """Whether the polynomials have a common factor over GF(2) other than a delay."""
    common = 0
    for other in map(abs, polynomials):
        while other:
            while common.bit_length() >= other.bit_length():
                common ^= other << (common.bit_length() - other.bit_length())
            common, other = other, common
    return common.bit_count() > 1
