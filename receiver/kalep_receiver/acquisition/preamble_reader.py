"""Which preamble follows a sync word. Each is scored a slot at a time, so the paths may fade meanwhile."""

from collections.abc import Sequence

import numpy as np

from kalep_signal.waveform import Preamble

_SLOT = 32  # symbols
_SLOTS = 45
_LATER = 15  # slots by which the true sync word may follow an imitation


class PreambleReader:
    length = _SLOT * _SLOTS  # the symbols that it reads

    def __init__(self, preambles: Sequence[Preamble], sync_word: int, phases: int, span: int) -> None:
        self._preambles = preambles
        self._sync_slots = max(sync_word // _SLOT, 1)
        self._phases = phases
        self.reach = phases * span
        kinds = {bytes(8 * _SLOT): 0}  # a slot's symbols, and their number; the first is for after a preamble's end
        self._kinds = np.zeros((len(preambles), _SLOTS), int)
        for row, preamble in zip(self._kinds, preambles, strict=True):
            symbols = preamble.symbols[: self.length].astype(np.complex64).tobytes()
            slots = [symbols[stop - 8 * _SLOT : stop] for stop in range(8 * _SLOT, len(symbols) + 1, 8 * _SLOT)]
            row[: len(slots)] = [kinds.setdefault(slot, len(kinds)) for slot in slots]
        self._slots = np.frombuffer(b"".join(kinds), np.complex64).reshape(-1, _SLOT)

    def read(self, samples: np.ndarray) -> Preamble | None:
        """`samples` start `reach` before the sync word, behind the matched filter. None if it is really later."""
        delayed = np.lib.stride_tricks.sliding_window_view(samples, self._phases * self.length)[:, :: self._phases]
        delayed = delayed[: 2 * self.reach + 1].reshape(-1, _SLOTS, _SLOT)
        levels = np.mean(np.abs(delayed) ** 2, axis=(0, 2))
        energies = np.abs(delayed @ self._slots.conj().T) ** 2 / (_SLOT * levels[:, None] + 1e-30)
        sync_word = np.arange(self._sync_slots)
        snrs = (energies[:, sync_word, self._kinds[0, sync_word]].mean(axis=1) - 1.5).clip(0)
        # The log-likelihood of each kind of slot at each place, for Rayleigh paths of these strengths, against data.
        scores = np.tensordot(snrs / (1 + snrs), energies, 1) - np.log1p(snrs).sum()
        scores *= (levels > 0)[:, None] * self._slots.any(axis=1)
        totals = [
            scores[np.arange(later, _SLOTS), self._kinds[:, : _SLOTS - later]].sum(axis=1) for later in range(_LATER)
        ]
        later, best = np.unravel_index(np.argmax(totals), np.shape(totals))
        return None if later else self._preambles[int(best)]
