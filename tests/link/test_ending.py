"""Each command ends promptly, and says why."""

import os
import signal
import subprocess
import time

import pytest
import zmq

from tests.link.bench import heard, is_ready, wiring
from tests.processes import COMMAND, free_endpoint, wait_for

pytestmark = pytest.mark.slow  # each starts processes


def total_after(process, signal_number):
    start = time.monotonic()
    assert process.stop(signal_number) == 0, process.log
    assert time.monotonic() - start < 2
    return process.status


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_each_with_full_queues_and_a_dead_peer(kalep, peer, signal_number):
    link, output = wiring(), free_endpoint()
    reader = peer(zmq.PULL, output)
    tx, channel, rx = kalep(*link["tx"]), kalep(*link["channel"]), kalep(*link["rx"], "--llr-out", output)
    reader.recv()
    reader.close()
    time.sleep(0.5)

    total = total_after(rx, signal_number)
    assert total["final"] and total["bits"] > 0
    assert total_after(channel, signal_number)["samples"] >= total["samples"]
    assert total_after(tx, signal_number)["samples"] >= channel.status["samples"]


@pytest.mark.parametrize("command", ["rx", "demo"])
def test_a_signal_ends_a_compilation(kalep, tmp_path, command):
    arguments = wiring()["rx"] if command == "rx" else ("demo", "--json", "--no-monitor")
    process = kalep(*arguments, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    wait_for(lambda: "compiling kernels" in process.log)
    total = total_after(process, signal.SIGINT)
    assert total["final"] and total["bits"] == 0


def test_a_signal_ends_a_write_to_a_full_pipe(kalep):
    unread, pipe = os.pipe()
    with open(unread, "rb") as reader:
        tx = kalep("tx", "--output", "-", "--format", "f32", stdout=pipe)
        os.close(pipe)
        reader.read(1)
        start = time.monotonic()
        assert tx.stop() == 0
    assert time.monotonic() - start < 2
    assert tx.log.startswith("total: samples")


def test_an_idle_standard_input_ends_on_time_and_fails_max_ber(kalep):
    rx = kalep("rx", "--json", "--input=-", "--format=f32", "--seconds=0.2", "--max-ber=1", stdin=subprocess.PIPE)
    rx.until(is_ready)
    assert rx.wait(10) == 3
    assert "no bits were counted" in rx.log
    assert (rx.status["final"], rx.status["bits"], rx.status["ber"]) == (True, 0, None)


@pytest.mark.parametrize(("command", "flag"), [("tx", "--output"), ("channel", "--output"), ("rx", "--telemetry")])
def test_a_taken_port_gets_one_line(kalep, peer, command, flag):
    taken = peer(zmq.PUSH).last_endpoint.decode()
    process = kalep(*wiring()[command], flag, taken)
    assert process.wait() == 1
    [line] = process.log_lines
    assert taken in line and "the port is taken" in line


def test_binding_a_peers_address_gets_one_line(kalep):
    tx = kalep("tx", "--output", free_endpoint().replace("127.0.0.1", "192.0.2.1"))  # reserved for documentation
    assert tx.wait() == 1
    [line] = tx.log_lines
    assert "no address of this machine" in line


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("command", ["tx", "channel", "rx"])
def test_a_full_disk_gets_one_line(kalep, tmp_path, command):
    heard(10_000).tofile(recording := tmp_path / "heard.f32")
    source = () if command == "tx" else ("--input", recording)
    process = kalep(command, *source, "--format", "f32", "--output", "/dev/full")
    assert process.wait() == 1
    assert process.log_lines[-1] == f"kalep {command}: /dev/full: No space left on device"


@pytest.mark.parametrize(
    "arguments",
    ["tx --output - --format f32", "rx --input /dev/zero --format f32 --json", "demo --no-monitor --symbol-rate 1e4"],
)
def test_a_closed_pipe_gets_one_line(spawn, arguments):
    read_end, pipe = os.pipe()
    os.close(read_end)
    process = spawn(*COMMAND, *arguments.split(), stdout=pipe)
    os.close(pipe)
    assert process.wait() == 1
    assert process.log.count("standard output was closed by its reader") == 1
