"""Code blocks that stand alone, and bits with no code."""

import functools

import numpy as np

from kalep_receiver.decoding.decoder import Decoder
from kalep_receiver.decoding.fit import Fit, FitTest
from kalep_receiver.decoding.turbo import Decoded, Equalized, Trellis, iterate
from kalep_signal.code import BlockCode

_BLOCKS_AT_ONCE = 32


class NoDecoder:
    def add(self, block: Equalized) -> Decoded | None:
        return Decoded(block.bits.start, block.llr.ravel())

    def flush(self) -> None:
        return None


class BlockDecoder(NoDecoder):
    def __init__(self, code: BlockCode, iterations: int, threads: int) -> None:
        self._code, self._iterations = code, iterations
        self._trellis = Trellis(Decoder.for_code(code, threads), code.sources, code.coded_bits)
        self._is_free = np.arange(code.coded_bits // len(code.encoder.polynomials)) < code.information_bits

    def add(self, block: Equalized) -> Decoded:
        def again(first: int, rows: np.ndarray, priors: np.ndarray) -> np.ndarray:
            assert block.again
            return block.again(first + rows, priors).clip(-block.limit, block.limit)

        code, raw = self._code, block.llr.reshape(-1, self._code.sent_bits)
        sent, results = raw.clip(-block.limit, block.limit), []
        offset, fit = block.bits.start // code.sent_bits * code.information_bits, Fit()
        for first in range(0, len(raw), _BLOCKS_AT_ONCE):
            some = sent[first : first + _BLOCKS_AT_ONCE]
            test = FitTest(len(some), self._is_free, self._trellis.decoder.outputs)
            results.append(iterate(self._trellis, some, functools.partial(again, first), self._iterations, test))
            misfits, fitting = test.result(self._is_free, offset + first * code.information_bits)
            fit = Fit(fit.misfits + misfits, fit.fitting + fitting)
        llr, iterations = map(np.concatenate, zip(*results, strict=True))
        return Decoded(offset, llr.ravel(), raw.ravel(), iterations, fit=fit, sample=raw[0])


def fits_code(code: BlockCode, raw: np.ndarray, llr: np.ndarray | None = None) -> bool:
    """Whether the first pass agrees with the decoder's `llr` far better than it could on noise; or without it, may.

    Later passes would not tell, because a model that has learned from the decoder agrees with it in any case.
    """
    means = np.tanh(raw.ravel().clip(-8, 8) / 2)
    agreements = np.abs(means) if llr is None else means * (1 - 2.0 * code.encode(llr < 0))
    return bool(np.log1p(agreements).sum() > 0.8 * np.log(2) * raw.size / code.sent_bits * code.information_bits + 10)
