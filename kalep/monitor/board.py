"""What the monitor knows: for each endpoint, its receiver's latest status and a short history."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from kalep.monitor import charts
from kalep.monitor.message import parse
from kalep.report import VERSION, Status
from kalep_io.streams.faults import Faults

MAX_RECEIVERS = 32
STALE_AFTER_S = 3.0
HISTORY_S = 120


class Board:
    """One thread may feed it while others read."""

    def __init__(self, endpoints: Sequence[str], clock: Callable[[], float] = time.monotonic) -> None:
        self.endpoints = list(dict.fromkeys(endpoints))
        if len(self.endpoints) > MAX_RECEIVERS:
            raise ValueError(f"--input takes 1 to {MAX_RECEIVERS} endpoints, not {len(self.endpoints)}")
        self._receivers = {endpoint: _Receiver(endpoint) for endpoint in self.endpoints}
        self._clock, self._lock = clock, threading.Lock()

    def accept(self, endpoint: str, message: bytes) -> None:
        with self._lock:
            self._receivers[endpoint].accept(message, self._clock())

    def status(self) -> Status:
        with self._lock:
            return {"version": VERSION, "receivers": [each.summary(self._clock()) for each in self._receivers.values()]}

    def charts(self, endpoint: str) -> Status:
        with self._lock:
            return self._receivers[endpoint].charts(self._clock())


class _Receiver:
    def __init__(self, endpoint: str) -> None:
        self._endpoint, self._faults = endpoint, Faults()
        self._status: Status = {}
        self._plots: Status | None = None
        self._spectrum: Status | None = None
        self._history: deque[tuple[float, dict[str, Any]]] = deque(maxlen=HISTORY_S)
        self._heard_at, self._restarts = -math.inf, 0

    def accept(self, message: bytes, now: float) -> None:
        try:
            status = parse(message)
        except ValueError as error:
            self._faults.note(f"malformed telemetry from {self._endpoint}", str(error))
            return
        if self._status and (self._status["final"] or status["seconds"] < self._status["seconds"]):
            self._restarts += 1
        if not self._history or int(now) > int(self._history[-1][0]):
            self._history.append((now, charts.recent_rates(status)))
        self._plots, self._spectrum = status.pop("plots"), status.pop("spectrum")
        self._status, self._heard_at = status, now

    def summary(self, now: float) -> Status:
        return {
            "endpoint": self._endpoint,
            "state": self._state(now),
            "age_s": round(now - self._heard_at, 2) if self._status else None,
            "restarts": self._restarts,
            "malformed_messages": self._faults.by_cause.total(),
            **self._status,
        }

    def _state(self, now: float) -> str:
        if not self._status:
            return "waiting"
        if self._status["final"]:
            return "ended"
        return "stale" if now - self._heard_at > STALE_AFTER_S else "live"

    def charts(self, now: float) -> Status:
        history = [[round(then - now, 1), rates] for then, rates in self._history if now - then <= HISTORY_S]
        plots = self._plots and self._plots | {"response": charts.frequency_response(self._plots)}
        return {"history": history, "plots": plots, "spectrum": self._spectrum, "eye": plots and charts.eye(plots)}
