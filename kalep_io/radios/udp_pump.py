"""A process that empties a UDP socket into a pipe. Usage: python udp_pump.py HOST PORT

A thread would not do. It waits for the interpreter's lock after each datagram, and the system's buffer holds only
milliseconds of a fast stream. This file imports nothing of kalep, so that it starts at once.

It writes one line, empty or the reason why it could not bind. Then each datagram follows a `RECORD`.
"""

import contextlib
import os
import signal
import socket
import struct
import sys
import threading
import time
from collections import deque

RECORD = struct.Struct("<II")  # the datagrams that this machine has dropped so far, and this one's size

_LARGEST_DATAGRAM = 1 << 16
_SOCKET_BUFFER_BYTES = 1 << 22  # the system may grant less
_MOST_WAITING = 1 << 14  # datagrams
_WRITE_EVERY_S = 0.01
_SO_RXQ_OVFL = 40  # with it, Linux reports how many datagrams found the buffer full


def _bind(host: str, port: int) -> socket.socket:
    family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
    inlet = socket.socket(family, kind)
    with contextlib.suppress(OSError):
        inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
        if sys.platform == "linux":
            inlet.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
    inlet.bind(address)
    return inlet


def _receive(inlet: socket.socket, waiting: deque[bytes]) -> None:
    dropped_by_system = dropped_here = 0
    while True:
        if sys.platform == "linux":
            datagram, notes, _, _ = inlet.recvmsg(_LARGEST_DATAGRAM, socket.CMSG_SPACE(4))
            dropped_by_system = int.from_bytes(notes[0][2], sys.byteorder) if notes else dropped_by_system
        else:
            datagram = inlet.recv(_LARGEST_DATAGRAM)
        if len(waiting) < _MOST_WAITING:
            waiting.append(RECORD.pack((dropped_by_system + dropped_here) % 2**32, len(datagram)) + datagram)
        else:
            dropped_here += 1


def _write(waiting: deque[bytes]) -> None:
    with contextlib.suppress(OSError), open(sys.stdout.fileno(), "wb", closefd=False) as pipe:
        while True:
            pipe.write(b"".join([waiting.popleft() for _ in range(len(waiting))]))
            pipe.flush()
            time.sleep(_WRITE_EVERY_S)


def _main(host: str, port: str) -> None:
    for number in signal.SIGINT, signal.SIGTERM:  # the parent decides when to end
        signal.signal(number, signal.SIG_IGN)
    try:
        inlet = _bind(host, int(port))
    except OSError as error:
        print(error.strerror or error)
        return
    print(flush=True)
    waiting: deque[bytes] = deque()
    threading.Thread(target=_receive, args=(inlet, waiting), daemon=True).start()
    threading.Thread(target=_write, args=(waiting,), daemon=True).start()
    os.read(sys.stdin.fileno(), 1)  # returns when the parent is gone, however it ended
    os._exit(0)


if __name__ == "__main__":
    _main(*sys.argv[1:])
