"""Runs a sweep on a Dask cluster. Batches run ahead in any order, and are counted in order."""

import logging
from collections import deque
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from kalep.sweep.extras import require
from kalep.sweep.plan import Plan
from kalep.sweep.points import Counts, Point
from kalep.sweep.simulation import simulate

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 5
_BATCHES_PER_THREAD = 2  # so that a worker has its next batch at hand


def connect(address: str) -> "Client":
    require("distributed", "dask", "--scheduler")
    from distributed import Client

    _pass_on_warnings()
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except Exception as error:
        raise OSError(f"no Dask scheduler answers at {address}: {_first_line(error)}") from None
    if not client.nthreads():
        log.info("the scheduler has no workers yet; waiting for one")
    return client


class _Relay(logging.Handler):
    """Dask logs the traceback of each failure that it also raises. Its other warnings are passed on."""

    def emit(self, record: logging.LogRecord) -> None:
        if not record.exc_info:
            log.warning("Dask: %s", record.getMessage())


def _pass_on_warnings() -> None:
    logger = logging.getLogger("distributed")
    logger.handlers, logger.propagate = [_Relay(logging.WARNING)], False


def run_on_cluster(plan: Plan, start: Mapping[Point, Counts], client: "Client") -> Iterator[tuple[Point, Counts]]:
    """Yields what `run_locally` does, with the points interleaved."""
    queues = [_Queue(plan, point, counts) for point, counts in start.items()]
    workers: Mapping[str, int] = {}  # the threads of each
    try:
        while queues := [queue for queue in queues if not plan.is_finished(queue.counts)]:
            earlier, workers = workers, client.nthreads()
            for address in sorted(earlier.keys() - workers.keys()):
                log.warning("lost the worker at %s; its batches are run again", address)
            _keep_busy(client, queues, sum(workers.values()))
            _wait_for_any(client, [queue.pending[0] for queue in queues if queue.pending])
            for queue in queues:
                yield from queue.collect()
    except Exception as error:  # whatever a worker raised, or the loss of the scheduler
        hint = "the scheduler and each worker must be running, with kalep installed"
        raise OSError(f"the Dask cluster failed ({_first_line(error)}); {hint}") from None


class _Queue:
    """A point's batches that are submitted and not yet counted."""

    def __init__(self, plan: Plan, point: Point, counts: Counts) -> None:
        self._plan, self._point, self.counts = plan, point, counts
        self._submitted_bits = counts.tally.bits
        self.pending: deque[Future[Counts]] = deque()

    def has_more(self) -> bool:
        return self._submitted_bits < self._plan.max_bits

    def submit(self, client: "Client") -> None:
        profile, batch = self._plan.profile, self._plan.batch_after(self._submitted_bits)
        profile = profile.replace(threads=profile.threads or 1)  # Dask fills the cores itself
        self.pending.append(client.submit(simulate, profile, self._point, batch, pure=False))
        self._submitted_bits += len(batch.counted)

    def collect(self) -> Iterator[tuple[Point, Counts]]:
        while self.pending and self.pending[0].done():
            self.counts += self.pending.popleft().result()
            if self._plan.is_finished(self.counts):
                self.pending.clear()  # Dask cancels a task once its future is dropped
            yield self._point, self.counts


def _keep_busy(client: "Client", queues: list[_Queue], threads: int) -> None:
    """A batch past its point's end is wasted, so the next goes to the point that has run least far ahead."""
    room = _BATCHES_PER_THREAD * max(threads, 1)
    for _ in range(room - sum(len(queue.pending) for queue in queues)):
        if open_queues := [queue for queue in queues if queue.has_more()]:
            min(open_queues, key=lambda queue: len(queue.pending)).submit(client)


def _wait_for_any(client: "Client", futures: "list[Future[Counts]]") -> None:
    from distributed import wait

    with client.as_current():
        wait(futures, return_when="FIRST_COMPLETED")


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200].rstrip(":") or type(error).__name__
