"""One socket for each receiver, so that every message has a known origin."""

import time
from collections.abc import Iterable

import zmq

from kalep_io.streams.sockets import open_socket

_POLL_MS = 200
_REDIAL_AFTER_S = 5.0
_HANG_UP_BYTES = 1 << 21


class Subscriber:
    def __init__(self, endpoints: Iterable[str]) -> None:
        self._context, self._poller = zmq.Context(), zmq.Poller()
        self._context.setsockopt(zmq.MAXMSGSIZE, _HANG_UP_BYTES)
        self._endpoints: dict[zmq.Socket, str] = {}
        self._heard_at: dict[zmq.Socket, float] = {}
        for endpoint in endpoints:
            self._dial(endpoint)

    def receive(self) -> list[tuple[str, bytes]]:
        """The next message of each endpoint that has one; none after a short wait."""
        ready = [socket for socket, _ in self._poller.poll(_POLL_MS)]
        self._heard_at |= dict.fromkeys(ready, time.monotonic())
        messages = [(self._endpoints[socket], socket.recv()) for socket in ready]
        self._redial_the_silent()
        return messages

    def _dial(self, endpoint: str) -> None:
        socket = open_socket(self._context, zmq.SUB, endpoint, bind=False)
        socket.subscribe(b"")
        self._poller.register(socket, zmq.POLLIN)
        self._endpoints[socket], self._heard_at[socket] = endpoint, time.monotonic()

    def _redial_the_silent(self) -> None:
        """ZeroMQ does not reconnect after an oversized message, nor notice a peer whose machine has lost power."""
        for socket, heard_at in list(self._heard_at.items()):
            if time.monotonic() - heard_at > _REDIAL_AFTER_S:
                self._poller.unregister(socket)
                socket.close()
                del self._heard_at[socket]
                self._dial(self._endpoints.pop(socket))
