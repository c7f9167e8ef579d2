"""Who is at the other end of a socket, which ZeroMQ otherwise hides."""

import zmq
from zmq.utils.monitor import recv_monitor_message

_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_MONITOR_STOPPED


class Peers:
    """Create it before the socket binds or connects, and call `update` often: unread events end up blocking ZeroMQ.

    It goes on watching a closed socket until that `has_ended`, with nothing left to send.
    """

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket = socket
        self._events = socket.get_monitor_socket(_EVENTS)
        self.count = self.departures = 0
        self.has_ended = False

    def update(self) -> None:
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            if event == zmq.EVENT_MONITOR_STOPPED:
                self.has_ended = True
            elif event == zmq.EVENT_DISCONNECTED:
                self.count -= 1
                self.departures += 1
            else:
                self.count += 1

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
        self._events.close(linger=0)
