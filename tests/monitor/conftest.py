import pytest
import zmq


@pytest.fixture
def publisher():
    """publisher() binds a socket that stands in for a receiver's telemetry, and returns it with its endpoint."""
    context, sockets = zmq.Context(), []

    def bind():
        sockets.append(context.socket(zmq.PUB))
        return sockets[-1], f"tcp://127.0.0.1:{sockets[-1].bind_to_random_port('tcp://127.0.0.1')}"

    yield bind
    context.destroy(linger=0)
