"""Finds the mode of a signal that does not name it: each code decodes the bits, and encodes them again."""

from collections.abc import Callable, Sequence

import numpy as np

from kalep_receiver.decoding.decoder import MAX_INPUT_LLR, Decoder
from kalep_receiver.interfaces import Equalizers, Mode, TrackedBlock
from kalep_signal.code import RunningCode, encode_rows
from kalep_signal.waveform import Waveform

MOST_BLOCKS = 16

CONVINCING, _PLAUSIBLE = 40.0, 12.0  # a mode's lead in log-likelihood, while more may come and at the end
_WINDOW = 64  # steps
_LLR_LIMIT = 8.0


class Trial:
    def __init__(self, modes: Sequence[Mode], equalizers: Callable[[Waveform], Equalizers]) -> None:
        self._modes, self._equalizers, self.blocks = modes, equalizers, 0
        self.llrs = [np.zeros(mode.skipped_bits, np.float32) for mode in modes]
        self.likelier: Waveform | None = None

    def add(self, block: TrackedBlock | None, bits: int) -> None:
        """The next block, which was tracked as the first mode and has so many bits in that. None is silence."""
        done: dict[object, np.ndarray] = {}  # modes that map bits alike are equalized once
        for number, (waveform, *_) in enumerate(self._modes):
            key = waveform.modulation, None if waveform.rotations is None else waveform.rotations.tobytes()
            done[key] = done[key] if key in done else self._equalized(waveform, block, bits)
            self.llrs[number] = np.concatenate([self.llrs[number], done[key]])
        self.blocks += 1

    def _equalized(self, waveform: Waveform, block: TrackedBlock | None, bits: int) -> np.ndarray:
        tracked = self._modes[0].waveform
        width, tracked_width = waveform.modulation.bits_per_symbol, tracked.modulation.bits_per_symbol
        if block is None:
            return np.zeros(bits // tracked_width * width, np.float32)
        observation = block.observe()
        if waveform.rotations is not None and tracked.rotations is not None:
            rotation = np.complex64(waveform.rotations[0] / tracked.rotations[0])
            is_mirrored = waveform.pulse.rails > 1 and not np.allclose(waveform.rotations, tracked.rotations * rotation)
            rotations = observation.rotations.conj() if is_mirrored else observation.rotations
            observation = observation._replace(rotations=rotations * rotation)
        [llr] = self._equalizers(waveform).own.equalize(observation, block.starts, block.length, None)
        return llr[block.own_bits.start // tracked_width * width :][: bits // tracked_width * width]

    def winner(self, is_final: bool) -> Mode | None:
        """Among the modes that are allowed. If another is clearly better, that is noted as `likelier`."""
        scores = [
            evidence(waveform.code, llr, waveform.modulation.bits_per_symbol)
            for (waveform, *_), llr in zip(self._modes, self.llrs, strict=True)
            if isinstance(waveform.code, RunningCode) and self.blocks
        ]
        if not scores:
            return None
        order = np.argsort(scores)[::-1].tolist()
        allowed = [number for number in order if self._modes[number].is_allowed]
        best, lead = allowed[0], _PLAUSIBLE if is_final else CONVINCING
        if scores[order[0]] > scores[order[1]] + CONVINCING and order[0] != best:
            self.likelier = self._modes[order[0]].waveform
            return self._modes[best]
        # Modes that are not allowed hold up the choice only while it can wait.
        rivals = [number for number in (allowed if is_final or self.blocks == MOST_BLOCKS else order) if number != best]
        return self._modes[best] if all(scores[best] > scores[number] + lead for number in rivals) else None


def evidence(code: RunningCode, llr: np.ndarray, bits_per_symbol: int) -> float:
    """How much likelier the LLRs are under the code than as independent bits, summed over the windows that favour it.

    One symbol again and again belongs to many codes, so each bit of the independent symbols may have any bias.
    """
    llr, outputs = llr.clip(-_LLR_LIMIT, _LLR_LIMIT), len(code.encoder.polynomials)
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
