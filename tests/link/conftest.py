import pytest
import zmq

from tests.processes import PATIENCE_S, free_endpoint

collect_ignore = ["flowgraphs"]  # they run in GNU Radio's Python


@pytest.fixture
def peer():
    """peer(zmq.PUSH) binds a free port; peer(zmq.PULL, endpoint) connects."""
    context, sockets = zmq.Context(), []

    def open_peer(kind, endpoint=None, queue_messages=1000):
        socket = context.socket(kind)
        sockets.append(socket)
        socket.rcvtimeo = socket.sndtimeo = 1000 * PATIENCE_S
        socket.hwm = queue_messages
        socket.connect(endpoint) if endpoint else socket.bind(free_endpoint())
        return socket

    yield open_peer
    context.destroy(linger=0)


@pytest.fixture
def fed(kalep, peer):
    """fed("rx", ...) starts that command, and returns it with the socket that feeds it."""

    def start(command, *arguments, **options):
        feed = peer(zmq.PUSH)
        return kalep(command, "--json", "--input", feed.last_endpoint.decode(), *arguments, **options), feed

    return start
