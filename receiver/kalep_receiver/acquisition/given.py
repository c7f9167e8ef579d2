"""A signal whose start is given."""

from collections.abc import Sequence

import numpy as np

from kalep_receiver.interfaces import Detection, Mode, Presence, SymbolMap
from kalep_signal.waveform import Waveform


class GivenAcquisition:
    """It fills the stream; or with `starts`, there is one frame at each of those samples."""

    patience, has_found = 1, True

    def __init__(self, waveform: Waveform, starts: Sequence[float] | None = None) -> None:
        self._mode, self._starts = Mode(waveform), starts
        self.reset()

    def reset(self) -> None:
        self._left = [0.0] if self._starts is None else list(self._starts)

    restart = reset

    def search(self) -> Detection | None:
        return Detection(self._left.pop(0), 0.0, modes=(self._mode,)) if self._left else None

    def presence(self, start: float, stop: float, frequency: float, symbols: SymbolMap) -> Presence:
        return Presence() if self._starts is None or symbols.first == 0 else Presence(-np.inf)

    def resume(self, last_heard: float | None) -> None:
        """The next start does not depend on it."""

    def oldest_needed(self) -> float:
        return self._left[0] if self._left else np.inf
