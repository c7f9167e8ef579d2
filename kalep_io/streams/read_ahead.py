"""Reading a pipe with a time limit. It takes a thread, because on Windows `select` serves only sockets."""

import queue
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Part = TypeVar("Part")


class ReadAhead(Generic[Part]):
    """Calls `read`, which may block, until it returns nothing or raises. It stays at most two parts ahead."""

    def __init__(self, read: Callable[[], Part]) -> None:
        self._parts: queue.Queue[Part | Exception] = queue.Queue(maxsize=1)
        threading.Thread(target=self._fill, args=(read,), daemon=True).start()

    def take(self, timeout_s: float) -> Part:
        """What `read` returned or raised next. Raises `queue.Empty` if the pipe stays silent."""
        part = self._parts.get(timeout=timeout_s)
        if isinstance(part, Exception):
            raise part
        return part

    def _fill(self, read: Callable[[], Part]) -> None:
        try:
            while part := read():
                self._parts.put(part)
            self._parts.put(part)
        except Exception as error:
            self._parts.put(error)
