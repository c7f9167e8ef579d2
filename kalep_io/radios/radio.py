"""What all live inputs have in common."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol
from urllib.parse import urlsplit

import numpy as np

SOAPY, RTL_TCP, UDP, AUDIO = "soapy:", "rtl_tcp://", "udp://", "audio:"

POLL_S = 0.1  # the longest that a radio waits before it yields, so that it can be closed
MOST_SILENCE_S = 10.0  # an unplugged device often reports nothing but timeouts


def is_radio(where: str | None) -> bool:
    return where is not None and where.startswith((SOAPY, RTL_TCP, UDP, AUDIO))


@dataclass(frozen=True)
class RadioSettings:
    """None leaves a setting to the radio."""

    rate_hz: float | None = None
    center_hz: float | None = None
    gain_db: float | None = None
    has_sequence_header: bool = False


class Block(NamedTuple):
    samples: np.ndarray
    lost: int = 0  # the samples that are missing just before these
    is_restart: bool = False  # these do not continue the earlier ones


NOTHING = Block(np.empty(0, np.float32))


class Radio(Protocol):
    sample_rate_hz: float | None  # what it really gives, if it can tell

    def start(self) -> None: ...

    def blocks(self) -> Iterator[Block]:
        """Ends if the sender ends its stream, and raises OSError if the radio is gone."""

    def close(self) -> None: ...


def host_and_port(where: str, default_port: int | None = None) -> tuple[str, int]:
    """
    >>> host_and_port("udp://[::1]:2000"), host_and_port("rtl_tcp://attic", 1234)
    (('::1', 2000), ('attic', 1234))
    """
    scheme, _, address = where.partition("://")
    try:
        parts = urlsplit(f"//{address}")
        port = default_port if parts.port is None else parts.port
        if parts.hostname and port and parts.netloc == address.rstrip("/") and "@" not in address:
            return parts.hostname.encode("idna").decode(), port
    except ValueError:
        pass
    raise ValueError(f"{where!r} is no address; write {scheme}://HOST:PORT, with a port from 1 to 65535")


class Stopwatch:
    """The time since a device last gave samples."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._since = time.monotonic()

    def check_silence(self) -> None:
        if time.monotonic() - self._since > MOST_SILENCE_S:
            raise TimeoutError(f"no samples came for {MOST_SILENCE_S:g} s; is the radio unplugged?")

    def estimate_lost(self, rate_hz: float, arrived: int) -> int:
        """For a device that reports an overflow but not its size: what was due, less what has now arrived."""
        return max(round((time.monotonic() - self._since) * rate_hz) - arrived, 1)
