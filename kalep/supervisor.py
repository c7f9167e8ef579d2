"""Child `kalep` processes: fail if one fails, and leave none behind."""

import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO, Self

from kalep.running import INTERRUPTED, SUPERVISOR_VARIABLE

_PATIENCE_S = 1.4
_QUEUE_LINES = 256


class Supervisor:
    """The children's logs pass through our `sys.stderr`, so that a live table can keep them above itself."""

    def __init__(self) -> None:
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        # A thread reads each pipe, because Windows cannot wait on several. An empty line is a pipe's end.
        self._lines: queue.Queue[tuple[IO[bytes], bytes]] = queue.Queue(_QUEUE_LINES)
        self._open_pipes: dict[IO[bytes], subprocess.Popen[bytes]] = {}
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
            stdin=subprocess.PIPE,  # the child stops when this closes, even if we are killed
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {SUPERVISOR_VARIABLE: "1"},
            start_new_session=True,
        )
        assert child.stdout and child.stderr
        for pipe in child.stdout, child.stderr:
            self._open_pipes[pipe] = child
            threading.Thread(target=self._collect, args=(pipe,), daemon=True).start()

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
        while any(owner.returncode is not None for owner in self._open_pipes.values()):  # their last words
            yield from self._read(command, 0.02)
        if failure:
            raise ValueError(failure)

    def status_of(self, command: str) -> int:
        return self._children[command].returncode

    def describe_end(self, command: str) -> str:
        status = self.status_of(command)
        if status < 0:
            return f"kalep {command} died: {signal.strsignal(-status)}"
        return f"kalep {command} " + ("was stopped" if status == INTERRUPTED else f"failed with status {status}")

    def _collect(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                if line.endswith(b"\n"):  # a child that is killed may leave half a line
                    self._lines.put((pipe, line))
        self._lines.put((pipe, b""))

    def _read(self, command: str, timeout_s: float) -> Iterator[str]:
        try:
            pipe, line = self._lines.get(timeout=timeout_s)
        except queue.Empty:
            return
        text = line.decode(errors="replace").rstrip("\r\n")
        if not line:
            del self._open_pipes[pipe]
        elif pipe is self._open_pipes[pipe].stderr:
            print(text, file=sys.stderr, flush=True)
        elif pipe is self._children[command].stdout:
            yield text

    def _terminate(self) -> None:
        if self._kill_at is None:
            self._kill_at = time.monotonic() + _PATIENCE_S
            for child in self._children.values():
                assert child.stdin
                child.stdin.close()
                if sys.platform != "win32":  # there it kills, and the totals would be lost
                    child.terminate()
