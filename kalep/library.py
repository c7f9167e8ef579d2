"""The link in Python: the blocks that the commands run, on arrays and on streams."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from kalep import link
from kalep.path import emulator_of
from kalep.profile.profile import Profile, for_command
from kalep.reception import gauge_of, receiver_of
from kalep_receiver.framing.payload import reader_for, records_of
from kalep_receiver.results import Decisions, FrameRecord, Quality
from kalep_signal.checks import check_bits, check_samples
from kalep_signal.packets import Loss
from kalep_transmitter.payload import MessageEncoder, PacketEncoder, encoder_for


def _join(chunks: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0, np.float32), *chunks])


class Transmitter:
    """Bits in, samples out. `bytes` go in packets, as with `kalep tx --payload`.

    >>> transmitter = Transmitter(Profile(preamble="++-", frame_data=2))
    >>> transmitter.process([0, 1, 1])
    array([ 1.,  1., -1.,  1., -1.], dtype=float32)
    """

    def __init__(self, profile: Profile) -> None:
        self._block = link.transmitter_of(for_command(profile, "tx"))
        self._payload: MessageEncoder | PacketEncoder | None = None

    def process(self, bits: ArrayLike | bytes) -> np.ndarray:
        """The samples of each block or frame that is now complete."""
        if isinstance(bits, bytes | bytearray):
            self._payload = self._payload or encoder_for(self._block.waveform)
            return _join(self._block.process(self._payload.process(bytes(bits))))
        if self._payload:
            raise ValueError("bits cannot follow bytes in one stream; call flush() first")
        return _join(self._block.process(check_bits("bits", bits)))

    def flush(self) -> np.ndarray:
        """Pad the last block or frame, and end the stream. The next bit starts a new one."""
        last = self._payload.flush() if self._payload else np.empty(0, np.uint8)
        samples = _join([*self._block.process(last), *self._block.flush()])
        self.reset()
        return samples

    def reset(self) -> None:
        """Forget the stream, with the bits not yet sent."""
        self._block.reset()
        self._payload = None


class Emulator:
    """Samples through the profile's channel, impairments and noise. Each stream gets the same noise, from `seed`."""

    def __init__(self, profile: Profile) -> None:
        self._block = emulator_of(for_command(profile, "channel"))

    def process(self, samples: ArrayLike) -> np.ndarray:
        return self._block.process(check_samples("samples", samples))

    def flush(self) -> np.ndarray:
        """End the stream and return what the filters still hold."""
        return self._block.flush()

    def reset(self) -> None:
        self._block.reset()


@dataclass(frozen=True, eq=False)
class Reception:
    """What some samples gave. Receptions add up."""

    llr: np.ndarray  # of the information bits, ln P(0)/P(1)
    frames: tuple[FrameRecord, ...]
    payload: bytes  # of the good packets, of a standard's messages, or AX.25 frames as KISS
    missing: tuple[Loss, ...]  # the payload's byte ranges that were lost
    quality: Quality | None = None  # of the stream so far
    doubts: tuple[str, ...] = ()  # why some of the stream's bits so far may be wrong, however sure their LLRs are

    @property
    def bits(self) -> np.ndarray:
        return (self.llr < 0).view(np.uint8)

    def __add__(self, later: Self) -> Self:
        llr = np.concatenate([self.llr, later.llr])
        joined = self.frames + later.frames, self.payload + later.payload, self.missing + later.missing
        return type(self)(llr, *joined, later.quality or self.quality, tuple(dict.fromkeys(self.doubts + later.doubts)))


class Receiver:
    """Samples in; LLRs, bits, frame records and bytes out. With a preamble it estimates the channel."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile = for_command(profile, "rx")
        self._gauge = gauge_of(profile)
        self._block = receiver_of(profile, link.algorithms_of(profile)[0], is_drained=False, gauge=self._gauge)
        self._payload = reader_for(link.waveform_of(profile), profile.framing)
        self._samples = 0

    def process(self, samples: ArrayLike) -> Reception:
        """What these samples complete. A chunk that is refused leaves the stream as it was."""
        checked = link.unswapped(check_samples("samples", samples), self._profile, self._samples)
        self._samples += len(checked)
        return self._collect(self._block.process(checked), final=False)

    def drain(self) -> Reception:
        """For a stream that has paused: all that its samples allow, without waiting to fill a long block."""
        return self._collect(self._block.drain(), final=False)

    def flush(self) -> Reception:
        """End the stream and return the rest. The next sample starts a new one."""
        reception = self._collect(self._block.flush(), final=True)
        self.reset()
        return reception

    def reset(self) -> None:
        """Forget the stream, with the samples not yet decided."""
        self._block.restart()
        self._payload.reset()
        self._samples = 0

    def _collect(self, spans: list[Decisions], final: bool) -> Reception:
        llr = _join(span.filled().llr for span in spans)
        payload = b"".join(self._payload.read(span.filled()) for span in spans)
        payload += self._payload.flush() if final else b""
        frames = tuple(record for span in spans for record in records_of(span, self._payload))
        losses = tuple(self._payload.take_losses())
        return Reception(llr, frames, payload, losses, self._gauge.quality, tuple(self._block.doubts))


def transmit(bits: ArrayLike | bytes, profile: Profile) -> np.ndarray:
    """The samples for these bits, with the last block or frame padded. `bytes` go in packets."""
    transmitter = Transmitter(profile)
    return _join([transmitter.process(bits), transmitter.flush()])


def emulate(samples: ArrayLike, profile: Profile) -> np.ndarray:
    """The samples as they arrive through the profile's channel, impairments and noise."""
    emulator = Emulator(profile)
    return _join([emulator.process(samples), emulator.flush()])


def receive(samples: ArrayLike, profile: Profile) -> Reception:
    """The LLRs, bits, frame records and bytes in these samples.

    >>> profile = Profile(channel="proakis-b", snr_db=20)
    >>> receive(emulate(transmit(b"hello", profile), profile), profile).payload
    b'hello'
    """
    receiver = Receiver(profile)
    return receiver.process(samples) + receiver.flush()
