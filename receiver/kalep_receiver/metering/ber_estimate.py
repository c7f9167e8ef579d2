"""The BER that the LLRs themselves predict. It needs no test pattern."""

import numpy as np

from kalep_receiver.results import expected_errors

_MANY_BITS, _LONG_RUN_BITS = 1 << 15, 1 << 24  # of so many LLRs, a sample gives as good an estimate


class BerEstimate:
    def __init__(self) -> None:
        self._bits, self._errors = 0, 0.0
        self.latest = 0.0

    @property
    def total(self) -> float | None:
        return self._errors / self._bits if self._bits else None

    def add(self, llr: np.ndarray) -> None:
        step = 31 if self._bits > _LONG_RUN_BITS else 7  # primes, so that each bit of a symbol has its turn
        sample = llr[:: step if len(llr) > _MANY_BITS else 1]
        self.latest = expected_errors(sample) / max(len(sample), 1)
        self._errors += self.latest * len(llr)
        self._bits += len(llr)
