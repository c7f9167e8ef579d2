"""Why bits follow no PRBS, where a mirror or a turn of the constellation would make them."""

import numpy as np

from kalep_receiver.decoding.turbo import TurboLoop
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.metering.prbs_search import find_prbs
from kalep_receiver.results import Decisions
from kalep_signal.code import BlockCode
from kalep_signal.modulation import Modulation

_BITS = 2048


class Diagnosis:
    """It looks at bits that follow nothing, ever more rarely."""

    def __init__(self, modulation: Modulation, code: BlockCode | None) -> None:
        self._modulation, self._code, self._seen, self._due = modulation, code, 0, 0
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
            self.finding = _diagnose(self._recent[:size], self._modulation, self._code)
            self._recent, self._due = self._recent[:0], 2 * self._seen


def _diagnose(sent_bits: np.ndarray, modulation: Modulation, code: BlockCode | None) -> str | None:
    """`sent_bits` are the equalizer's decisions on whole symbols, or with a code on one block."""
    points = modulation.points.astype(complex)
    labels = sent_bits.reshape(-1, modulation.bits_per_symbol) @ (1 << np.arange(modulation.bits_per_symbol)[::-1])
    for is_mirrored in False, True:
        for degrees in range(0, 360, 45):
            restored = (points.conj() if is_mirrored else points) * np.exp(-1j * np.radians(degrees))
            distances = np.abs(restored[:, None] - points)
            if distances.min(axis=1).max() > 1e-3:
                continue
            bits = modulation.labels[distances.argmin(axis=1)[labels]].ravel()
            if not (found := find_prbs(_decoded(bits, code) if code else bits.astype(np.uint8), 0)):
                continue
            if is_mirrored:
                return f"the bits follow PRBS{found.order} with I and Q swapped; give --swap-iq"
            if degrees:
                return f"the bits follow PRBS{found.order} with the constellation turned by {degrees} degrees"
            return None
    return None


def _decoded(bits: np.ndarray, code: BlockCode) -> np.ndarray:
    llr = (2 - 4 * bits).astype(np.float32)[None]
    return (TurboLoop(code, 1, Tuning(threads=1)).run(lambda *_: llr, 1, trust=2).llr[0] < 0).view(np.uint8)
