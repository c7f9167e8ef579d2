"""The test signal: a PRBS, coded, modulated, framed and shaped as the profile says."""

from collections.abc import Iterator

import numpy as np

from kalep import link
from kalep.profile import Profile
from kalep_signal.chain import Chain
from kalep_signal.prbs import Prbs


class Transmitter:
    def __init__(self, profile: Profile) -> None:
        self._profile, self._prbs = profile, Prbs.standard(profile.prbs)
        self._modulation, self._code = link.modulation_of(profile), link.code_of(profile)
        self._frame = link.frame_of(profile)
        self.samples_per_symbol = link.samples_per_symbol_of(profile)
        self._shaper = _shaper(self.samples_per_symbol, profile.rolloff)

    def samples(self, chunk_samples: int) -> Iterator[np.ndarray]:
        """Chunks of about this size, without end unless the profile has `symbols`. Blocks and frames are whole."""
        gain = np.float32(10 ** (self._profile.gain_db / 20))
        size = max(int(chunk_samples / self.samples_per_symbol), 1)
        self._shaper.reset()
        for symbols in self._symbols(size):
            for first in range(0, len(symbols), size):
                yield self._shaper.process(symbols[first : first + size]) * gain
        yield self._shaper.flush() * gain

    def _symbols(self, size: int) -> Iterator[np.ndarray]:
        for data in self._data_symbols(size):
            if self._frame is None:
                yield data
            elif not (gap := self._profile.burst_gap):
                yield self._frame.build(data).ravel()
            else:
                for burst in self._frame.build(data):
                    yield burst
                    yield from (np.zeros(min(size, gap - done), burst.dtype) for done in range(0, gap, size))

    def _data_symbols(self, size: int) -> Iterator[np.ndarray]:
        block = self._code.sent_bits // self._modulation.bits_per_symbol if self._code else 1
        unit = self._frame.data_symbols if self._frame else block
        units = -(-(self._profile.symbols or 2**62) // unit)
        bits_per_unit, units_at_once = link.information_bits(self._profile, unit), max(size // unit, 1)
        for first in range(0, units, units_at_once):
            bits = self._prbs.bits(first * bits_per_unit, min(units_at_once, units - first) * bits_per_unit)
            yield self._modulation.modulate(self._code.encode(bits) if self._code else bits)


def _shaper(samples_per_symbol: float, rolloff: float) -> Chain:
    if samples_per_symbol == 1:
        return Chain()
    from kalep_signal.resampling import PULSE_SYMBOLS, Resampler, root_raised_cosine

    def pulse(time: np.ndarray) -> np.ndarray:
        return root_raised_cosine(time, rolloff) / samples_per_symbol**0.5

    return Chain(Resampler(pulse, PULSE_SYMBOLS, 1 / samples_per_symbol, PULSE_SYMBOLS, tail=2 * PULSE_SYMBOLS))
