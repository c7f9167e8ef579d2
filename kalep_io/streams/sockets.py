"""ZeroMQ sockets with bounded queues, whose errors explain themselves."""

import contextlib
import errno
from dataclasses import dataclass

import zmq

from kalep_io.streams.ipc_path import obstacle_at

QUEUE_MESSAGES = 16
POLL_MS = 50

_PROBE_EVERY_S = 5
_PROBES = 6


def is_endpoint(where: str) -> bool:
    return "://" in where


def open_socket(context: zmq.Context, kind: int, endpoint: str, bind: bool) -> zmq.Socket:
    socket = context.socket(kind)
    attach(socket, endpoint, bind)
    return socket


def attach(socket: zmq.Socket, endpoint: str, bind: bool) -> None:
    """Bind or connect the socket, or close it and say why not."""
    socket.sndhwm = socket.rcvhwm = QUEUE_MESSAGES
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    _probe_silent_peers(socket)
    try:
        check_endpoint(endpoint, bind)
        (socket.bind if bind else socket.connect)(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except ValueError:
        socket.close()
        raise
    except zmq.ZMQError as error:
        socket.close()
        raise ValueError(f"cannot {'bind' if bind else 'connect to'} {endpoint}: {_explain(error)}") from None


def try_send(socket: zmq.Socket, parts: list[bytes], timeout_ms: int) -> bool:
    """A peer may leave between the poll and the call, which would then block for good."""
    with contextlib.suppress(zmq.Again):
        if socket.poll(timeout_ms, zmq.POLLOUT):
            socket.send_multipart(parts, zmq.NOBLOCK, copy=False)
            return True
    return False


def try_receive(socket: zmq.Socket, timeout_ms: int) -> list[memoryview]:
    """The parts of the next message, or none. A poll also reports messages that the socket then discards."""
    with contextlib.suppress(zmq.Again):
        if socket.poll(timeout_ms):
            return [part.buffer for part in socket.recv_multipart(zmq.NOBLOCK, copy=False)]
    return []


def check_endpoint(endpoint: str, bind: bool) -> None:
    """Refuse what ZeroMQ would let pass: it takes port 99999 for port 34463, and binds a path that is in use."""
    port = endpoint.rpartition(":")[2]
    if endpoint.startswith("ipc://"):
        if bind and (obstacle := obstacle_at(endpoint.removeprefix("ipc://"))):
            raise ValueError(f"cannot bind {endpoint}: {obstacle}")
    elif not (endpoint.startswith("tcp://") and port.isdecimal() and int(port) < 2**16):
        raise ValueError(f"{endpoint!r} is no endpoint; write tcp://HOST:PORT or ipc://PATH")


def _probe_silent_peers(socket: zmq.Socket) -> None:
    """A machine that loses power closes no connection. The kernel answers TCP's probes, so a busy peer is safe."""
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = _PROBE_EVERY_S
    socket.tcp_keepalive_cnt = _PROBES
    socket.connect_timeout = 1000 * _PROBE_EVERY_S  # or the kernel's attempts grow a minute apart


def _explain(error: zmq.ZMQError) -> str:
    if error.errno == errno.EADDRINUSE:
        return "the port is taken; stop the process that has it, or choose another"
    if error.errno in (errno.EADDRNOTAVAIL, errno.ENODEV):
        return (
            "that is no address of this machine; bind your own (127.0.0.1, or 0.0.0.0 for all) and let the peer connect"
        )
    if error.errno == errno.EINVAL:
        return "write it as tcp://HOST:PORT; only the side that binds may give * as the host"
    return zmq.strerror(error.errno or 0)


@dataclass(frozen=True)
class SocketSettings:
    pattern: str  # push, pub or rep for an output; pull, sub or req for an input
    bind: bool
    key: str | None = None
    tags: bool = False  # raw messages have GNU Radio's tag header
    rate_hz: float | None = None  # the sample rate that the user states, by which time tags are read
