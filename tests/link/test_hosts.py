"""What the machine does to a link: paths that are in use, peers that vanish, and pipes that fall silent."""

import contextlib
import os
import queue
import socket
import tempfile
from pathlib import Path

import pytest
import zmq

from kalep.commands import Invocation, channel, rx
from kalep.profile import Profile
from kalep_io.streams import source
from kalep_io.streams.inlet import Inlet
from kalep_io.streams.read_ahead import ReadAhead
from kalep_io.streams.sockets import open_socket
from tests.link.bench import frame
from tests.requirements import require

TCP_REPAIR = 19  # a socket in this mode closes without a word


@pytest.fixture
def path():
    with tempfile.TemporaryDirectory() as folder:  # pytest's own have names too long for a socket
        yield Path(folder, "link")


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.mark.parametrize("make", [Path.touch, Path.mkdir, os.mkfifo, lambda path: path.symlink_to("elsewhere")])
def test_binding_leaves_a_file_alone(context, path, make):
    make(path)
    before = path.lstat()
    with pytest.raises(ValueError, match="no socket has that path"):
        open_socket(context, zmq.PUSH, f"ipc://{path}", bind=True)
    assert path.lstat() == before


def test_binding_leaves_a_live_endpoint_working(context, path, peer):
    with open_socket(context, zmq.PUSH, f"ipc://{path}", bind=True) as first:
        with pytest.raises(ValueError, match="the path is taken"):
            Inlet(f"ipc://{path}", "pull", bind=True, key=None)
        reader = peer(zmq.PULL, f"ipc://{path}")
        first.send(b"samples")
        assert reader.recv() == b"samples"


def test_binding_replaces_the_socket_of_an_ended_process(context, path):
    with socket.socket(socket.AF_UNIX) as ended:
        ended.bind(str(path))
    open_socket(context, zmq.PUSH, f"ipc://{path}", bind=True).close()


def test_a_connection_probes_its_peer_after_five_silent_seconds(context, peer):
    sender = peer(zmq.PUSH)
    with open_socket(context, zmq.PULL, sender.last_endpoint.decode(), bind=False) as reader:
        sender.send(b"samples")
        with socket.socket(fileno=os.dup(reader.recv(copy=False).get(zmq.SRCFD))) as connection:
            assert connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 5


@pytest.mark.slow
def test_a_reader_connects_again_to_a_sender_that_lost_power():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(15)
        with contextlib.closing(Inlet(f"tcp://127.0.0.1:{server.getsockname()[1]}", "pull", bind=False, key=None)):
            with server.accept()[0] as vanishing:
                vanishing.recv(100)  # the greeting; the reader then waits 30 s for ours
                try:
                    vanishing.setsockopt(socket.IPPROTO_TCP, TCP_REPAIR, 1)
                except PermissionError:
                    require(False, "closing a socket silently needs CAP_NET_ADMIN")
            server.accept()[0].close()


@pytest.mark.parametrize(
    ("command", "slow_step"),
    [
        (rx, "kalep.meter.Meter.warm_up"),
        (channel, "kalep_emulator.emulator.Emulator.process"),
    ],
)
def test_a_command_compiles_before_it_connects(monkeypatch, peer, tmp_path, command, slow_step):
    steps, sender = [], peer(zmq.PUSH)

    def connect(*arguments):
        steps.append("connect")
        inlet = Inlet(*arguments)
        sender.send(frame(0, end=True))
        return inlet

    monkeypatch.setattr(slow_step, lambda *_: steps.append("compile"))
    monkeypatch.setattr(source, "Inlet", connect)
    monkeypatch.setattr("kalep.running.run", lambda work, *_: work())
    profile = Profile(input=sender.last_endpoint.decode(), output=str(tmp_path / "out.f32"), json=True)
    command.main(Invocation(profile, profile, None, {}))
    assert steps[0] == "compile" and steps[-1] == "connect"


def test_a_pipe_is_read_with_a_time_limit_and_to_its_end():
    reading, writing = os.pipe()
    pipe = ReadAhead(lambda: os.read(reading, 100))
    with pytest.raises(queue.Empty):
        pipe.take(0.01)
    os.write(writing, b"bytes")
    os.close(writing)
    assert (pipe.take(10), pipe.take(10)) == (b"bytes", b"")
    os.close(reading)


def test_a_pipe_that_fails_raises_in_its_reader():
    with pytest.raises(OSError, match="Bad file descriptor"):
        ReadAhead(lambda: os.read(-1, 1)).take(10)
