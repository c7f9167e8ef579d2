"""Other carriers beside the signal: random QPSK at its symbol rate and rolloff."""

import functools
from fractions import Fraction

import numpy as np

from kalep_emulator.pages import PAGE
from kalep_emulator.seeds import Stream, bit_source, generator
from kalep_signal.pulse import Pulse, root_raised_cosine

# A pulse that is merely cut would spill more into the next channel than a weak signal has there.
_REACH = 32  # symbols
_KAISER_BETA = 10.0


def neighbour_frequencies(offsets: tuple[float, ...], pulse: Pulse) -> list[float]:
    """In cycles a sample of the output."""
    spacing, half_width = pulse.samples_per_symbol, (1 + pulse.rolloff) / 2
    for offset in offsets:
        place, where = pulse.carrier * spacing + offset, f"the neighbour at {offset:g} times the symbol rate"
        if pulse.carrier and place - half_width < -1e-9:
            raise ValueError(f"{where} from the carrier reaches below 0 Hz; move it or raise --carrier-hz")
        if (needed := 2 * (abs(place) + half_width)) > spacing + 1e-9:
            raise ValueError(
                f"{where} needs {needed:g} samples a symbol, not {spacing:g}; "
                "move it, or raise --samples-per-symbol or --sample-rate"
            )
    return [pulse.carrier + offset / spacing for offset in offsets]


@functools.lru_cache(4)
def _pulse_table(rolloff: float) -> np.ndarray:
    from kalep_signal.resampling import polyphase_table  # with Numba

    def shape(time: np.ndarray) -> np.ndarray:
        return root_raised_cosine(time, rolloff) * np.i0(_KAISER_BETA * np.sqrt(1 - (time / _REACH) ** 2))

    table = polyphase_table(shape, _REACH)
    return table / np.sqrt(np.mean(np.sum(table[1:] ** 2, axis=1)))


class Neighbour:
    """The envelope of one of them, at unit power. Each `index` has its own symbols, timing and `phase`, in turns."""

    def __init__(self, pulse: Pulse, seed: int, index: int) -> None:
        self._spacing, self._table = pulse.samples_per_symbol, _pulse_table(pulse.rolloff)
        self._seed, self._index = seed, index
        self._timing, self.phase = generator(seed, Stream.NEIGHBOUR_PHASES, index).random(2)

    def page(self, number: int) -> np.ndarray:
        from kalep_signal.resampling import interpolate

        first, fraction = divmod(number * PAGE / Fraction(self._spacing), 1)
        times = float(fraction) + self._timing + np.arange(PAGE) / self._spacing
        planes = self._symbols(int(first), int(times[-1]) + 2 * _REACH + 2)
        # The table's nearest row alone would jitter the clock, and spread the spectrum at about -60 dB.
        phases = len(self._table) - 1
        rows, shares = np.divmod(times * phases, 1)
        early, late = (interpolate(planes, row / phases, self._table) for row in (rows, rows + 1))
        return (early + (late - early) * shares.astype(np.float32)[:, None]).view(np.complex64).ravel()

    def _symbols(self, first: int, count: int) -> np.ndarray:
        """A row for I and one for Q."""
        draws = bit_source(self._seed, Stream.NEIGHBOUR_SYMBOLS, self._index).advance(first).random_raw(count)
        return np.where([draws & 1, draws & 2], -(0.5**0.5), 0.5**0.5).astype(np.float32)
