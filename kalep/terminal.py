"""Keeps the log and the report from running on from a payload that goes to the terminal."""

import contextlib
import logging
import os
import sys


class _Line:
    def __init__(self) -> None:
        self._is_open = False

    def follow(self, data: bytes) -> None:
        """These bytes went to standard output."""
        if data and sys.stdout.isatty():
            self._is_open = not data.endswith(b"\n")
            for handler in logging.getLogger().handlers:
                handler.addFilter(self)

    def end(self) -> None:
        if self._is_open:
            self._is_open = False
            with contextlib.suppress(OSError):  # the terminal may be gone
                os.write(sys.stdout.fileno(), b"\n")

    def filter(self, record: logging.LogRecord) -> bool:
        self.end()
        return True


payload_line = _Line()
