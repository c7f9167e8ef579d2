"""A user's bytes as packets in a stream of bits. `docs/wire-format.md` describes the format."""

import bisect
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kalep_signal.prbs import Prbs

VERSION = 1
MAX_BYTES = 1024

_SYNC = bytes.fromhex("b5279c6e")
_FIELDS = struct.Struct(">B?IQH")  # version, whether it is the last, number, offset of its first byte, length
_HEADER_BYTES = _FIELDS.size + 2  # with the low half of their own CRC-32
_CRC_BYTES = 4
_WHITENING = np.packbits(Prbs.standard(15).bits(1000, 8 * (_HEADER_BYTES + MAX_BYTES + _CRC_BYTES)))
_SYNC_BITS = np.unpackbits(np.frombuffer(_SYNC, np.uint8)).tobytes()
_SYNC_WHOLE = [(int.from_bytes(_SYNC) >> 8 - lead & 0xFFFFFF).to_bytes(3) for lead in range(8)]  # after so many bits


def _whiten(data: bytes) -> bytes:
    """Its own inverse."""
    return (np.frombuffer(data, np.uint8) ^ _WHITENING[: len(data)]).tobytes()


def _with_crc(data: bytes, size: int) -> bytes:
    return data + zlib.crc32(data).to_bytes(4)[-size:]


class PacketWriter:
    """Bytes in, bits out. It sends whole packets, and the rest when it is drained or flushed."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._held, self._number, self._offset = b"", 0, 0

    def process(self, data: bytes) -> np.ndarray:
        data = self._held + data
        whole = max(len(data) - 1, 0) // MAX_BYTES * MAX_BYTES  # a byte stays, so that the last packet has some
        self._held = data[whole:]
        return self._bits([data[first : first + MAX_BYTES] for first in range(0, whole, MAX_BYTES)])

    def drain(self) -> np.ndarray:
        """Send what is held, without ending the payload."""
        held, self._held = self._held, b""
        return self._bits([held] if held else [])

    def flush(self) -> np.ndarray:
        bits = self._bits([self._held], last=True)
        self.reset()
        return bits

    def _bits(self, pieces: list[bytes], last: bool = False) -> np.ndarray:
        packets = []
        for piece in pieces:
            header = _with_crc(_FIELDS.pack(VERSION, last, self._number % 2**32, self._offset, len(piece)), 2)
            packets.append(_SYNC + _whiten(_with_crc(header + piece, _CRC_BYTES)))
            self._number, self._offset = self._number + 1, self._offset + len(piece)
        return np.unpackbits(np.frombuffer(b"".join(packets), np.uint8))


class Loss(NamedTuple):
    """Bytes of the payload that did not arrive. `stop` is None if its end never came."""

    start: int
    stop: int | None


class _Packet(NamedTuple):
    last: bool
    number: int
    offset: int
    length: int
    data: bytes | None  # None if its CRC fails


def _sync_candidates(bits: bytes) -> list[int]:
    """Where the sync word may start. At any alignment it fills three whole bytes, which are far quicker to find."""
    packed, places = np.packbits(np.frombuffer(bits, np.uint8)).tobytes(), []
    for lead, whole in enumerate(_SYNC_WHOLE):
        found = -1
        while (found := packed.find(whole, found + 1)) >= 0:
            places.append(8 * found - lead)
    return sorted(place for place in places if place >= 0)


class PacketReader:
    """Bits in, the good packets' bytes out. It finds packets at any bit, so lost bits cost only those they touch.

    A *bad* packet has a header and fails its CRC. A *missing* one shows as a gap in the numbers.
    """

    def __init__(self) -> None:
        self.good = self.bad = self.missing = self.bytes = 0
        self.unknown_version: int | None = None
        self._losses: list[Loss] = []
        self.reset()

    def reset(self) -> None:
        self._held = b""  # a bit a byte
        self._number = self._offset = 0  # of the next packet, and of the first byte that is not accounted for
        self._ended = self._saw_last = False

    def process(self, bits: np.ndarray) -> bytes:
        self._held += bits.tobytes()
        return b"".join(map(self._accept, self._packets(final=False)))

    def flush(self) -> bytes:
        data = b"".join(map(self._accept, self._packets(final=True)))
        self._end_payload()
        self.reset()
        return data

    def take_losses(self) -> list[Loss]:
        losses, self._losses = self._losses, []
        return losses

    def _packets(self, final: bool) -> Iterator[_Packet]:
        position, candidates = 0, _sync_candidates(self._held)
        while (found := self._find_sync(position, candidates)) >= 0:
            body = found + len(_SYNC_BITS)
            packet = self._read_header(body)
            size = _HEADER_BYTES + (packet.length + _CRC_BYTES if packet else 0)
            if body + 8 * size > len(self._held) and not final:
                self._held = self._held[found:]
                return
            position = body
            if packet:
                whole = self._bytes_at(body, size)
                if len(whole) == size and _with_crc(whole[:-_CRC_BYTES], _CRC_BYTES) == whole:
                    packet = packet._replace(data=whole[_HEADER_BYTES:-_CRC_BYTES])
                    position = body + 8 * size
                yield packet
        self._held = self._held[max(position, len(self._held) - len(_SYNC_BITS)) :]

    def _find_sync(self, position: int, candidates: list[int]) -> int:
        later = candidates[bisect.bisect_left(candidates, position) :]
        return next((place for place in later if self._held.startswith(_SYNC_BITS, place)), -1)

    def _bytes_at(self, position: int, count: int) -> bytes:
        return _whiten(np.packbits(np.frombuffer(self._held[position : position + 8 * count], np.uint8)).tobytes())

    def _read_header(self, position: int) -> _Packet | None:
        header = self._bytes_at(position, _HEADER_BYTES)
        if len(header) < _HEADER_BYTES or _with_crc(header[:-2], 2) != header:
            return None
        version, last, number, offset, length = _FIELDS.unpack(header[:-2])
        if version != VERSION:
            self.unknown_version = version
        return _Packet(last, number, offset, length, None) if version == VERSION and length <= MAX_BYTES else None

    def _accept(self, packet: _Packet) -> bytes:
        if packet.data is None:
            self.bad, self._saw_last = self.bad + 1, packet.last
            if self._ended:  # a further payload has begun
                self._number, self._offset, self._ended = 0, 0, False
            self._number += 1  # its header's short check is not trusted with more
            return b""
        if self._ended or packet.offset < self._offset:  # the sender began another payload
            self._end_payload()
            self._number = self._offset = 0
        if packet.offset > self._offset:
            self.missing += max(packet.number - self._number, 0)
            self._losses.append(Loss(self._offset, packet.offset))
        self.good, self.bytes, self._ended = self.good + 1, self.bytes + packet.length, packet.last
        self._number = packet.number + 1
        self._offset = packet.offset + packet.length
        self._saw_last = packet.last
        return packet.data

    def _end_payload(self) -> None:
        if not self._ended:
            self.missing += not self._saw_last  # the last one, at least
            self._losses.append(Loss(self._offset, None))
