import signal
import time

import msgpack
import numpy as np
import psutil
import pytest
import zmq

from tests.link.bench import CLEAN_CHANNEL, CLEAN_RECEIVER, frames_from, has_ber, is_ready, wiring
from tests.processes import free_endpoint, wait_for

pytestmark = pytest.mark.slow  # each starts processes


@pytest.fixture
def start_ready(kalep, tmp_path):
    """Starts a command, and returns when its heartbeat shows that it is at work."""

    def start(*arguments):
        heartbeat = tmp_path / "heartbeat" / str(time.monotonic())
        heartbeat.parent.mkdir(exist_ok=True)
        process = kalep(*arguments, "--heartbeat", heartbeat)
        wait_for(lambda: heartbeat.exists() or process.popen.poll() is not None)
        return process

    return start


def test_one_seed_gives_the_same_counts_in_any_start_order(start_ready):
    def errors(order, seed):
        link = wiring()
        own = {"tx": ("--symbols", 300_000), "channel": ("--snr-db", 16, "--seed", seed), "rx": ("--snr-db", 16)}
        processes = {name: start_ready(*link[name], *own[name]) for name in order.split()}
        totals = {name: process.total() for name, process in processes.items()}
        assert totals["tx"]["symbols"] == totals["channel"]["samples"] == totals["rx"]["bits"] == 300_000
        assert has_ber(totals["rx"], 7.5e-3)
        return totals["rx"]["errors"]

    assert errors("tx channel rx", seed=5) == errors("rx channel tx", seed=5) != errors("channel tx rx", seed=6)


def test_at_2400_symbols_a_second_a_bit_is_out_in_half_a_second(start_ready, peer):
    link, output = wiring(), free_endpoint()
    sent, decided = peer(zmq.SUB, link["tx"][-1]), peer(zmq.PULL, output)
    sent.subscribe(b"")
    start_ready(*link["rx"], "--output", output)
    start_ready(*link["channel"], "--input-socket", "sub")
    start_ready(*link["tx"], "--output-socket", "pub", "--symbol-rate", 2400)

    sent_at, delays_s = {}, []
    while len(delays_s) < 9:
        for socket in zmq.select([sent, decided], [], [], 10)[0] or pytest.fail("the link stalled"):
            index, now = msgpack.unpackb(socket.recv())["index"], time.monotonic()
            if socket is sent:
                sent_at[index] = now
            elif earlier := [first for first in sent_at if first <= index]:
                delays_s.append(now - sent_at[max(earlier)])  # of the frame's oldest bit
    assert np.median(delays_s) < 0.5


@pytest.mark.parametrize(
    "own",
    [
        {"tx": (), "channel": CLEAN_CHANNEL, "rx": CLEAN_RECEIVER},
        {"tx": ("--code", "k7"), "channel": ("--snr-db", 12), "rx": ("--code", "k7", "--snr-db", 12)},
    ],
    ids=["uncoded", "coded"],
)
def test_each_process_can_be_killed_and_restarted(start_ready, own):
    link = wiring()
    commands = {name: (*link[name], *own[name]) for name in link}
    commands["tx"] += ("--symbol-rate", 2e5)
    processes = {name: start_ready(*commands[name]) for name in ("rx", "channel", "tx")}
    processes["rx"].until(lambda status: status["bits"])

    for name in "tx", "channel", "rx":
        processes[name].stop(signal.SIGKILL)
        bits = 0 if name == "rx" else bits_once_stalled(processes["rx"])
        processes[name] = start_ready(*commands[name])
        status = processes["rx"].until(lambda status, bits=bits: status["bits"] > bits + 20_000, timeout_s=2)
        assert (status["errors"], status["unmatched_bits"], status["reference"]) == (0, 0, "PRBS23")

    assert processes["rx"].stop() == 0
    assert processes["rx"].status["errors"] == 0


def bits_once_stalled(rx):
    earlier = rx.status
    while (later := rx.until(lambda status, earlier=earlier: status != earlier))["samples"] > earlier["samples"]:
        earlier = later
    return later["bits"]


def test_a_slow_reader_holds_the_lossless_link_back(kalep, peer):
    symbols, link, output = 40_000_000, wiring(), free_endpoint()
    reader = peer(zmq.PULL, output, queue_messages=1)
    tx, channel = kalep(*link["tx"], "--symbols", symbols), kalep(*link["channel"])
    rx = kalep(*link["rx"], "--llr-out", output, "--threads", 1)
    frames = frames_from(reader)
    count = len(next(frames)["values"])

    def megabytes():
        return np.array([psutil.Process(process.popen.pid).memory_info().rss / 1e6 for process in (tx, channel, rx)])

    before = megabytes()
    time.sleep(2)
    assert tx.popen.poll() is None
    assert max(megabytes() - before) < 60  # the stream has 160

    for frame in frames:
        assert frame["index"] == count
        count += len(frame["values"])
    assert count == rx.total()["bits"] == symbols
    assert (rx.status["lost_samples"], rx.status["faults"]) == (0, {})


def test_publishers_drop_for_a_slow_receiver_which_counts_the_loss_exactly(kalep):
    symbols, link = 100_000_000, wiring()
    rx = kalep(*link["rx"], *CLEAN_RECEIVER, "--input-socket", "sub")
    rx.until(is_ready)
    channel = kalep(*link["channel"], *CLEAN_CHANNEL, "--input-socket", "sub", "--output-socket", "pub")
    tx = kalep(*link["tx"], "--symbols", symbols, "--output-socket", "pub", "--symbol-rate", 1e8)
    rx.until(lambda status: status["samples"])
    rx.popen.send_signal(signal.SIGSTOP)
    assert tx.total()["samples"] == symbols
    rx.popen.send_signal(signal.SIGCONT)

    total, passed = rx.total(), channel.total()
    assert passed["samples"] + passed["lost_samples"] == symbols
    assert total["samples"] + total["lost_samples"] == symbols
    assert total["lost_samples"] > 0
    assert total["errors"] == 0 and total["bits"] > 0.99 * total["samples"]


def test_a_channel_whose_time_is_up_ends_the_stream(kalep, peer):
    link = wiring()
    reader = peer(zmq.PULL, link["channel"][-1])
    kalep(*link["tx"], "--symbol-rate", 1e4)
    channel = kalep(*link["channel"], "--seconds", 2)
    *_, last = frames_from(reader)
    assert last["index"] == channel.total()["samples"] > 0
