"""ZeroMQ sockets with bounded queues, whose waits can be cut short, and whose errors explain themselves."""

import errno
import struct
import threading
import time
from collections.abc import Callable

import zmq

QUEUE_MESSAGES = 16
POLL_MS = 50

_ITEMS_WANTED = struct.pack("<I", 1 << 16)
_ASK_AGAIN_S = 1.0


def is_endpoint(where: str) -> bool:
    return "://" in where


def open_socket(context: zmq.Context, kind: int, endpoint: str, bind: bool) -> zmq.Socket:
    if not endpoint.startswith(("tcp://", "ipc://")):
        raise ValueError(f"{endpoint!r} is no endpoint; write tcp://HOST:PORT or ipc://PATH")
    socket = context.socket(kind)
    socket.sndhwm = socket.rcvhwm = QUEUE_MESSAGES
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    try:
        (socket.bind if bind else socket.connect)(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        socket.close()
        raise ValueError(f"cannot {'bind' if bind else 'connect to'} {endpoint}: {_explain(error)}") from None
    return socket


def _explain(error: zmq.ZMQError) -> str:
    if error.errno == errno.EADDRINUSE:
        return "the port is taken; stop the process that has it, or choose another"
    if error.errno in (errno.EADDRNOTAVAIL, errno.ENODEV):
        return (
            "that is no address of this machine; bind your own (127.0.0.1, or 0.0.0.0 for all) and let the peer connect"
        )
    if error.errno == errno.EINVAL:
        return "write it as tcp://HOST:PORT"
    return zmq.strerror(error.errno or 0)


class Inlet:
    """The receiving end: pull, sub or req."""

    def __init__(self, endpoint: str, kind: str, bind: bool, key: str | None) -> None:
        # A DEALER speaks to REP like a REQ does, but may ask again when its peer has restarted.
        socket_type = {"pull": zmq.PULL, "sub": zmq.SUB, "req": zmq.DEALER}[kind]
        self._kind, self._key = kind, (key or "").encode()
        self._socket = open_socket(zmq.Context.instance(), socket_type, endpoint, bind)
        self._ask_at = 0.0
        if kind == "sub":
            self._socket.subscribe(self._key)

    def receive(self, timeout_ms: int) -> memoryview | None:
        if self._kind == "req" and time.monotonic() >= self._ask_at and self._socket.poll(timeout_ms, zmq.POLLOUT):
            self._socket.send_multipart([b"", _ITEMS_WANTED])
            self._ask_at = time.monotonic() + _ASK_AGAIN_S
        if not self._socket.poll(timeout_ms):
            return None
        self._ask_at = 0.0
        parts = [part.buffer for part in self._socket.recv_multipart(copy=False)]
        if self._kind != "pull" and len(parts) > 1:
            key, *parts = parts
            if self._key and self._kind == "sub" and key != self._key:  # ZeroMQ lets iq2 pass for iq
                return None
        return parts[0] if len(parts) == 1 else memoryview(b"".join(parts))

    def close(self) -> None:
        self._socket.close()


class Outlet:
    """The sending end: push, pub or rep. `give_up` is asked while it waits for its peer."""

    def __init__(self, endpoint: str, kind: str, bind: bool, key: str | None, give_up: Callable[[], bool]) -> None:
        self._kind, self._give_up = kind, give_up
        self._prefix = [key.encode()] if key and kind == "pub" else []
        self._context = zmq.Context()
        self._socket = open_socket(
            self._context, {"push": zmq.PUSH, "pub": zmq.XPUB, "rep": zmq.REP}[kind], endpoint, bind
        )
        self._subscribed = False

    def send(self, message: bytes, droppable: bool = True) -> bool:
        """Whether it went out. A publisher waits for its first subscriber, and then only if not `droppable`."""
        if self._kind == "rep" or (self._kind == "pub" and not self._subscribed):
            if not self._wait(zmq.POLLIN):
                return False
            self._socket.recv_multipart()
            self._subscribed = True
        if self._kind == "pub":
            while self._socket.poll(0):
                self._socket.recv_multipart()
            self._socket.xpub_nodrop = not droppable
        while True:
            try:
                self._socket.send_multipart([*self._prefix, message], zmq.NOBLOCK, copy=False)
                return True
            except zmq.Again:
                time.sleep(0.01 if self._kind == "pub" else 0)  # a publisher always claims to have room
                if self._give_up() or not self._wait(zmq.POLLOUT):
                    return False

    def _wait(self, event: int) -> bool:
        while not self._socket.poll(POLL_MS, event):
            if self._give_up():
                return False
        return True

    def close(self) -> None:
        """Wait until what is queued has left."""
        self._socket.close(linger=-1)
        closing = threading.Thread(target=self._context.term, daemon=True)
        closing.start()
        while closing.is_alive() and not self._give_up():
            closing.join(POLL_MS / 1000)
