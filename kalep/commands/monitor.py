"""`kalep monitor`: follows receivers' telemetry, and serves it as a page, as metrics and as JSON."""

import logging
import threading

from kalep import running
from kalep.commands import TELEMETRY_ENDPOINT, Invocation
from kalep.monitor.board import Board
from kalep.monitor.server import Server
from kalep.monitor.subscriber import Subscriber

log = logging.getLogger(__name__)

_LISTEN = "127.0.0.1:8080"


def main(invocation: Invocation) -> int:
    profile = invocation.profile
    stop = running.Stop(profile.seconds)

    def serve() -> None:
        board = Board([endpoint.strip() for endpoint in (profile.input or TELEMETRY_ENDPOINT).split(",")])
        subscriber, server = Subscriber(board.endpoints), Server(profile.listen or _LISTEN, board)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        log.info("the page is at %s", server.url)
        stop.start_clock()
        while not stop.is_due():
            for endpoint, message in subscriber.receive():
                board.accept(endpoint, message)

    running.run(serve, lambda failed: 0, stop)
