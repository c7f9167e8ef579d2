"""How a standard's bits become messages: the words around them, and their characters."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

CHARACTERS = ("bytes", "8n1")


def word(value: int) -> np.ndarray:
    """Its 32 bits, the most significant first."""
    return np.unpackbits(np.array([value], ">u4").view(np.uint8))


def find_word(bits: np.ndarray, wanted: np.ndarray) -> int | None:
    place = bits.astype(np.uint8).tobytes().find(wanted.tobytes()) if len(wanted) else -1
    return place if place >= 0 else None


@dataclass(frozen=True, eq=False)
class MessageFormat:
    """With no end word, each frame is a message. Characters go least significant bit first.

    Where there is a start word, zeros outside a message are idle, and the words are sent only if they are needed to
    tell the message's own zeros from those.

    >>> MessageFormat(characters="8n1").bits_of(b"A").tolist()
    [0, 1, 0, 0, 0, 0, 0, 1, 0, 1]
    """

    start_word: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint8))
    end_word: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint8))
    lead_bits: int = 0  # zeros that come first; a start word takes the place of the last
    flush_bits: int = 0  # zeros that follow the end word
    characters: str = "bytes"
    frame_bits: int = 0  # of each frame that is a message; it holds whole characters
    passes_crc: Callable[[bytes], bool] | None = None  # for such a frame's bytes

    def beginning(self, first_bits: np.ndarray) -> np.ndarray:
        word = self.start_word[: 0 if first_bits[:8].any() else None]
        return np.pad(word, (self.lead_bits - len(word), 0))

    def ending(self, beginning: np.ndarray, last_bits: np.ndarray, count: int) -> np.ndarray:
        """For a message of `count` bits."""
        is_plain = len(self.start_word) and not beginning.any() and last_bits[-8:].any() and not count % 8
        return np.pad(self.end_word[: 0 if is_plain else None], (0, self.flush_bits))

    def bits_of(self, data: bytes) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(data, np.uint8)[:, None], axis=1, bitorder="little")
        return (np.pad(bits, ((0, 0), (1, 1)), constant_values=(0, 1)) if self.characters == "8n1" else bits).ravel()


class CharacterReader:
    """The bytes of one message, from its bits in pieces. `offset` is the place of the first among the sent ones."""

    def __init__(self, characters: str, offset: int = 0) -> None:
        self._is_framed, self._held = characters == "8n1", np.empty(0, np.uint8)
        self._skipped = 0 if self._is_framed else -offset % 8

    def process(self, bits: np.ndarray) -> bytes:
        bits, self._skipped = np.concatenate([self._held, bits[self._skipped :]]), max(self._skipped - len(bits), 0)
        if self._is_framed:
            starts, used = _find_characters(bits)
            whole = bits[starts[:, None] + np.arange(8)]
        else:
            whole = bits[: (used := len(bits) // 8 * 8)]
        self._held = bits[used:]
        return np.packbits(whole, bitorder="little").tobytes()


def _find_characters(bits: np.ndarray) -> tuple[np.ndarray, int]:
    """Where the data of each character between a 0 and a 1 starts, and how many bits are done with."""
    starts, free = [], 0
    for start in np.flatnonzero(bits[:-9] < bits[9:]).tolist():
        if start >= free:
            starts.append(start + 1)
            free = start + 10
    return np.array(starts, int), max(free, len(bits) - 9)
