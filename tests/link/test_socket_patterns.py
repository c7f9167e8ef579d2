"""Both ends of a socket in one process, where the test decides who is slow."""

import contextlib
import tempfile
import threading
import time

import numpy as np
import pytest
import zmq

from kalep.commands.wiring import open_sink, open_source
from kalep.profile import Profile
from kalep_io.streams.faults import Faults
from kalep_io.streams.inlet import Inlet
from kalep_io.streams.outlet import Outlet
from kalep_io.streams.wire import Chunk
from tests.processes import free_endpoint, wait_for

CHUNKS = 80


@pytest.fixture(params=["tcp", "ipc"])
def endpoint(request):
    with tempfile.TemporaryDirectory() as folder:  # pytest's own have names too long for a socket
        yield free_endpoint() if request.param == "tcp" else f"ipc://{folder}/link"


@pytest.mark.parametrize(("size", "reverse"), [(300, False), (300, True), (65536, False)])
@pytest.mark.parametrize(("sender", "reader"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])
def test_a_reader_that_is_busy_when_the_stream_ends_gets_its_end(endpoint, sender, reader, size, reverse):
    profile = Profile(output_socket=sender, input_socket=reader, bind_input=reverse, connect_output=reverse, key="iq")
    faults, deadline = Faults(), time.monotonic() + 20

    def send():
        with contextlib.closing(open_sink(profile, endpoint, None, lambda: time.monotonic() > deadline)) as sink:
            for number in range(CHUNKS):
                sink.write(Chunk("a", number * size, np.ones(size, np.float32), end=number == CHUNKS - 1))

    sending = threading.Thread(target=send, daemon=True)
    sending.start()
    with contextlib.closing(open_source(profile, endpoint, faults)) as source:
        source.connect()
        sending.join(0.1)
        chunks = wait_for(source.read, 10)
        sending.join(0.1)
        while not chunks[-1].end:
            chunks += wait_for(source.read, 10)
    sending.join(10)

    assert not sending.is_alive()
    assert sum(len(chunk.samples) for chunk in chunks) + faults.lost_samples == CHUNKS * size
    assert sender == "pub" or not faults.by_cause


def test_a_publisher_that_connects_does_not_wait_for_a_subscriber_that_has_left(endpoint):
    deadline = time.monotonic() + 10
    with contextlib.closing(Outlet(endpoint, "pub", False, None, lambda: time.monotonic() > deadline)) as outlet:
        with contextlib.closing(Inlet(endpoint, "sub", bind=True, key=None)) as inlet:
            sending = threading.Thread(target=outlet.send, args=(b"samples",))
            sending.start()
            assert wait_for(lambda: inlet.receive(10), 10) == b"samples"
            sending.join()
        assert outlet.send_last(b"end")
    assert time.monotonic() < deadline


def test_a_requester_asks_once_and_again_after_a_restart(peer):
    first = peer(zmq.ROUTER)
    address = first.last_endpoint.decode()
    with contextlib.closing(Inlet(address, "req", bind=False, key=None)) as inlet:
        wait_for(lambda: inlet.receive(10) or first.poll(0), 10)
        first.recv_multipart()
        assert inlet.receive(1100) is None and inlet.receive(50) is None
        assert not first.poll(0)
        first.close(linger=0)

        second = peer(zmq.REP)
        time.sleep(0.2)
        second.bind(address)
        wait_for(lambda: inlet.receive(10) or second.poll(0), 10)
        second.recv()
        second.send(b"samples")
        assert wait_for(lambda: inlet.receive(10), 10) == b"samples"


@pytest.mark.parametrize(("key", "expected"), [("iq", b"ours"), (None, b"theirs")])
def test_a_subscriber_takes_its_exact_key_or_any(peer, key, expected):
    publisher = peer(zmq.XPUB)
    with contextlib.closing(Inlet(publisher.last_endpoint.decode(), "sub", bind=False, key=key)) as inlet:
        publisher.recv()
        publisher.send_multipart([b"iq2", b"theirs"])
        publisher.send_multipart([b"iq", b"ours"])
        assert wait_for(lambda: inlet.receive(10), 10) == expected


@pytest.mark.parametrize(
    "where", ["http://127.0.0.1:1", "tcp://127.0.0.1", "tcp://127.0.0.1:99999", "tcp://127.0.0.1:x"]
)
def test_a_mistyped_endpoint_is_explained(where):
    with pytest.raises(ValueError, match="write tcp://HOST:PORT"):
        open_source(Profile(), where, Faults())


def leave_before_sending(monkeypatch, peer):
    send = zmq.Socket.send_multipart

    def send_late(socket, *arguments, **options):
        peer.close(linger=0)
        time.sleep(0.1)
        socket.poll(0)  # ZeroMQ learns that the peer has left
        return send(socket, *arguments, **options)

    monkeypatch.setattr(zmq.Socket, "send_multipart", send_late)


def test_a_requester_whose_peer_leaves_just_before_it_asks_waits_for_the_next(endpoint, peer, monkeypatch):
    first = peer(zmq.REP, endpoint)
    with contextlib.closing(Inlet(endpoint, "req", bind=True, key=None)) as inlet:
        with monkeypatch.context() as patch:
            leave_before_sending(patch, first)
            wait_for(lambda: inlet.receive(10) or first.closed, 10)
        second = peer(zmq.REP, endpoint)
        wait_for(lambda: inlet.receive(10) or second.poll(0), 10)


def test_a_replier_that_gets_no_proper_request_can_still_give_up(endpoint, peer):
    stranger, deadline = peer(zmq.DEALER, endpoint), time.monotonic() + 0.4
    stranger.send(b"no envelope")
    with contextlib.closing(Outlet(endpoint, "rep", True, None, lambda: time.monotonic() > deadline)) as outlet:
        assert not outlet.send(b"samples")


def test_a_replier_whose_peer_leaves_just_before_the_last_reply_ends(endpoint, monkeypatch):
    deadline = time.monotonic() + 10
    with zmq.Context() as context, context.socket(zmq.REQ) as requester:
        requester.bind(endpoint)
        with contextlib.closing(Outlet(endpoint, "rep", False, None, lambda: time.monotonic() > deadline)) as outlet:
            requester.send(b"")
            leave_before_sending(monkeypatch, requester)
            assert outlet.send_last(b"end") and requester.closed
    assert time.monotonic() < deadline
