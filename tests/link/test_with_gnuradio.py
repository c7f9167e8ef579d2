"""kalep against real flowgraphs."""

import contextlib
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import zmq

from benchmarks.peer import PYTHON, is_installed
from kalep import Channel, equalize
from kalep_signal.prbs import Prbs
from tests.link.bench import PROAKIS_C, has_ber, heard, is_ready
from tests.processes import free_endpoint
from tests.requirements import require
from tests.signals import q

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
EXAMPLES, FLOWGRAPHS = ROOT / "examples" / "gnuradio", Path(__file__).with_name("flowgraphs")
FLOWGRAPH = PYTHON, FLOWGRAPHS / "proakis_c.py"

BITS = 300_000
RX = "rx", "--json", "--format", "cf32", "--snr-db", 13, "--symbols", BITS
TX = "tx", "--json", "--format", "cf32"
EP_BER = 7.5e-3  # half of the noise is in Q, so this is the figure for real noise at 16 dB


@pytest.fixture(autouse=True)
def gnuradio():
    require(is_installed(), "GNU Radio is not installed")


def assert_decoded(total):
    assert total["reference"] == "PRBS23"
    assert total["bits"] > 0.95 * BITS
    assert has_ber(total, EP_BER)


@pytest.mark.parametrize("tags", [(), ("--tags",)], ids=["bare", "tags"])
@pytest.mark.parametrize(
    ("sender", "reader", "key"),
    [("push", "pull", ()), ("pub", "sub", ()), ("pub", "sub", ("--key", "iq")), ("rep", "req", ())],
    ids=["push", "pub", "pub-key", "rep"],
)
def test_tx_through_a_gnuradio_channel_into_rx(kalep, spawn, sender, reader, key, tags):
    sent, received = free_endpoint(), free_endpoint()
    rx = kalep(*RX, "--input", received, "--input-socket", reader, *key, *tags)
    spawn(*FLOWGRAPH, "--input", sent, "--output", received, "--output-socket", sender, *key, *tags)
    if sender == "pub":
        rx.until(is_ready)  # a publisher would not wait
    kalep(*TX, "--output", sent, "--output-socket", sender, "--symbol-rate", 1e6, *key, *tags)

    assert_decoded(rx.total())
    assert sender == "pub" or (rx.status["faults"], rx.status["unmatched_bits"]) == ({}, 0)


@pytest.mark.parametrize(
    ("theirs", "ours", "advice"),
    [(("--tags",), (), "give --tags"), ((), ("--tags",), "turn pass_tags on in the sender")],
    ids=["theirs", "ours"],
)
def test_a_gnuradio_transmitter_with_tags_on_one_side_only(kalep, spawn, theirs, ours, advice):
    endpoint = free_endpoint()
    spawn(*FLOWGRAPH, "--output", endpoint, *theirs)
    rx = kalep(*RX, "--input", endpoint, *ours)
    assert_decoded(rx.total())
    assert rx.status["faults"].keys() == {"tags"} and advice in rx.log


@pytest.mark.parametrize("tags", [(), ("--tags",)], ids=["bare", "tags"])
def test_a_gnuradio_transmitter_with_a_seven_byte_and_an_empty_message(kalep, spawn, peer, tags):
    endpoint, feed = free_endpoint(), peer(zmq.PUSH)
    spawn(*FLOWGRAPH, "--output", endpoint, *tags)
    rx, transmitter = kalep(*RX, "--input", feed.last_endpoint.decode(), *tags), peer(zmq.PULL, endpoint)
    for message in transmitter.recv(), b"7 bytes", b"":
        feed.send(message)
    while rx.popen.poll() is None:
        if feed.poll(50, zmq.POLLOUT):
            with contextlib.suppress(zmq.Again):  # the receiver has just left
                feed.send(transmitter.recv(), zmq.NOBLOCK)

    assert_decoded(rx.total())
    assert (rx.status["faults"], rx.status["bits"]) == ({"malformed": 1, "empty": 1}, BITS)
    assert "7 bytes are not a whole number of cf32 samples" in rx.log and "an empty message" in rx.log


def test_the_companion_flowgraph_outlives_a_transmitter(kalep, spawn, tmp_path):
    grcc = spawn("grcc", "--output", tmp_path, EXAMPLES / "channel.grc")
    assert grcc.wait() == 0, grcc.log
    sent, received = free_endpoint(), free_endpoint()
    spawn(PYTHON, tmp_path / "kalep_channel.py", "--from-tx", sent, "--to-rx", received)
    rx = kalep(*RX, "--input", received, "--tags")
    # An end marker would kill GNU Radio's source, and the second stream would never arrive.
    for symbols in BITS // 2, BITS:
        kalep(*TX, "--output", sent, "--tags", "--symbols", symbols).total()

    assert_decoded(rx.total())
    assert rx.status["faults"] == {}


def test_the_equalizer_block_runs_where_the_manual_installs_it(spawn, tmp_path):
    python = tmp_path / "venv" / "bin" / "python"
    numpy = subprocess.check_output([PYTHON, "-c", "import numpy; print(numpy.__version__)"], text=True).strip()
    subprocess.run([PYTHON, "-m", "venv", "--system-site-packages", tmp_path / "venv"], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", ROOT, f"numpy=={numpy}"], check=True)
    samples = heard(50_000, snr_db=16).astype(np.complex64)
    samples.tofile(tmp_path / "in.cf32")

    script, environment = FLOWGRAPHS / "with_equalizer_block.py", os.environ | {"PYTHONPATH": str(EXAMPLES)}
    flowgraph = spawn(python, script, "in.cf32", "out.f32", cwd=tmp_path, env=environment)
    assert flowgraph.wait() == 0, flowgraph.log
    llr = np.fromfile(tmp_path / "out.f32", "<f4")
    assert len(llr) > len(samples) - 500  # the last window is never flushed
    assert llr == pytest.approx(equalize(samples, Channel(PROAKIS_C), 0.05)[: len(llr)], rel=1e-3, abs=1e-2)

    link = "--code", "k7", "--snr-db", 12, "--algorithm", "ep", "--symbols", 20_000, "--max-ber", 0
    demo = spawn(python, "-m", "kalep", "demo", "--no-monitor", *link, cwd=tmp_path)
    assert demo.wait() == 0, demo.log


@pytest.mark.parametrize(("modulation", "differential"), [("bpsk", False), ("qpsk", False), ("qpsk", True)])
def test_the_constellation_modulator_is_received_blindly(kalep, spawn, tmp_path, modulation, differential):
    bits, endpoint = 1 + (modulation == "qpsk"), free_endpoint()
    snr_db = 9 - 3 * (bits == 1)
    np.packbits(Prbs.standard(23).bits(10**6, 120_000 * bits)).tofile(tmp_path / "bits")
    script = FLOWGRAPHS / "constellation_modulator.py"
    spawn(PYTHON, script, tmp_path / "bits", endpoint, 2**bits, int(differential), snr_db)
    link = "--channel=blind", f"--modulation={modulation}", "--samples-per-symbol=4", *["--differential"] * differential
    total = kalep("rx", "--json", "--format=cf32", "--input", endpoint, *link, "--symbols=100000").total()
    best = (1 + differential) * q((2 / bits * 10 ** (snr_db / 10)) ** 0.5)
    assert total["bits"] > 99_000 * bits
    assert 0.7 * best < total["ber"] < 1.5 * best  # four deviations of 240 errors, and 0.2 dB
