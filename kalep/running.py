"""How a live command runs and ends: promptly on a signal, whatever it is waiting for, and always with its totals."""

import contextlib
import gc
import logging
import math
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NoReturn

log = logging.getLogger(__name__)

SUPERVISOR_VARIABLE = "KALEP_SUPERVISED"  # standard input is then a pipe that the supervisor holds open
INTERRUPTED = 128 + signal.SIGTERM  # tells a supervisor that its child did not end by itself

_GRACE_S = 0.7
_LIMIT_S = 1.8
_OVERTIME_S = 3.0


def explain(error: Exception) -> str:
    if isinstance(error, BrokenPipeError):
        return f"{error.filename or 'standard output'} was closed by its reader"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or "out of memory"


class Stop:
    """Why the work should end. The work asks often, and each asking shows that it is alive."""

    def __init__(self, seconds: float | None = None, heartbeat: str | None = None) -> None:
        self._seconds, self._heartbeat = seconds or math.inf, heartbeat
        self._deadline, self._next_beat = math.inf, 0.0
        self.signalled_at = math.inf

    @property
    def signalled(self) -> bool:
        return self.signalled_at < math.inf

    def signal(self) -> None:
        self.signalled_at = min(self.signalled_at, time.monotonic())

    def start_clock(self) -> None:
        self._deadline = time.monotonic() + self._seconds

    def is_due(self) -> bool:
        self._beat()
        return self.signalled or time.monotonic() > self._deadline

    def is_overdue(self) -> bool:
        """When time is up, a slow peer still gets a while to take what is queued."""
        self._beat()
        return self.signalled or time.monotonic() > self._deadline + _OVERTIME_S

    def _beat(self) -> None:
        if self._heartbeat and time.monotonic() > self._next_beat:
            Path(self._heartbeat).touch()
            self._next_beat = time.monotonic() + 1


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """For large imports. What they make lives for good, so the garbage collector need never search it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def run(work: Callable[[], None], conclude: Callable[[bool], int], stop: Stop, grace_s: float = _GRACE_S) -> NoReturn:
    """Do the work on a thread, then `conclude(failed)`, and exit with its status.

    The main thread only watches, so that a compilation or a blocked pipe cannot delay the end past `grace_s`.
    """
    failures: list[Exception] = []
    status = [1]

    def guarded(step: Callable[[], None]) -> None:
        try:
            step()
        except (ValueError, OSError, MemoryError) as error:
            if not failures:
                log.error("%s", explain(error))
            failures.append(error)
        except Exception as error:  # a bug of ours
            traceback.print_exc()
            failures.append(error)

    def finish() -> None:
        status[0] = conclude(bool(failures))

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: stop.signal())
    if SUPERVISOR_VARIABLE in os.environ:
        _stop_with_supervisor(stop)
    _watch(lambda: guarded(work), stop, grace_s)
    _watch(lambda: guarded(finish), stop, _LIMIT_S)
    if stop.signalled and SUPERVISOR_VARIABLE in os.environ:
        status[0] = status[0] or INTERRUPTED
    os._exit(1 if failures else status[0])


def _watch(step: Callable[[], None], stop: Stop, patience_s: float) -> None:
    """Until the step is done, or for this long after a signal."""
    thread = threading.Thread(target=step, daemon=True)
    thread.start()
    while thread.is_alive() and time.monotonic() < stop.signalled_at + patience_s:
        thread.join(0.05)


def _stop_with_supervisor(stop: Stop) -> None:
    """Every system closes a dead process's pipes, whereas Windows goes on naming it as the parent."""
    lifeline = os.dup(0)
    with open(os.devnull, "rb") as nothing:  # whatever else touches standard input must not wait on the pipe
        os.dup2(nothing.fileno(), 0)

    def wait() -> None:
        os.read(lifeline, 1)
        stop.signal()

    threading.Thread(target=wait, daemon=True).start()
