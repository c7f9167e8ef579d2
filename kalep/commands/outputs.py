"""What `kalep rx` writes: bits, LLRs, frame records and the payload."""

import contextlib
import json
import logging
import secrets
from collections.abc import Callable
from os.path import realpath
from typing import Any

import numpy as np

from kalep.commands.wiring import open_sink
from kalep.link import waveform_of
from kalep.profile import Profile, flag_for
from kalep.terminal import payload_line
from kalep_io.streams.sink import Sink
from kalep_io.streams.sockets import is_endpoint
from kalep_io.streams.wire import Chunk
from kalep_receiver.framing.ax25 import Ax25Reader
from kalep_receiver.framing.payload import MessageReader, Packets, reader_for, records_of
from kalep_receiver.results import Decisions

log = logging.getLogger(__name__)

_KEYS = ("output", "llr_out", "frames_out", "payload_out")
_NAMED_LOSSES = 50


class Payload:
    """Reads packets, messages or AX.25 frames, and names what is lost."""

    def __init__(self, profile: Profile) -> None:
        self.reader, self._losses, self._is_flushed = reader_for(waveform_of(profile), profile.framing), 0, False
        self._profile = profile

    @property
    def is_whole(self) -> bool:
        has_bad = isinstance(self.reader, MessageReader) and self.reader.bad
        return self._is_flushed and not self._losses and not has_bad

    def totals(self) -> dict[str, Any]:
        reader = self.reader
        if isinstance(reader, MessageReader):
            counts = {"good_messages": reader.good, "bad_messages": reader.bad}
        elif isinstance(reader, Ax25Reader):
            counts = {"ax25_frames": reader.good, "repaired_frames": reader.repaired}
        else:
            counts = {"good_packets": reader.good, "bad_packets": reader.bad, "missing_packets": reader.missing}
        return counts | {"payload_bytes": reader.bytes, "payload_whole": self.is_whole}

    def process(self, decisions: Decisions) -> bytes:
        return self._noting_losses(self.reader.read(decisions))

    def flush(self) -> bytes:
        reader = self.reader
        data, self._is_flushed = self._noting_losses(reader.flush()), True
        if isinstance(reader, MessageReader) and reader.bad:
            log.error("%d of %d messages probably hold wrong bits", reader.bad, reader.bad + reader.good)
        elif isinstance(reader, Packets) and reader.unknown_version is not None:
            log.error("packets of version %d arrived, which this kalep cannot read", reader.unknown_version)
        if self._losses > _NAMED_LOSSES:
            log.error("%d more stretches of the payload are missing", self._losses - _NAMED_LOSSES)
        return data

    def _noting_losses(self, data: bytes) -> bytes:
        reader = self.reader
        for start, stop in reader.take_losses():
            self._losses += 1
            if isinstance(reader, MessageReader):
                ended = f"a message ended without its end word, at byte {start} of the output"
                log.error("%s", ended if reader.good + reader.bad else "no message arrived")
            elif isinstance(reader, Ax25Reader):
                log.error("no AX.25 frame with a right CRC arrived; %s", _ax25_hint(self._profile))
            elif not reader.good:
                log.error("the whole payload is missing: no good packet arrived; %s", _packets_hint(self._profile))
            elif stop is None:
                log.error("the end of the payload is missing, from byte %d on", start)
            elif self._losses <= _NAMED_LOSSES:
                log.error("bytes %d to %d of the payload are missing", start, stop - 1)
        return data


def _ax25_hint(profile: Profile) -> str:
    blind = "" if profile.channel == "blind" else "give --channel blind, "
    return f"{blind}check --carrier-hz, and raise --max-frequency-offset if the carrier drifts"


def _packets_hint(profile: Profile) -> str:
    framing = ", or give --framing ax25 for packet radio" if profile.channel == "blind" else ""
    return f"check --code and --modulation{framing}"


class Outputs:
    """On a socket, a chunk's index counts bits."""

    def __init__(self, profile: Profile, give_up: Callable[[], bool], stack: contextlib.ExitStack) -> None:
        _check(profile)

        def opened(where: str | None) -> Sink | None:
            if where is None:
                return None
            framed = is_endpoint(where) and profile.output_format in (None, "kalep")
            sink = open_sink(profile, where, "kalep" if framed else "raw", give_up)
            return stack.enter_context(contextlib.closing(sink))

        self._bits, self._llrs, self._records, self._bytes = (opened(getattr(profile, key)) for key in _KEYS)
        self.payload = Payload(profile) if profile.payload_out or profile.framing else None
        self._is_payload_shown = profile.payload_out == "-"
        self._stream, self._next = secrets.token_hex(8), 0

    def write(self, decisions: Decisions) -> None:
        if decisions.first_bit < self._next:
            self._stream = secrets.token_hex(8)
        self._send(decisions.first_bit, decisions.llr)
        if self.payload:
            self._put_payload(self.payload.process(decisions))
        records = records_of(decisions, self.payload.reader if self.payload else None)
        if self._records:
            _put(self._records, "".join(json.dumps(record.as_dict()) + "\n" for record in records).encode())

    def finish(self, end_streams: bool) -> None:
        if self.payload:
            self._put_payload(self.payload.flush())
        if end_streams:
            self._send(self._next, np.empty(0, np.float32), end=True)

    def _put_payload(self, data: bytes) -> None:
        _put(self._bytes, data)
        if self._is_payload_shown:
            payload_line.follow(data)

    def _send(self, index: int, llr: np.ndarray, end: bool = False) -> None:
        self._next = index + len(llr)
        if self._bits:
            self._bits.write(Chunk(self._stream, index, (llr < 0).view(np.uint8), end))
        if self._llrs:
            self._llrs.write(Chunk(self._stream, index, llr, end))


def _put(sink: Sink | None, data: bytes) -> None:
    if sink:
        sink.write(Chunk("", 0, np.frombuffer(data, np.uint8)))


def _check(profile: Profile) -> None:
    if profile.output_format not in (None, "kalep", "raw"):
        raise ValueError("rx writes bits and LLRs, so its --output-format must be kalep or raw")
    if (profile.payload_out or profile.framing) and profile.max_ber is not None:
        raise ValueError("--max-ber counts errors in a test pattern; a payload is judged by its packets' CRCs")
    taken: dict[str, str] = {}
    for key in _KEYS:
        if where := getattr(profile, key):
            if (other := taken.setdefault(realpath(where), key)) != key:
                raise ValueError(f"{flag_for(other)} and {flag_for(key)} must differ")
            if key in _KEYS[:2] and where.lower().endswith((".npy", ".wav", ".sigmf", ".sigmf-meta", ".sigmf-data")):
                raise ValueError(f"{where}: rx writes bare bytes and floats with no header; name it .u8 or .f32")
            if key in _KEYS[2:] and is_endpoint(where):
                raise ValueError(f"{flag_for(key)} takes a file, or - for standard output")
