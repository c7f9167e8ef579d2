"""Finds the mode of a transmission that does not name it: each code decodes the bits, and encodes them again."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from kalep_receiver.decoding.decoder import MAX_INPUT_LLR, Decoder
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation.deciding import Decider
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.synchronization.synchronizer import Sighting
from kalep_signal.code import RunningCode, encode_rows
from kalep_signal.waveform import Waveform

_HELD_PIECES = 16
_WINDOW = 64  # steps
_TRUST = 8.0


class Trial:
    def __init__(self, modes: Sequence[Waveform], threads: int | None) -> None:
        self._modes, tuning = modes, Tuning("ep", threads=threads, for_decoder=True)
        self._deciders = {mode.modulation: Decider(mode.modulation, tuning) for mode in modes}
        self._held: deque[tuple[Sighting, dict[object, np.ndarray]]] = deque(maxlen=_HELD_PIECES)

    @property
    def start(self) -> Sighting | None:
        """That of the oldest piece that it holds, from which the transmission can be received."""
        return self._held[0][0] if self._held else None

    def add(self, start: Sighting, segment: Segment | None, symbols: range, data_symbols: int) -> None:
        """A piece: these symbols of the segment, or with no segment, nothing."""
        llrs: dict[object, np.ndarray] = {
            modulation: decider.decide(segment, symbols.start, symbols.stop)
            if segment
            else np.zeros(data_symbols * modulation.bits_per_symbol, np.float32)
            for modulation, decider in self._deciders.items()
        }
        self._held.append((start, llrs))

    def winner(self, lead: float) -> Waveform | None:
        """The mode whose log-likelihood has this lead, if one has."""
        scores = [
            evidence(
                mode.code,
                np.concatenate([llrs[mode.modulation] for _, llrs in self._held]),
                mode.modulation.bits_per_symbol,
            )
            for mode in self._modes
            if isinstance(mode.code, RunningCode)
        ]
        second, best = np.argsort(scores)[-2:]
        return self._modes[best] if scores[best] > scores[second] + lead else None


def evidence(code: RunningCode, llr: np.ndarray, bits_per_symbol: int) -> float:
    """How much likelier the LLRs are under the code than as independent bits, summed over the windows that favour it.

    One symbol again and again belongs to many codes, so each bit of the independent symbols may have any bias.
    """
    llr, outputs = llr.clip(-_TRUST, _TRUST), len(code.encoder.polynomials)
    sources = code.sources_of(0, len(llr))
    sources -= sources.min() // outputs * outputs
    steps = int(sources.max()) // outputs + 1
    coded = np.bincount(sources, llr, steps * outputs).astype(np.float32).clip(-MAX_INPUT_LLR, MAX_INPUT_LLR)
    odds, _ = Decoder.for_code(code, 1).odds(coded[None], np.ones(steps, bool))
    signs = 1.0 - 2 * encode_rows(code.encoder, (odds < 1).view(np.uint8))[0, sources]
    means = np.tanh(llr / 2)
    windows = sources // (outputs * _WINDOW)
    kinds = windows * bits_per_symbol + np.arange(len(llr)) % bits_per_symbol
    biases = np.bincount(kinds, means) / (np.bincount(kinds, np.abs(means)) + 1e-9)
    scores = np.bincount(windows, np.log1p(means * signs) - np.log1p(means * biases[kinds])) - _WINDOW * np.log(2)
    return float(scores.clip(0).sum())
