"""Child `kalep` processes: fail if one fails, and leave none behind."""

import os
import selectors
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Self

from kalep.running import INTERRUPTED, SUPERVISOR_VARIABLE

_PATIENCE_S = 1.4


class Supervisor:
    """The children's logs pass through our `sys.stderr`, so that a live table can keep them above itself."""

    def __init__(self) -> None:
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._pipes = selectors.DefaultSelector()
        self._kill_at: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._terminate()
        for child in self._children.values():
            try:
                child.wait(max((self._kill_at or 0) - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()

    def start(self, command: str, arguments: list[str]) -> None:
        # In a session of its own a child does not get the terminal's Ctrl-C, and so ends only when told to.
        child = self._children[command] = subprocess.Popen(
            [sys.executable, "-P", "-m", "kalep", command, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {SUPERVISOR_VARIABLE: str(os.getpid())},
            start_new_session=True,
        )
        assert child.stdout and child.stderr
        self._pipes.register(child.stdout, selectors.EVENT_READ, (command, bytearray()))
        self._pipes.register(child.stderr, selectors.EVENT_READ, (None, bytearray()))

    def lines_of(self, command: str, should_stop: Callable[[], bool]) -> Iterator[str]:
        """That child's output until it ends. If another fails meanwhile, all are ended and this raises."""
        child, failure = self._children[command], None
        while child.poll() is None:
            if self._kill_at is None:
                failed = [name for name, other in self._children.items() if other is not child and other.poll()]
                failure = self.describe_end(failed[0]) if failed and not should_stop() else None
                if failure or should_stop():
                    self._terminate()
            elif time.monotonic() > self._kill_at:
                child.kill()
            yield from self._read(command, 0.02)
        yield from self._read(command, 0)
        if failure:
            raise ValueError(failure)

    def status_of(self, command: str) -> int:
        return self._children[command].returncode

    def describe_end(self, command: str) -> str:
        status = self.status_of(command)
        if status < 0:
            return f"kalep {command} died: {signal.strsignal(-status)}"
        return f"kalep {command} " + ("was stopped" if status == INTERRUPTED else f"failed with status {status}")

    def _read(self, command: str, timeout_s: float) -> Iterator[str]:
        for key, _ in self._pipes.select(timeout_s):
            (owner, pending), data = key.data, os.read(key.fd, 1 << 16)
            if not data:
                self._pipes.unregister(key.fileobj)
            *lines, pending[:] = (pending + data).split(b"\n")
            for line in (line.decode(errors="replace") for line in lines):
                if owner is None:
                    print(line, file=sys.stderr, flush=True)
                elif owner == command:
                    yield line

    def _terminate(self) -> None:
        if self._kill_at is None:
            self._kill_at = time.monotonic() + _PATIENCE_S
            for child in self._children.values():
                child.terminate()
