"""Samples in UDP datagrams, as GNU Radio's UDP Sink sends them."""

import queue
import subprocess
import sys
from collections.abc import Iterator

from kalep_io.radios import udp_pump
from kalep_io.radios.datagrams import Datagrams
from kalep_io.radios.radio import NOTHING, POLL_S, Block, host_and_port
from kalep_io.radios.udp_pump import RECORD
from kalep_io.streams.faults import Faults
from kalep_io.streams.read_ahead import ReadAhead

_READ_BYTES = 1 << 20


class Udp:
    sample_rate_hz: float | None = None

    def __init__(self, where: str, sample_format: str, is_numbered: bool, faults: Faults) -> None:
        self._where, self._address = where, host_and_port(where)
        self._datagrams = Datagrams(sample_format, is_numbered, faults)
        self._pump: subprocess.Popen[bytes] | None = None
        self._dropped = 0

    def start(self) -> None:
        command = [sys.executable, "-I", "-S", udp_pump.__file__, *map(str, self._address)]
        self._pump = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._pump.stdout
        if reason := self._pump.stdout.readline().decode(errors="replace").strip():
            raise ValueError(
                f"cannot bind {self._where}: {reason}; give a free port, and an address of this machine "
                "(127.0.0.1, or 0.0.0.0 for all)"
            )

    def blocks(self) -> Iterator[Block]:
        assert self._pump and self._pump.stdout, "start comes before blocks"
        records, rest = self._pump.stdout, b""
        pipe = ReadAhead(lambda: records.read(_READ_BYTES))
        while not self._datagrams.has_ended:
            try:
                arrived = pipe.take(POLL_S)
            except queue.Empty:
                self._datagrams.stop_waiting()
            else:
                if not arrived:
                    raise ConnectionError("the process that reads the socket has ended")
                rest = self._add_whole_records(rest + arrived)
            yield from self._datagrams.take() or [NOTHING]

    def _add_whole_records(self, data: bytes) -> bytes:
        """Returns the bytes that are left."""
        position = 0
        while position + RECORD.size <= len(data) and not self._datagrams.has_ended:
            dropped, size = RECORD.unpack_from(data, position)
            start = position + RECORD.size
            if start + size > len(data):
                break
            if dropped != self._dropped:
                self._datagrams.overflow((dropped - self._dropped) % 2**32)
            self._datagrams.add(data[start : start + size])
            position, self._dropped = start + size, dropped
        return data[position:]

    def close(self) -> None:
        if self._pump:
            with self._pump:
                self._pump.kill()
