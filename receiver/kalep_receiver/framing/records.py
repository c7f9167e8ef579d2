"""The record of a standard waveform's frame."""

from dataclasses import dataclass

import numpy as np

from kalep_receiver.results import FrameRecord
from kalep_signal.waveform import Waveform


@dataclass(frozen=True, kw_only=True)
class StandardRecord(FrameRecord):
    """`docs/report.md` describes it."""

    mode: str
    bit_rate: int
    interleave: str
    crc_ok: bool | None  # None if the standard has no CRC


def with_mode(record: FrameRecord, waveform: Waveform, llr: np.ndarray) -> FrameRecord:
    """For the frame with these LLRs, if the waveform is a standard's."""
    if waveform.mode is None or waveform.message is None:
        return record
    (bit_rate, interleave), passes_crc = waveform.mode, waveform.message.passes_crc
    crc_ok = passes_crc(np.packbits(llr[: len(llr) // 8 * 8] < 0, bitorder="little").tobytes()) if passes_crc else None
    mode = f"{bit_rate} bit/s, {interleave}"
    return StandardRecord(**vars(record), mode=mode, bit_rate=bit_rate, interleave=interleave, crc_ok=crc_ok)
