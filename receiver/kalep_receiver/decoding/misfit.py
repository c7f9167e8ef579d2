"""Says when a signal does not follow the code that the receiver was given, and which settings it may follow."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from kalep_receiver.decoding.fit import Fit
from kalep_receiver.decoding.trial import CONVINCING, Trial, evidence
from kalep_receiver.decoding.turbo import Decoded
from kalep_signal.code import BlockCode, RunningCode
from kalep_signal.waveform import Waveform

Rivals = Callable[[], Iterable[tuple[str, BlockCode | RunningCode]]]  # other codes, each with the flags that give it

_LEAST_WINDOWS = 4
_MOST = 3  # times as many windows misfit as fit; where fewer do, the signal is at fault
_SAMPLE_BITS = 1 << 14
_LEAST_BLOCKS = 2  # of a trial that fails, since a shorter lock may be on noise


class MisfitWatch:
    def __init__(self, rivals: Rivals) -> None:
        self._rivals = rivals
        self.restart()

    def restart(self) -> None:
        self._misfits = self._fitting = 0
        self._advice: str | None = None
        self._has_met_other_mode = False

    @property
    def advice(self) -> str | None:
        """Once most of what was received does not fit."""
        return self._advice if self._has_met_other_mode or self._misfits > _MOST * self._fitting else None

    def begin(self, waveform: Waveform, likelier: Waveform | None) -> None:
        """A signal is received as this waveform, though a trial may have found that it has a `likelier` mode."""
        self._waveform, self._is_other_mode = waveform, likelier is not None
        self._sample: np.ndarray | None = None
        if likelier and likelier.mode:
            self._has_met_other_mode = True
            flags = "--bit-rate {} --interleave {}".format(*likelier.mode)
            self._advice = f"the signal does not fit {waveform.name}; give {flags}, or leave both out"

    def checked(self, decoded: Decoded | None) -> Decoded | None:
        """In the wrong mode, no bit is to be believed."""
        if decoded is None:
            return None
        if self._is_other_mode:
            return decoded._replace(fit=Fit((range(decoded.offset, decoded.offset + len(decoded.llr)),)))
        self._sample = decoded.sample if self._sample is None else self._sample
        if self._sample is not None:
            self._count(len(decoded.fit.misfits), decoded.fit.fitting, [self._sample])
        return decoded

    def fail(self, trial: Trial) -> None:
        """Of a signal with no known symbols, in which no turn of the constellation follows the code."""
        if trial.blocks >= _LEAST_BLOCKS and not self._waveform.frame:
            self._count(_LEAST_WINDOWS, 0, trial.llrs)

    def _count(self, misfits: int, fitting: int, samples: Sequence[np.ndarray]) -> None:
        self._misfits, self._fitting = self._misfits + misfits, self._fitting + fitting
        if not self._advice and self._misfits >= max(_LEAST_WINDOWS, _MOST * self._fitting + 1):
            self._advice = f"the signal does not fit {self._waveform.name or 'the code'}; {self._remedy(samples)}"

    def _remedy(self, samples: Sequence[np.ndarray]) -> str:
        if self._waveform.mode:
            return "it is too weak or distorted, or has another --bit-rate or --interleave"
        assert self._waveform.code
        remedy = "it is too weak, or has another --code, --puncture, --interleaver, --modulation or length of block"
        best = self._evidence(self._waveform.code, samples)
        for flags, code in self._rivals():
            if (score := self._evidence(code, samples)) > best + CONVINCING:
                remedy, best = f"it fits with {flags}", score
        return remedy

    def _evidence(self, code: BlockCode | RunningCode, samples: Sequence[np.ndarray]) -> float:
        count = _SAMPLE_BITS
        if isinstance(code, BlockCode):  # one block, with a step more for the bits that pad it
            steps = code.coded_bits // len(code.encoder.polynomials) + 1
            code, count = RunningCode(code.encoder, steps, code.sources), code.sent_bits
        return max(evidence(code, llr[:count], self._waveform.modulation.bits_per_symbol) for llr in samples)
