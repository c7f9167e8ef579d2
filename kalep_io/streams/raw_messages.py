"""GNU Radio's messages as chunks: bare samples, with or without the tag header."""

import numpy as np

from kalep_io import gnuradio
from kalep_io.recordings import decode
from kalep_io.streams.faults import Faults
from kalep_io.streams.radio_clock import RadioClock
from kalep_io.streams.wire import MAX_INDEX, MAX_MESSAGE_BYTES, Chunk, Refused, looks_like_chunk


def zero_non_finite(samples: np.ndarray, index: int, faults: Faults) -> np.ndarray:
    """Where nothing numbers the samples, dropping some would shift all that follow."""
    good = np.isfinite(samples)
    if good.all():
        return samples
    faults.note("non-finite", f"sample {index + int(np.argmin(good))} is NaN or infinite; reading such samples as zero")
    return np.where(good, samples, 0).astype(samples.dtype)


class RawMessages:
    def __init__(self, sample_format: str, tags: bool, faults: Faults, rate_hz: float | None = None) -> None:
        self._format, self._tags, self._faults, self._rate_hz = sample_format, tags, faults, rate_hz
        self._next = self._restarts = 0
        self._clock = RadioClock(rate_hz)
        self._dropped = 0  # by the radio, and so not in the sender's offsets

    def unpack(self, message: memoryview) -> list[Chunk]:
        """One chunk, and one more for each gap that a time tag shows within the message."""
        if not len(message):
            raise Refused("empty", "an empty message holds no samples")
        if len(message) > 4 * MAX_MESSAGE_BYTES:
            raise Refused(
                "oversized", f"a message of {len(message)} bytes is past the limit of {4 * MAX_MESSAGE_BYTES}"
            )
        if looks_like_chunk(message):
            raise Refused("malformed", f"a kalep frame came where raw {self._format} was expected; leave out --format")
        index, stamps, payload, complaint = self._split(message)
        try:
            samples = decode(payload, self._format)
        except ValueError as error:
            raise Refused("malformed", f"{error}; {complaint}" if complaint else str(error)) from None
        if complaint:
            self._faults.note("tags", complaint)
        if index < self._next:  # only a restarted flowgraph counts from the start again
            self._restarts += 1
            self._clock, self._dropped = RadioClock(self._rate_hz), 0
        self._next = index + len(samples)
        return self._cut_at_gaps(index, zero_non_finite(samples, index + self._dropped, self._faults), stamps)

    def _cut_at_gaps(self, index: int, samples: np.ndarray, stamps: list[gnuradio.Stamp]) -> list[Chunk]:
        stream, chunks = f"raw {self._restarts}", []
        for stamp in stamps:
            before = stamp.offset - index
            lost = self._clock.lost_before(stamp) if 0 <= before < len(samples) else 0
            if lost and stamp.offset + self._dropped + lost <= MAX_INDEX:
                if before:
                    chunks.append(Chunk(stream, index + self._dropped, samples[:before]))
                index, samples = stamp.offset, samples[before:]
                self._dropped += lost
        return [*chunks, Chunk(stream, index + self._dropped, samples)]

    def _split(self, message: memoryview) -> tuple[int, list[gnuradio.Stamp], memoryview, str | None]:
        """A sender whose pass_tags differs from ours is understood all the same, with a complaint."""
        try:
            index, stamps, payload = gnuradio.unpack_stamped(message)
        except ValueError as error:
            if self._tags and message[: len(gnuradio.MAGIC)] == gnuradio.MAGIC:
                raise Refused("malformed", str(error)) from None
            complaint = "a message has no tag header; turn pass_tags on in the sender, or leave out --tags"
            return self._next, [], message, complaint if self._tags else None
        if index > MAX_INDEX:
            raise Refused("malformed", f"a tag header's offset must be at most 2^52, not {index}")
        complaint = "a message has a tag header; give --tags, or turn pass_tags off in the sender"
        return index, stamps, payload, None if self._tags else complaint
