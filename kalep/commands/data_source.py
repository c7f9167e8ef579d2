"""The bits that `kalep tx` sends: a test pattern, or the user's bytes."""

import os
import queue
import stat
import sys
from collections.abc import Iterator

import numpy as np

from kalep_io.streams.read_ahead import ReadAhead
from kalep_signal.code import RunningCode
from kalep_signal.patterns import Pattern
from kalep_signal.waveform import Waveform
from kalep_transmitter.payload import PacketEncoder, encoder_for

_READ_BYTES = 1 << 14
_PATIENCE_S = 0.1
_GLANCE_S = 0.002  # lets the reading thread hand over what the pipe already holds
_PUSH_SYMBOLS = 2048  # more than a receiver holds back beyond a unit


def pattern_bits(pattern: Pattern, waveform: Waveform, symbols: int | None, chunk_symbols: int) -> Iterator[np.ndarray]:
    """Whole units, without end unless `symbols` is given."""
    size = waveform.unit_bits
    units = -(-waveform.information_bits(symbols or 2**62) // size)
    at_once = max(chunk_symbols // waveform.unit_symbols, 1)
    for first in range(0, units, at_once):
        yield pattern.bits(first * size, min(at_once, units - first) * size)


def _held_symbols(waveform: Waveform) -> int:
    """More than the two ends hold back."""
    units = 2 + (2 * waveform.code.delay if isinstance(waveform.code, RunningCode) else 0)
    return units * waveform.unit_symbols + _PUSH_SYMBOLS * (5 if waveform.is_continuous else 1)


class PayloadSource:
    def __init__(self, path: str) -> None:
        self._file = open(sys.stdin.fileno() if path == "-" else path, "rb", buffering=0, closefd=path != "-")  # noqa: SIM115
        is_file = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        self._pipe = None if is_file else ReadAhead(self._read)
        self.bytes, self.is_sent = 0, False

    def bits(self, waveform: Waveform, is_live: bool, idle_symbols: int) -> Iterator[np.ndarray | None]:
        """While a pipe is silent, a link with a clock gets `idle_symbols` of filler at a time.

        One without a clock waits, after pushing through what it holds if it `is_live`. A standard's message ends
        instead, which None stands for.
        """
        encoder, is_holding = encoder_for(waveform), False
        idle_symbols *= isinstance(encoder, PacketEncoder)
        with self._file:
            while True:
                if (data := self._take(_GLANCE_S if idle_symbols else _PATIENCE_S)) is not None:
                    if not data:
                        break
                    self.bytes, is_holding = self.bytes + len(data), True
                    yield encoder.process(data)
                elif not (idle_symbols or (is_holding and is_live)):
                    yield np.empty(0, np.uint8)
                elif isinstance(encoder, PacketEncoder):
                    is_holding = False
                    yield encoder.idle(idle_symbols or _held_symbols(waveform))
                else:
                    encoder, is_holding = encoder_for(waveform), False
                    yield None
        yield encoder.flush()
        self.is_sent = True

    def _take(self, timeout_s: float) -> bytes | None:
        """None while a pipe is silent, and no bytes at the end."""
        try:
            return self._pipe.take(timeout_s) if self._pipe else self._read()
        except queue.Empty:
            return None

    def _read(self) -> bytes:
        return os.read(self._file.fileno(), _READ_BYTES)
