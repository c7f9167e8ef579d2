"""The writer of raw samples, on which the formats with a header build."""

import logging
import sys
from typing import Self

import numpy as np

from kalep_io.recordings.coding import Coding
from kalep_io.recordings.errors import naming

logger = logging.getLogger(__name__)


class Writer:
    """Streams samples to a file, or to standard output for "-".

    With no `coding` it writes float32, real or complex as the first samples are.
    """

    def __init__(self, path: str, coding: Coding | None = None) -> None:
        self.name = "standard output" if path == "-" else path
        # Unbuffered, so that a program at the other end of a pipe gets the samples at once.
        target = sys.stdout.fileno() if path == "-" else path
        self._file = open(target, "wb", buffering=0, closefd=path != "-")  # noqa: SIM115
        self._can_rewind = path != "-" and self._file.seekable()
        self._coding = coding or Coding("f", 4, is_complex=False)
        self._coding_is_settled = coding is not None
        self._started = False
        self._has_clipped = False
        self._data_bytes = 0

    def write(self, samples: np.ndarray) -> None:
        with naming(self.name):
            if np.ndim(samples) != 1:
                raise ValueError(f"samples must have one dimension, not the shape {np.shape(samples)}")
            if not self._started and not self._coding_is_settled:
                self._coding = Coding("f", 4, is_complex=bool(np.iscomplexobj(samples)))
            if len(samples):
                self._write_data(self._coding.encode(samples))
                self._warn_of_clipping(samples)

    def close(self) -> None:
        if not self._file.closed:
            with naming(self.name), self._file:
                self._start()
                self._finish()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _header(self) -> bytes:
        """What stands before the samples written so far. Its length must never change."""
        return b""

    def _finish(self) -> None:
        """Write whatever follows the last sample."""

    def _start(self) -> None:
        if not self._started:
            self._started = True
            self._put(self._header())

    def _write_data(self, data: bytes) -> None:
        self._start()
        self._put(data)
        self._data_bytes += len(data)
        # Keeping the header current leaves a readable file if the process is killed or the disk fills.
        if self._can_rewind and (header := self._header()):
            end = self._file.tell()
            try:
                self._file.seek(0)
                self._put(header)
            finally:
                self._file.seek(end)

    def _put(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _warn_of_clipping(self, samples: np.ndarray) -> None:
        if not self._has_clipped and self._coding.clips(samples):
            self._has_clipped = True
            logger.warning("%s: samples beyond full scale (1.0) are clipped; lower them with --gain-db", self.name)
