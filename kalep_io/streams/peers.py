"""Who is at the other end of a socket, which ZeroMQ otherwise hides."""

import zmq
from zmq.utils.monitor import recv_monitor_message


class Peers:
    """Create it before the socket binds or connects, and call `update` often: unread events end up blocking ZeroMQ."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket = socket
        self._events = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED)
        self.count = self.departures = 0

    def update(self) -> None:
        while self._events.poll(0):
            left = recv_monitor_message(self._events)["event"] == zmq.EVENT_DISCONNECTED
            self.count += -1 if left else 1
            self.departures += left

    def close(self) -> None:
        self._socket.disable_monitor()
        self._events.close(linger=0)
