"""The receiving end of a link: pull, sub or req."""

import struct

import zmq

from kalep_io.streams.peers import Peers
from kalep_io.streams.sockets import attach, try_receive, try_send

# A DEALER speaks to REP like a REQ does, but may ask again when its peer has restarted.
_SOCKET_TYPES = {"pull": zmq.PULL, "sub": zmq.SUB, "req": zmq.DEALER}
_ITEMS_WANTED = struct.pack("<I", 1 << 16)


class Inlet:
    def __init__(self, endpoint: str, kind: str, bind: bool, key: str | None) -> None:
        self._kind, self._key = kind, (key or "").encode()
        self._socket: zmq.Socket = zmq.Context.instance().socket(_SOCKET_TYPES[kind])
        self._peers = Peers(self._socket)
        self._asked_after: int | None = None  # how many peers had left when the open request went out
        attach(self._socket, endpoint, bind)
        if kind == "sub":
            self._socket.subscribe(self._key)

    def receive(self, timeout_ms: int) -> memoryview | None:
        self._peers.update()
        if self._kind == "req":
            self._ask(timeout_ms)
        parts = try_receive(self._socket, timeout_ms)
        if not parts:
            return None
        self._asked_after = None
        if self._kind != "pull" and len(parts) > 1:
            key, *parts = parts
            if self._key and self._kind == "sub" and key != self._key:  # ZeroMQ lets iq2 pass for iq
                return None
        return parts[0] if len(parts) == 1 else memoryview(b"".join(parts))

    def _ask(self, timeout_ms: int) -> None:
        """One request at a time, because REP drops the replies for which its queue has no room."""
        is_due = self._peers.count and self._asked_after != self._peers.departures
        if is_due and try_send(self._socket, [b"", _ITEMS_WANTED], timeout_ms):
            self._asked_after = self._peers.departures

    def close(self) -> None:
        self._peers.close()
        self._socket.close()
