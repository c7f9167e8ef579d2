"""Makes blocks of samples out of datagrams, and counts those that are not as they should be."""

from collections import deque
from collections.abc import Iterable

from kalep_io.radios.numbering import CONVINCING_RUN, Numbering, Payload
from kalep_io.radios.radio import NOTHING, Block
from kalep_io.recordings import decode, item_size
from kalep_io.streams.faults import Faults

_HEADER_BYTES = 8  # a little-endian count of the datagrams
_EMPTY_AT_END = 2  # GNU Radio sends three, of which one may be lost


class Datagrams:
    def __init__(self, sample_format: str, is_numbered: bool, faults: Faults) -> None:
        self._format, self._item_size = sample_format, item_size(sample_format)
        self._is_numbered, self._faults = is_numbered, faults
        self._numbering: Numbering | None = None
        self._blocks: list[Block] = []
        self._run: list[bytes] = []  # payloads with no gap between them, which are far quicker to decode together
        self._sizes: deque[int] = deque(maxlen=CONVINCING_RUN)  # of the latest payloads
        self._empty_in_a_row = self._counting_in_a_row = self._last_number = 0

    @property
    def has_ended(self) -> bool:
        return self._empty_in_a_row >= _EMPTY_AT_END

    @property
    def _usual_size(self) -> int:
        return max(self._sizes, key=self._sizes.count, default=0)

    def add(self, datagram: bytes) -> None:
        if not datagram:
            self._empty_in_a_row += 1
            if self.has_ended and self._numbering:
                self._numbering.dismiss_strays()
                self.stop_waiting()
            return
        if self._empty_in_a_row:
            self._empty_in_a_row = 0
            self._faults.note("empty", "an empty datagram came in the middle of the stream")
        number = int.from_bytes(datagram[:_HEADER_BYTES], "little")
        data = datagram[_HEADER_BYTES:] if self._is_numbered else datagram
        if not data:
            self._faults.note("short", f"a datagram of {len(datagram)} bytes has no room for its header and a sample")
        elif len(data) % self._item_size:
            reason = f"a datagram's {len(data)} bytes are no whole number of {self._format} samples"
            self._faults.note("malformed", f"{reason}; check --format and --udp-header")
        elif self._is_numbered:
            self._numbering = self._numbering or Numbering(number, self._faults)
            self._use(self._numbering.add(number, data))
        else:
            self._check_for_header(number)
            self._use([Payload(data)])

    def overflow(self, dropped: int) -> None:
        """This machine had no room for some datagrams. If they were numbered, the gap will show by itself."""
        self._faults.note("overflow", "datagrams came faster than they could be read")
        if not self._is_numbered:
            self._use([Payload(b"", dropped)])

    def stop_waiting(self) -> None:
        if self._numbering:
            self._use(self._numbering.stop_waiting())

    def take(self) -> list[Block]:
        self._end_run()
        blocks, self._blocks = self._blocks, []
        return blocks

    def _use(self, payloads: Iterable[Payload]) -> None:
        for data, missing, is_restart in payloads:
            if missing or is_restart:
                self._end_run()
                self._blocks.append(Block(NOTHING.samples, missing * self._usual_size // self._item_size, is_restart))
            if data:
                self._check_size(len(data))
                self._run.append(data)

    def _end_run(self) -> None:
        if self._run:
            self._blocks.append(Block(decode(b"".join(self._run), self._format)))
            self._run = []

    def _check_size(self, size: int) -> None:
        """Some senders vary the size, so an odd one is counted only among equals, and its samples are kept."""
        if self._sizes and size != self._sizes[-1]:
            usual = self._usual_size
            if size != usual and self._sizes.count(usual) > CONVINCING_RUN // 2:
                reason = f"a datagram has {size} bytes of samples, where those before had {usual}"
                self._faults.note("short" if size < usual else "oversized", reason)
        self._sizes.append(size)

    def _check_for_header(self, number: int) -> None:
        self._counting_in_a_row = self._counting_in_a_row + 1 if number == self._last_number + 1 else 0
        self._last_number = number
        if self._counting_in_a_row >= CONVINCING_RUN:
            self._faults.note("header", "the datagrams start with a count; give --udp-header sequence")
