"""A receiver's status on its way to monitors: one JSON object a message, dropped rather than waited for."""

import json
from typing import Any

import zmq

from kalep_io.streams.sockets import open_socket


class Publisher:
    def __init__(self, endpoint: str) -> None:
        self._context = zmq.Context()
        self._socket = open_socket(self._context, zmq.PUB, endpoint, bind=True)

    def publish(self, status: dict[str, Any], plots: dict[str, Any] | None) -> None:
        self._socket.send(json.dumps(status | {"plots": plots}).encode())

    def close(self) -> None:
        """The last status has the totals, so it gets a moment to leave."""
        self._socket.close(linger=100)
        self._context.term()
