"""From a user's bytes to the bits that carry them."""

import logging

import numpy as np

from kalep_signal.channel import MAX_TAPS
from kalep_signal.messages import MessageFormat, find_word
from kalep_signal.packets import PacketWriter
from kalep_signal.waveform import Waveform
from kalep_transmitter.transmitter import filler

log = logging.getLogger(__name__)


class MessageEncoder:
    """For a waveform with messages of its own, whose start and end the transmitter adds."""

    def __init__(self, message: MessageFormat) -> None:
        self._message, self._count, self._has_warned = message, 0, False
        self._recent: np.ndarray = np.empty(0, np.uint8)

    def process(self, data: bytes) -> np.ndarray:
        bits = self._message.bits_of(data)
        if size := self._message.frame_bits:
            whole = size - size % (10 if self._message.characters == "8n1" else 8)
            ends = np.arange(whole - self._count % whole, len(bits) + 1, whole)
            self._count += len(bits)
            return np.insert(bits, np.repeat(ends, size - whole), self._message.characters == "8n1")
        self._recent = np.concatenate([self._recent[-32:], bits])
        words = self._message.start_word, self._message.end_word
        if not self._has_warned and any(find_word(self._recent, word) is not None for word in words):
            self._has_warned = True
            log.warning("the payload contains a word that starts or ends a message, at which a receiver will cut it")
        return bits

    def flush(self) -> np.ndarray:
        return np.empty(0, np.uint8)


class PacketEncoder:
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


def encoder_for(waveform: Waveform) -> MessageEncoder | PacketEncoder:
    return MessageEncoder(waveform.message) if waveform.message else PacketEncoder(waveform)
