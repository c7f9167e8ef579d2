"""Where a recording's samples are. Each format's header comes down to this."""

from dataclasses import dataclass

from kalep_io.recordings.coding import Coding


@dataclass(frozen=True)
class Segment:
    """Samples that follow each other both in the file and in time."""

    size_bytes: int | None = None  # None: up to the end of the file
    first_index: int = 0
    header_bytes: int = 0  # not samples; they come first and are not counted in `size_bytes`


@dataclass(frozen=True)
class Layout:
    coding: Coding
    segments: tuple[Segment, ...] = (Segment(),)
    sample_rate_hz: float | None = None
    sha512: str | None = None

    def count_samples(self, available_bytes: int) -> int:
        """Count the samples that are really there, which are fewer than promised in a truncated file."""
        count = 0
        for segment in self.segments:
            available_bytes = max(0, available_bytes - segment.header_bytes)
            size = available_bytes if segment.size_bytes is None else min(segment.size_bytes, available_bytes)
            count += size // self.coding.item_size
            available_bytes -= size
        return count
