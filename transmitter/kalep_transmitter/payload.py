"""From a user's bytes to the bits that carry them."""

import numpy as np

from kalep_signal.channel import MAX_TAPS
from kalep_signal.packets import PacketWriter
from kalep_signal.waveform import Waveform
from kalep_transmitter.transmitter import filler


class PayloadEncoder:
    def __init__(self, waveform: Waveform) -> None:
        self._waveform, self._packets, self._filled = waveform, PacketWriter(), 0

    def process(self, data: bytes) -> np.ndarray:
        return self._packets.process(data)

    def idle(self, symbols: int) -> np.ndarray:
        """No more bytes are at hand: send those that are held, and then this much filler."""
        return np.concatenate([self._packets.drain(), self._filler(symbols)])

    def flush(self) -> np.ndarray:
        """Filler follows the last packet, so that the stream does not end before its echoes."""
        return np.concatenate([self._packets.flush(), self._filler(MAX_TAPS)])

    def _filler(self, symbols: int) -> np.ndarray:
        count = -(-symbols * self._waveform.unit_bits // self._waveform.unit_symbols)
        self._filled += count
        return filler(count, self._filled - count)
