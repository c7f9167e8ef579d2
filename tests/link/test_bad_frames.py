"""A sender that misbehaves. No fault may stop the stream or count as bit errors."""

import numpy as np
import pytest
import zmq

from kalep.meter import Meter
from kalep.profile import Profile
from kalep.report import Reporter
from kalep_io.streams.faults import Faults
from kalep_io.streams.wire import MAX_MESSAGE_BYTES, unpack
from kalep_receiver.metering.tally import Tally
from tests.link.bench import CLEAN_CHANNEL, CLEAN_RECEIVER, PROAKIS_C, frame, frames_from, heard, sent_bits
from tests.processes import free_endpoint

pytestmark = pytest.mark.slow  # each starts processes

SIZE = 5000
EDGE_SYMBOLS = 64  # the most that stay undecided around a gap


def good(number):
    return frame(number * SIZE, heard(SIZE, number * SIZE))


def send(feed, messages):
    for message in messages:
        feed.send(message)


def test_duplicate_reordered_missing_and_foreign_frames(fed):
    rx, feed = fed("rx", *CLEAN_RECEIVER)
    intruder = frame(0, -heard(SIZE), stream="intruder")
    send(feed, [*map(good, [0, 1, 1, 2, 4, 3, 5, 7]), intruder, good(8), frame(9 * SIZE, end=True)])

    total = rx.total()
    assert total["faults"] == {"late": 2, "gap": 2, "foreign": 1}
    assert (total["samples"], total["lost_samples"], total["errors"]) == (7 * SIZE, 2 * SIZE, 0)
    assert 7 * SIZE - 2 * EDGE_SYMBOLS <= total["bits"] <= 7 * SIZE
    for reason in "duplicate or out of order", "5000 samples are missing before index 35000", "second transmitter":
        assert reason in rx.log


@pytest.mark.parametrize("command", ["rx", "channel"])
def test_unusable_frames_are_counted_and_named(fed, tmp_path, command):
    rx, feed = fed(command, *(CLEAN_RECEIVER if command == "rx" else ("--output", tmp_path / "out.f32")))
    unusable = {
        "wire version 2": frame(0, version=2),
        "past the limit": frame(0, np.zeros(MAX_MESSAGE_BYTES // 4)),
        "no kalep frame": b"\xc1 noise",
        "no whole number of f32 samples": frame(0, data=b"1234567"),
        "holds bits": frame(0, type="u8"),
        "NaN or infinity": frame(0, [1, np.nan]),
    }
    for number, message in enumerate(unusable.values()):
        send(feed, [good(number), message])
    send(feed, [good(6), frame(7 * SIZE, end=True)])

    total = rx.total()
    assert total["faults"] == {"version": 1, "oversized": 1, "malformed": 3, "non-finite": 1}
    assert (total["samples"], total["lost_samples"]) == (7 * SIZE, 0)
    assert all(reason in rx.log for reason in unusable)
    if command == "rx":
        assert (total["bits"], total["errors"]) == (7 * SIZE, 0)


def test_the_largest_finite_samples_do_no_lasting_harm(fed, tmp_path):
    rx, feed = fed("rx", "--snr-db", 30, "--compare", "ep,beam", "--llr-out", tmp_path / "llr.f32")
    send(feed, [good(0), frame(SIZE, np.full(SIZE, np.finfo(np.float32).max))])
    rx.until(lambda status: status["samples"] == 2 * SIZE)
    send(feed, [good(2), good(3), frame(4 * SIZE, end=True)])

    assert rx.total()["bits"] == 4 * SIZE
    assert "NaN" not in "".join(rx.lines) and "Infinity" not in "".join(rx.lines) and "Warning" not in rx.log
    llr = np.fromfile(tmp_path / "llr.f32", "<f4")
    assert np.isfinite(llr).all()
    assert np.array_equal(llr[-SIZE:] < 0, sent_bits(SIZE, 3 * SIZE))


def test_a_lost_frame_costs_only_the_blocks_that_it_touches(kalep, fed, peer, tmp_path):
    block, output = 2 * (4096 + 6), free_endpoint()
    rx, feed = fed("rx", "--code", "k7", "--snr-db", 12, "--output", output)
    kalep("tx", "--json", "--code", "k7", "--symbols", 10 * block, "--output", tmp_path / "sent.f32").total()
    samples = np.convolve(np.fromfile(tmp_path / "sent.f32", "<f4"), PROAKIS_C)[: 10 * block]
    samples += np.random.default_rng(0).normal(0, 10 ** (-12 / 20), len(samples))
    # The losses lie inside block 1, across blocks 3 and 4, and exactly on block 7.
    kept = (0, block + 100), (block + 200, 4 * block - 50), (4 * block + 50, 7 * block), (8 * block, 10 * block)
    send(feed, [*(frame(first, samples[first:last]) for first, last in kept), frame(10 * block, end=True)])

    decoded = [each["index"] + np.arange(len(each["values"])) for each in frames_from(peer(zmq.PULL, output))]
    assert set(np.concatenate(decoded) // 4096) == {0, 2, 5, 6, 8, 9}
    total = rx.total()
    assert (total["blocks"], total["errors"], total["lost_samples"]) == (6, 0, 200 + block)


def test_indices_and_losses_past_32_bits_pass_through_the_link(kalep, fed, peer):
    middle, output, starts = free_endpoint(), free_endpoint(), (2**32 - SIZE // 2, 2**40)
    channel, feed = fed("channel", *CLEAN_CHANNEL, "--output", middle)
    rx = kalep("rx", "--json", *CLEAN_RECEIVER, "--input", middle, "--output", output)
    send(feed, [frame(start, 1.0 - 2.0 * sent_bits(SIZE, start)) for start in starts])
    feed.send(frame(starts[1] + SIZE, end=True))

    *frames, last = frames_from(peer(zmq.PULL, output))
    assert all(np.array_equal(each["values"], sent_bits(len(each["values"]), each["index"])) for each in frames)
    assert last["index"] == starts[1] + SIZE
    assert channel.total()["lost_samples"] == starts[1] - starts[0] - SIZE
    # The channel cannot make the four samples that echo lost symbols.
    assert rx.total()["lost_samples"] == channel.status["lost_samples"] + 4
    assert rx.status["errors"] == 0 and rx.status["bits"] >= 2 * (SIZE - EDGE_SYMBOLS)


def test_counts_past_32_bits_are_reported_exactly():
    reporter = Reporter("rx", Faults())
    meter = reporter.meter = Meter(Profile(snr_db=(30,)), ["beam"])
    meter.counters["beam"].tally, meter.samples = Tally(2**33 - 1, 2**32 - 1, 2**34, 2**20), 2**33 - 1
    list(meter.receive([unpack(frame(0, -heard(SIZE), end=True))]))

    status = reporter.status(final=True)
    assert (status["bits"], status["symbols"], status["errors"]) == (2**33 - 1 + SIZE,) * 2 + (2**32 - 1 + SIZE,)
    assert status["ber_low"] < status["ber"] < status["ber_high"]


def test_samples_that_do_not_fit_the_channel_are_reported(fed):
    rx, feed = fed("rx", *CLEAN_RECEIVER)
    feed.send(good(0))
    status = rx.until(lambda status: status["snr_db"])
    assert status["lock"] == "locked" and status["snr_db"] == pytest.approx(30, abs=0.7)  # from 2048 samples
    assert "do not fit" not in rx.log

    send(feed, [frame(SIZE, 1.0 - 2.0 * sent_bits(SIZE, SIZE)), frame(2 * SIZE, end=True)])
    assert rx.total()["lock"] == "searching"
    assert "the samples do not fit the channel" in rx.log


def test_bits_that_fit_the_channel_but_not_their_prbs_claim_no_lock(fed):
    rx, feed = fed("rx", *CLEAN_RECEIVER)
    send(feed, [frame(0, heard(SIZE, 5 * SIZE)), frame(SIZE, end=True)])
    total = rx.total()
    assert total["ber"] == pytest.approx(0.5, abs=2 / SIZE**0.5)
    assert (total["lock"], total["reference"]) == ("searching", None)
    assert "do not follow the stream's PRBS" in rx.log
