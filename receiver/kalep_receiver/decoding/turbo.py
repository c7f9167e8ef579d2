"""Turbo equalization: the equalizer and the decoder take turns, and pass each other only extrinsic LLRs."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kalep_receiver.decoding.decoder import MAX_INPUT_LLR, Decoder
from kalep_receiver.equalization.equalizer import KnownChannelStream
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.windows import even_window
from kalep_signal.channel import Channel
from kalep_signal.code import BlockCode
from kalep_signal.modulation import Modulation

Equalize = Callable[[np.ndarray, np.ndarray | None], np.ndarray]  # from block numbers and their priors, their LLRs

DEFAULT_ITERATIONS = 8
_ALPHAS = (0.9, 0.9)
MAX_PRIOR_LLR = 20.0
SETTLED_LLR = 18.0
_BLOCKS_AT_ONCE = 32


class Decoded(NamedTuple):
    """A row for each block."""

    llr: np.ndarray  # of the information bits
    raw: np.ndarray  # of the sent bits, from the equalizer's first pass
    iterations: np.ndarray


def turbo_tuning(tuning: Tuning) -> Tuning:
    """With a decoder to lean on, two strong sweeps do best."""
    return dataclasses.replace(tuning, alphas=_ALPHAS if tuning.alphas is None else tuning.alphas, for_decoder=True)


def trust_in(dfe_loss_db: float, algorithm: str) -> float:
    """The largest equalizer LLR that the decoder believes.

    Under strong interference, algorithms that commit to decisions are sometimes sure and wrong. Unclipped, those
    LLRs lock errors in, and more iterations make matters worse.
    """
    return 10.0 if algorithm in ("lmmse", "bcjr", "beam") else float(np.interp(dfe_loss_db, [1.0, 2.0], [10.0, 4.0]))


class TurboLoop:
    """A block is done once all its bits are sure, or an iteration changes none of its decisions."""

    def __init__(self, code: BlockCode, iterations: int, tuning: Tuning) -> None:
        self.code, self.iterations = code, iterations
        self._decoder = Decoder.for_code(code, tuning.threads or workspace.available_threads())
        counts = np.bincount(code.sources, minlength=code.coded_bits)[: code.coded_bits]
        order, firsts = np.argsort(code.sources, kind="stable"), np.cumsum(counts) - counts
        self._copies = [(order.take(firsts + n, mode="clip"), counts > n) for n in range(counts.max())]
        self._is_plain = bool((counts == 1).all())

    def run(self, equalize: Equalize, blocks: int, trust: float) -> Decoded:
        code = self.code
        result = Decoded(
            np.empty((blocks, code.information_bits), np.float32),
            np.empty((blocks, code.sent_bits), np.float32),
            np.zeros(blocks, int),
        )
        for first in range(0, blocks, _BLOCKS_AT_ONCE):
            self._iterate(equalize, np.arange(first, min(first + _BLOCKS_AT_ONCE, blocks)), trust, result)
        return result

    def _iterate(self, equalize: Equalize, active: np.ndarray, trust: float, result: Decoded) -> None:
        prior = None
        for iteration in range(1, self.iterations + 1):
            sent = equalize(active, prior)
            if prior is None:
                result.raw[active] = sent
            sent = sent.clip(-trust, trust)
            totals = self._gather(sent)
            coded = totals if self._is_plain else totals.clip(-MAX_INPUT_LLR, MAX_INPUT_LLR)
            information_odds, coded_odds = self._decoder.odds(coded)
            information = np.log(information_odds)
            unsettled = np.abs(information).min(axis=1) < SETTLED_LLR
            if prior is not None:
                unsettled &= ((information < 0) != (result.llr[active] < 0)).any(axis=1)
            result.llr[active], result.iterations[active] = information, iteration
            active = active[unsettled]
            if not len(active):
                return
            # The last column is that of the padding.
            beliefs = np.full((len(active), self.code.coded_bits + 1), 2 * MAX_PRIOR_LLR, np.float32)
            np.log(coded_odds[unsettled], out=beliefs[:, :-1])
            if not self._is_plain:
                beliefs[:, :-1] += (totals - coded)[unsettled]
            prior = (beliefs.take(self.code.sources, axis=1) - sent[unsettled]).clip(-MAX_PRIOR_LLR, MAX_PRIOR_LLR)

    def _gather(self, sent: np.ndarray) -> np.ndarray:
        """For each coded bit, the sum over its copies."""
        if self._is_plain:
            return sent.take(self._copies[0][0], axis=1)
        return np.sum([sent.take(places, axis=1) * exists for places, exists in self._copies], axis=0)


class TurboStream(KnownChannelStream):
    """Decodes back-to-back blocks, the first of which starts at sample 0. Each is decoded on its own."""

    def __init__(
        self,
        channel: Channel,
        noise_var: float,
        modulation: Modulation,
        tuning: Tuning,
        code: BlockCode,
        iterations: int = DEFAULT_ITERATIONS,
        rotations: np.ndarray | None = None,
    ) -> None:
        self.block_symbols = code.sent_bits // modulation.bits_per_symbol
        super().__init__(channel, noise_var, modulation, turbo_tuning(tuning), rotations)
        self._loop = TurboLoop(code, iterations, tuning)
        self._trust = trust_in(self.detector.structure.dfe_loss_db, tuning.algorithm)

    def reset(self, position: int = 0) -> None:
        super().reset(position)
        self.position += -position % self.block_symbols

    def process(self, chunk: np.ndarray) -> Decoded:
        self.store(chunk)
        return self._decode(self.buffer.end - self.detector.after)

    def flush(self, cut_off: bool = False) -> Decoded:
        """Decode the blocks that are whole, and drop the rest. The code makes up for an end that was `cut_off`."""
        decoded = self._decode(self.buffer.end)
        self.reset()
        return decoded

    def _decode(self, end: int) -> Decoded:
        length = self.block_symbols
        starts = np.arange(self.position, end - length + 1, length)
        window = even_window(length, self.detector.window)
        decoded = self._loop.run(
            lambda blocks, prior: self.detect(starts[blocks], length, prior, window), len(starts), self._trust
        )
        self.advance(len(starts) * length)
        return decoded
