import socket
import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.peer import PYTHON, is_installed
from kalep_io.radios.datagrams import Datagrams
from kalep_io.streams.faults import Faults
from tests.inputs import live
from tests.inputs.live import chunks_of, connected, samples_in
from tests.processes import free_port
from tests.requirements import require

SIZE = 4  # samples in a datagram
END = [b""] * 3


def datagram(number, size=SIZE):
    """Each of its samples is its number."""
    return struct.pack("<Q", number) + np.full(size, number, "<f4").tobytes()


def unpacked(datagrams, is_numbered=True):
    faults = Faults()
    reader = Datagrams("f32", is_numbered, faults)
    for each in [*datagrams, *END]:
        reader.add(datagram(each) if isinstance(each, int) else each)
    return reader.take(), dict(faults.by_cause)


def count(first, last):
    return list(range(first, last + 1))


@pytest.mark.parametrize(
    ("sent", "used", "missing", "faults"),
    [
        ([1, 2, 5, 6], [1, 2, 5, 6], 2, {"gap": 1}),
        ([1, 3, 4, 2, 5], count(1, 5), 0, {"reordered": 1}),
        ([1, 1, 2, 4, 4, 3, 2, 1, 5], count(1, 5), 0, {"repeated": 4, "reordered": 1}),
        ([*count(1, 30), *count(11, 40)], count(1, 40), 0, {"repeated": 20}),
        ([1, *count(3, 50), 2, 51], [1, *count(3, 51)], 1, {"gap": 1, "late": 1}),
        ([1, 2, 5000, 3, 2**63, 4], count(1, 4), 0, {"foreign": 2}),
        ([1, 2, *count(5000, 5010)], [1, 2, *count(5000, 5010)], 4997, {"gap": 1}),
        ([*count(1, 50), *count(1, 60)], [*count(1, 50), *count(1, 60)], 0, {"restart": 1}),
        ([1, datagram(2)[:5], 3], [1, 3], 1, {"short": 1, "gap": 1}),
        ([1, datagram(2)[:-1], 3], [1, 3], 1, {"malformed": 1, "gap": 1}),
        ([1, b"", 2], [1, 2], 0, {"empty": 1}),
    ],
)
def test_each_mishap_gets_its_count(sent, used, missing, faults):
    blocks, counted = unpacked(sent)
    assert samples_in(blocks).tolist() == np.repeat(used, SIZE).tolist()
    assert (sum(block.lost for block in blocks), counted) == (missing * SIZE, faults)
    assert sum(block.is_restart for block in blocks) == faults.get("restart", 0)


def test_datagrams_of_another_size_are_counted_and_kept():
    blocks, faults = unpacked([*count(1, 9), datagram(10, 1), 11, datagram(12, 16000), 13, 15])
    assert faults == {"short": 1, "oversized": 1, "gap": 1}
    assert (len(samples_in(blocks)), sum(block.lost for block in blocks)) == (12 * SIZE + 16001, SIZE)


def test_a_wrong_header_setting_is_named(caplog):
    unpacked(count(1, 20), is_numbered=False)
    assert "give --udp-header sequence" in caplog.text
    unpacked([row.tobytes() for row in np.random.default_rng(0).normal(size=(20, 8)).astype("<f4")])
    assert "check --udp-header" in caplog.text


@given(st.lists(st.integers(3, 200)))
def test_in_any_order_every_sample_keeps_its_place(numbers):
    index = 2 * SIZE
    for block in unpacked([2, *numbers])[0]:
        index += block.lost
        assert block.samples.tolist() == [(index + each) // SIZE for each in range(len(block.samples))]
        index += len(block.samples)
    assert index == (max([2, *numbers]) + 1) * SIZE


@given(st.lists(st.binary(min_size=1, max_size=24)), st.booleans())
def test_any_bytes_give_no_more_samples_than_they_hold(datagrams, is_numbered):
    blocks, _ = unpacked(datagrams, is_numbered)
    assert 4 * sum(len(block.samples) for block in blocks) <= sum(map(len, datagrams))


def test_datagrams_that_this_machine_drops_are_lost_samples_even_with_no_header():
    reader = Datagrams("cs16", False, Faults())
    reader.add(bytes(400))
    reader.overflow(3)
    assert [(len(block.samples), block.lost) for block in reader.take()] == [(100, 0), (0, 300)]


def test_a_socket_gives_the_largest_datagram_whole_and_ends_with_the_sender():
    port = free_port()
    source, faults = connected(f"udp://127.0.0.1:{port}", format="f32", udp_header="sequence")
    with pytest.raises(ValueError, match=r"cannot bind .* in use"):
        connected(f"udp://127.0.0.1:{port}")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for each in datagram(1), datagram(3, 16374), *END:
            sender.sendto(each, ("127.0.0.1", port))
    chunks = chunks_of(source)
    assert samples_in(chunks).tolist() == [1] * SIZE + [3] * 16374
    assert (chunks[-1].index, faults.lost_samples) == (2 * SIZE + 16374, SIZE)


@pytest.mark.slow
@pytest.mark.parametrize(("header_type", "header"), [(0, "none"), (1, "sequence")])
def test_rx_receives_from_gnu_radios_sink(kalep, spawn, tmp_path, header_type, header):
    require(is_installed(), "GNU Radio is not installed")
    live.frames_of_prbs().tofile(tmp_path / "sent.cf32")
    port = free_port()
    flags = "--input", f"udp://127.0.0.1:{port}", "--udp-header", header, "--sample-rate", live.RATE_HZ
    rx = kalep("rx", *flags, *live.LINK)
    rx.until(lambda status: "bits" in status)
    spawn(PYTHON, Path(__file__).with_name("udp_flowgraph.py"), tmp_path / "sent.cf32", port, header_type)
    live.assert_all_frames(rx.total())
    assert rx.status["faults"] == {}
