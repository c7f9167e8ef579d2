"""AX.25 frames out of a receiver's decisions, as KISS and as frame records."""

import math
import re
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalep_receiver.framing.hdlc import Deframer, HdlcFrame
from kalep_receiver.results import Decisions, FrameRecord, Measurement
from kalep_signal.packets import Loss
from kalep_signal.waveform import Waveform

_KEPT_RECORDS = 1024  # of the receiver's own, more than the longest frame spans
_UNMEASURED = FrameRecord.of(0, 0, 1, 0.0, Measurement(0, math.nan, 0.0, np.empty(0), 1))


@dataclass(frozen=True, kw_only=True)
class Ax25Record(FrameRecord):
    """A frame with a right CRC. `docs/report.md` describes it."""

    data: bytes
    destination: str | None
    source: str | None
    scrambled: bool
    repaired_bits: int

    def as_dict(self) -> dict[str, Any]:
        return super().as_dict() | {"data": self.data.hex(), "snr_db": None if math.isnan(self.snr_db) else self.snr_db}


class Ax25Reader:
    def __init__(self, waveform: Waveform) -> None:
        self._deframer = Deframer(waveform.is_differential and waveform.modulation.bits_per_symbol == 1)
        self._samples_per_bit = waveform.pulse.samples_per_symbol * waveform.unit_symbols / waveform.unit_bits
        self.good = self.repaired = self.bytes = 0
        self._losses: list[Loss] = []
        self.reset()

    def reset(self) -> None:
        self._deframer.reset()
        self._seen: deque[FrameRecord] = deque([_UNMEASURED], _KEPT_RECORDS)
        self._records: list[Ax25Record] = []
        self._bits = self._count = 0

    def read(self, decisions: Decisions) -> bytes:
        """The frames that end in these bits, as KISS."""
        self._seen.extend(decisions.frames)
        frames, shift = self._deframer.process(decisions.llr), decisions.first_bit - self._bits
        self._bits += len(decisions.llr)
        for frame in frames:
            self._records.append(self._record(frame, frame.first_bit + shift))
            self._count, self.good = self._count + 1, self.good + 1
            self.repaired += frame.repaired_bits > 0
        data = b"".join(_kiss(frame.data) for frame in frames)
        self.bytes += len(data)
        return data

    def flush(self) -> bytes:
        if not self._count:
            self._losses.append(Loss(0, None))
        return b""

    def take_losses(self) -> list[Loss]:
        losses, self._losses = self._losses, []
        return losses

    def take_records(self) -> tuple[Ax25Record, ...]:
        records, self._records = self._records, []
        return tuple(records)

    def _record(self, frame: HdlcFrame, first_bit: int) -> Ax25Record:
        """The measurements are those of the bits among which it starts."""
        seen = next((each for each in reversed(self._seen) if each.first_bit <= first_bit), self._seen[0])
        own: dict[str, Any] = {
            "number": self._count,
            "first_bit": first_bit,
            "bits": frame.bits,
            "verdict": "good",
            "estimated_ber": frame.repaired_bits / frame.bits,
            "first_sample": seen.first_sample + round((first_bit - seen.first_bit) * self._samples_per_bit),
            "data": frame.data,
            "destination": _call_sign(frame.data[:7]),
            "source": _call_sign(frame.data[7:14]),
            "scrambled": frame.is_scrambled,
            "repaired_bits": frame.repaired_bits,
        }
        return Ax25Record(**vars(seen) | own)


def _kiss(data: bytes) -> bytes:
    """A data frame for port 0."""
    return b"\xc0\x00" + data.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


def _call_sign(address: bytes) -> str | None:
    """Many satellites put other things in its place."""
    name, ssid = bytes(byte >> 1 for byte in address[:6]).decode().strip(), address[6] >> 1 & 15
    if any(byte & 1 for byte in address[:6]) or not re.fullmatch("[A-Za-z0-9]+", name):
        return None
    return f"{name}-{ssid}" if ssid else name
