"""The reader of every format."""

import hashlib
import logging
from collections import deque
from typing import Self

import numpy as np

from kalep_io.recordings.errors import naming
from kalep_io.recordings.layout import Layout
from kalep_io.recordings.source import Source

logger = logging.getLogger(__name__)


class Reader:
    """Streams a recording's samples. `total_samples` counts no gaps, and is None if it is not known ahead."""

    def __init__(
        self, name: str, source: Source, layout: Layout, is_audio: bool = False, is_pipe: bool = False
    ) -> None:
        self.name, self.is_audio, self.is_pipe = name, is_audio, is_pipe
        self.sample_rate_hz = layout.sample_rate_hz
        self.total_samples = None if source.remaining is None else layout.count_samples(source.remaining)
        self.is_complex = layout.coding.is_complex
        self._source = source
        self._coding = layout.coding
        self._expected_sha512 = layout.sha512
        self._checksum = hashlib.sha512()
        self._segments = deque(layout.segments)
        self._partial_sample = b""
        self._samples_read = 0
        self._enter_segment()

    def read(self, max_samples: int) -> tuple[int, np.ndarray] | None:
        """Return the index of the next sample and 1 to `max_samples` samples with no gap in them, or None at the end.

        From a pipe it returns the samples that have arrived, and waits only if there are none.
        """
        if max_samples < 1:
            raise ValueError(f"max_samples must be 1 or more, not {max_samples}")
        with naming(self.name):
            while self._segments:
                if self._bytes_left == 0:
                    self._leave_segment()
                elif data := self._read_whole_samples(max_samples):
                    samples = self._coding.decode(data)
                    first_index = self._next_index
                    self._next_index += len(samples)
                    self._samples_read += len(samples)
                    return first_index, samples
        return None

    def close(self) -> None:
        self._segments.clear()
        self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _enter_segment(self) -> None:
        segment = self._segments[0]
        self._next_index = segment.first_index
        self._header_left = segment.header_bytes
        self._bytes_left = segment.size_bytes

    def _leave_segment(self) -> None:
        self._skip_header()
        self._segments.popleft()
        if self._segments and not self._header_left:
            self._enter_segment()
        else:
            self._finish(cut_short=self._header_left > 0)

    def _skip_header(self) -> None:
        while self._header_left and (data := self._read_bytes(self._header_left)):
            self._header_left -= len(data)

    def _read_whole_samples(self, max_samples: int) -> bytes:
        self._skip_header()
        wanted = max_samples * self._coding.item_size - len(self._partial_sample)
        data = self._read_bytes(wanted if self._bytes_left is None else min(wanted, self._bytes_left))
        if not data:
            self._finish(cut_short=self._bytes_left is not None or self._header_left > 0)
            return b""
        if self._bytes_left is not None:
            self._bytes_left -= len(data)
        data = self._partial_sample + data
        whole = len(data) - len(data) % self._coding.item_size
        self._partial_sample = data[whole:]
        return data[:whole]

    def _read_bytes(self, limit: int) -> bytes:
        data = self._source.read(limit)
        if self._expected_sha512:
            self._checksum.update(data)
        return data

    def _finish(self, cut_short: bool) -> None:
        self._segments.clear()
        if flaw := self._source.flaw or self._describe_end(cut_short):
            logger.warning("%s %s; read %d samples", self.name, flaw, self._samples_read)

    def _describe_end(self, cut_short: bool) -> str | None:
        if cut_short:
            return "is truncated: it stops before the end that it declares"
        if self._partial_sample:
            return "is truncated: it stops in the middle of a sample"
        if self._expected_sha512 and self._checksum.hexdigest() != self._expected_sha512.lower():
            return "is truncated or changed: it does not match its checksum"
        # A recording that declares no size has met its end, and a terminal would wait if asked again.
        return None if self._bytes_left is None else self._source.describe_unread()
