"""From decisions to the sender's bytes, which are in kalep's packets, a standard's messages or AX.25 frames."""

import numpy as np

from kalep_receiver.framing.ax25 import Ax25Reader
from kalep_receiver.results import Decisions, FrameRecord, Place, expected_errors
from kalep_signal.messages import CharacterReader, MessageFormat
from kalep_signal.packets import Loss, PacketReader
from kalep_signal.waveform import Waveform


class Packets(PacketReader):
    def read(self, decisions: Decisions) -> bytes:
        return self.process(decisions.llr < 0)


class MessageReader:
    """No checksum judges them. A message is *bad* if its LLRs predict an error or more; its bytes still come out."""

    def __init__(self, message: MessageFormat) -> None:
        self._format, self.good, self.bad, self.bytes = message, 0, 0, 0
        self._losses: list[Loss] = []
        self.reset()

    def reset(self) -> None:
        self._characters, self._errors, self._offset, self._count = CharacterReader(self._format.characters), 0.0, 0, 0

    def read(self, decisions: Decisions) -> bytes:
        if decisions.place:
            return self._read(decisions.llr, decisions.place)
        size = decisions.frames[0].bits if decisions.frames else self._format.frame_bits  # it goes by the frame's mode
        frames = decisions.llr[: len(decisions.llr) // size * size].reshape(-1, size)
        return b"".join(self._read(llr, Place(0, 0, True, True, True, True)) for llr in frames)

    def flush(self) -> bytes:
        if not self._count:
            self._losses.append(Loss(0, None))
        self.reset()
        return b""

    def take_losses(self) -> list[Loss]:
        losses, self._losses = self._losses, []
        return losses

    def _read(self, llr: np.ndarray, place: Place) -> bytes:
        if place.is_first:
            self._characters = CharacterReader(self._format.characters, 0 if place.has_start else place.offset)
            self._errors, self._count = 0.0, self._count + 1
        data = self._characters.process((llr < 0).view(np.uint8))
        self._errors += expected_errors(llr)
        self._offset, self.bytes = self._offset + len(data), self.bytes + len(data)
        if place.is_last:
            self.good, self.bad = self.good + (self._errors < 1), self.bad + (self._errors >= 1)
            if place.has_start and not place.has_end:
                self._losses.append(Loss(self._offset, None))
        return data


Reader = Packets | MessageReader | Ax25Reader


def reader_for(waveform: Waveform, framing: str | None = None) -> Reader:
    if framing:
        return Ax25Reader(waveform)
    return MessageReader(waveform.message) if waveform.message else Packets()


def records_of(decisions: Decisions, reader: Reader | None) -> tuple[FrameRecord, ...]:
    """Once the reader has read them. A protocol's frames take the place of the receiver's own."""
    return reader.take_records() if isinstance(reader, Ax25Reader) else decisions.frames
