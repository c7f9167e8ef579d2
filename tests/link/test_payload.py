"""A user's bytes through the three processes."""

import os
import subprocess

import numpy as np
import pytest

from tests.link.bench import wiring
from tests.processes import wait_for

pytestmark = pytest.mark.slow  # each starts processes

LINK = "--modulation", "qpsk", "--code", "k7", "--preamble", 256
PATH = "--channel", "proakis-b", "--snr-db", 13
CONTENTS = {
    "empty": lambda: b"",
    "one byte": lambda: b"\xff",
    "zeros": lambda: bytes(50_000),
    "10 MB": lambda: np.random.default_rng(0).bytes(10**7),
}


@pytest.mark.parametrize("name", ["empty", "one byte", "zeros", pytest.param("10 MB", marks=pytest.mark.slow)])
def test_a_file_crosses_the_live_link(kalep, tmp_path, name):
    sent, received, commands = tmp_path / "sent", tmp_path / "received", wiring()
    sent.write_bytes(CONTENTS[name]())
    rx = kalep(*commands["rx"], *LINK, "--payload-out", received)
    kalep(*commands["channel"], *PATH)
    tx = kalep(*commands["tx"], *LINK, "--payload", sent)
    assert rx.wait(600) == 0, rx.log
    assert received.read_bytes() == sent.read_bytes()
    assert (rx.status["bad_packets"], rx.status["missing_packets"], rx.status["payload_whole"]) == (0, 0, True)
    assert rx.status["payload_bytes"] == tx.total()["payload_bytes"] == sent.stat().st_size
    assert "PRBS" not in rx.log + "".join(rx.lines)


@pytest.mark.parametrize(
    ("frame", "lost", "named"),
    [(5, slice(1024, 2048), "bytes 1024 to 2047"), (20, slice(5120, None), "from byte 5120 on")],
)
def test_a_destroyed_frame_is_named_and_fails_the_run(kalep, tmp_path, frame, lost, named):
    data = bytearray(np.random.default_rng(0).bytes(6100))
    (tmp_path / "sent").write_bytes(data)
    kalep("tx", "--json", *LINK, "--payload", "sent", "--output", "a.cf32", cwd=tmp_path).total()
    frames = np.fromfile(tmp_path / "a.cf32", "c8").reshape(-1, 2656)
    frames[frame] = 0
    frames.tofile(tmp_path / "a.cf32")
    rx = kalep("rx", *LINK, "--input", "a.cf32", "--payload-out", "received", cwd=tmp_path)
    del data[lost]
    assert (rx.wait(), (tmp_path / "received").read_bytes()) == (4, data)
    assert named in rx.log and "5 good, 1 bad" in rx.lines[-1] and "reference" not in rx.lines[-1]


@pytest.mark.parametrize("pace", [(), ("--symbol-rate", "50k")])
def test_a_line_in_a_pipe_arrives_before_the_pipe_ends(kalep, pace):
    commands, (reading, writing) = wiring(), os.pipe()
    rx = kalep(*commands["rx"], *LINK, "--payload-out", "-")
    kalep(*commands["channel"], *PATH)
    kalep(*commands["tx"], *LINK, *pace, "--payload", "-", stdin=reading)
    os.close(reading)
    with open(writing, "wb", buffering=0) as pipe:
        for count in 1, 2:
            pipe.write(b"hello\n")
            wait_for(lambda count=count: rx.lines == ["hello"] * count)
    assert rx.wait() == 0


def test_the_demo_carries_a_file(kalep, tmp_path):
    (tmp_path / "sent").write_bytes(bytes(range(256)) * 20)
    files = "--payload", "sent", "--payload-out", "received"
    assert kalep("demo", "--no-monitor", "--code", "k7", *files, cwd=tmp_path).wait() == 0
    assert (tmp_path / "received").read_bytes() == (tmp_path / "sent").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("tx", "--payload", "absent", "--output", "a.cf32"), "absent: No such file"),
        (("tx", "--payload", "a.cf32", "--output", "a.cf32"), "is also the input"),
        (("rx", "--input", "a.cf32", "--payload-out", "a.cf32"), "is also the input"),
        (("rx", "--input", "a.cf32", "--payload-out", "-", "--frames-out", "-"), "must differ"),
    ],
)
def test_mistakes_destroy_nothing(kalep, tmp_path, arguments, cause):
    (tmp_path / "a.cf32").write_bytes(bytes(800))
    process = kalep(*arguments, cwd=tmp_path, stdout=subprocess.DEVNULL)
    assert (process.wait(), (tmp_path / "a.cf32").stat().st_size) == (1, 800)
    assert cause in process.log
