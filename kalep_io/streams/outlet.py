"""The sending end of a link: push, pub or rep."""

import threading
import time
from collections.abc import Callable

import zmq

from kalep_io.streams.peers import Peers
from kalep_io.streams.sockets import POLL_MS, attach, try_receive, try_send

_SOCKET_TYPES = {"push": zmq.PUSH, "pub": zmq.XPUB, "rep": zmq.REP}
_LEAST_BYTES_PER_MS = 10
_CLOSING_S = 0.2


class Outlet:
    """`give_up` is asked while it waits for its peer. The methods that send return False if it gave up."""

    def __init__(self, endpoint: str, kind: str, bind: bool, key: str | None, give_up: Callable[[], bool]) -> None:
        self._kind, self._give_up, self._is_ipc = kind, give_up, endpoint.startswith("ipc://")
        self._prefix = [key.encode()] if key and kind == "pub" else []
        self._context = zmq.Context()
        self._socket = self._context.socket(_SOCKET_TYPES[kind])
        self._keeps_queue = kind == "push" and not bind  # for a peer that comes later, or comes back
        self._socket.immediate = not self._keeps_queue
        self._peers = Peers(self._socket)
        self._subscribed = False
        self._linger_ms = -1  # without limit
        self._published: list[zmq.MessageTracker] = []  # the messages that some subscriber's queue still holds
        try:
            attach(self._socket, endpoint, bind)
        except ValueError:
            self._context.destroy(linger=0)
            raise

    def send(self, message: bytes) -> bool:
        if self._kind == "pub":
            return self._publish(message)
        if self._kind == "rep":
            # A peer that has asked takes its reply at once. But if it asks again and hangs up while this
            # socket closes, ZeroMQ never notices.
            self._linger_ms = 1000 + len(message) // _LEAST_BYTES_PER_MS
            if not self._wait_for_request():
                return False
        return self._wait_until(lambda: try_send(self._socket, [message], POLL_MS), pause_s=0)

    def send_last(self, message: bytes) -> bool:
        """Send the message on which the peers leave, so that even a slow one gets it."""
        sent = self.send(message)
        if self._kind == "pub":  # a subscriber whose queue was full has missed it
            sent = sent and self._wait_until(self._queues_are_empty) and self.send(message)
        if self._is_ipc and self._kind != "rep":  # there, hanging up discards what a busy peer has yet to read
            sent = sent and self._wait_until(lambda: self._peers.departures > 0 and not self._peers.count)
        return sent

    def close(self) -> None:
        """Wait until what is queued has left, or no peer can take it. ZeroMQ would wait for one that has just gone."""
        self._socket.close(linger=self._linger_ms)
        self._wait_until(lambda: self._peers.has_ended or not (self._peers.count or self._keeps_queue))
        self._peers.close()
        closing = threading.Thread(target=self._context.term, daemon=True)
        closing.start()
        closing.join(_CLOSING_S)

    def _publish(self, message: bytes) -> bool:
        """Waits for the first subscriber, and never again."""
        if not self._subscribed and not self._wait_for_request():
            return False
        self._subscribed = True
        self._peers.update()
        while try_receive(self._socket, 0):
            pass
        tracked = zmq.Frame(message, track=True, copy=False)
        self._socket.send_multipart([*self._prefix, tracked], copy=False)
        self._published = [each for each in (*self._published, tracked.tracker) if each and not each.done]
        return True

    def _queues_are_empty(self) -> bool:
        self._socket.poll(0)  # only then does ZeroMQ free the queue of a subscriber that has left
        return all(tracker.done for tracker in self._published)

    def _wait_for_request(self) -> bool:
        """For a publisher, that is a subscription."""
        return self._wait_until(lambda: bool(try_receive(self._socket, POLL_MS)), pause_s=0)

    def _wait_until(self, condition: Callable[[], bool], pause_s: float = 0.005) -> bool:
        while True:
            self._peers.update()
            if condition():
                return True
            if self._give_up():
                return False
            time.sleep(pause_s)
