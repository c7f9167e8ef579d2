"""A USRP's overflows, which only its `rx_time` tags show."""

import itertools
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalep_io.gnuradio import Stamp, unpack_stamped
from kalep_io.streams.faults import Faults
from kalep_io.streams.raw_messages import RawMessages
from kalep_io.streams.sequencer import Sequencer

EPOCH_S = 1_700_000_000


def tag(offset, key, value):
    return struct.pack("<Q", offset) + b"\x02\x00\x07" + key + value + b"\x01"


def time_tag(offset, seconds):
    whole, fraction = divmod(seconds, 1)
    return tag(offset, b"rx_time", struct.pack(">BIBQBd", 0x0C, 2, 0x0B, EPOCH_S + int(whole), 0x04, fraction))


def stamp(offset, seconds, rate_hz=1e6):
    return [time_tag(offset, seconds), tag(offset, b"rx_rate", struct.pack(">Bd", 0x04, rate_hz))]


def message(offset, samples, tags=()):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags)) + b"".join(tags) + np.asarray(samples, "<f4").tobytes()


def read(messages, stated_hz=None):
    faults = Faults()
    reader, sequencer = RawMessages("f32", True, faults, stated_hz), Sequencer(faults)
    chunks = [chunk for each in messages for chunk in reader.unpack(memoryview(each))]
    return [ordered for chunk in chunks for ordered in sequencer.accept(chunk, 0)], faults


def test_gnu_radios_own_tags_are_read(shared_data):
    captured = (shared_data / "gnuradio" / "push_cf32_uhd_style_tags.bin").read_bytes()
    assert unpack_stamped(captured)[1] == [Stamp(0, (EPOCH_S, 0.25), 1e6)]


@given(st.dictionaries(st.integers(1, 99), st.integers(1, 10**6)), st.sets(st.integers(1, 99)))
def test_every_sample_keeps_its_place_wherever_gaps_and_messages_fall(gaps, cuts):
    places = np.arange(100) + np.cumsum([gaps.get(offset, 0) for offset in range(100)])
    edges, messages = [0, *sorted(cuts), 100], []
    for first, stop in itertools.pairwise(edges):
        tags = [each for at in (*gaps, 0) if first <= at < stop for each in stamp(at, places[at] / 1e6)]
        messages.append(message(first, np.arange(first, stop), tags))
    chunks, faults = read(messages)
    assert np.concatenate([chunk.samples for chunk in chunks]).tolist() == list(range(100))
    assert [chunk.index + n for chunk in chunks for n in range(len(chunk.samples))] == places.tolist()
    assert (faults.lost_samples, faults.by_cause["gap"]) == (sum(gaps.values()), len(gaps))


@pytest.mark.parametrize(
    ("second", "stated_hz", "lost"),
    [
        pytest.param(stamp(50, 50e-6), None, 0, id="a retune"),
        pytest.param(stamp(50, -3), None, 0, id="a clock set back"),
        pytest.param(stamp(50, 86400), None, 0, id="a clock set forward"),
        pytest.param(stamp(50, 1e-3, 2e6), None, 0, id="a new rate"),
        pytest.param(stamp(500, 1), None, 0, id="a tag outside its message"),
        pytest.param([tag(50, b"rx_time", b"\x00")], None, 0, id="no time"),
        pytest.param([time_tag(50, 1e-3)], None, 950, id="the rate told once"),
        pytest.param(stamp(50, 1), 1.001e6, 999_950, id="a rate that the radio rounded"),
        pytest.param(stamp(50, 1e-3), 250e3, 200, id="an overflow behind a decimator"),
        pytest.param(stamp(50, 203e-6), 250e3, 0, id="a retune behind a decimator"),
    ],
)
def test_only_lost_samples_are_counted(second, stated_hz, lost):
    assert read([message(0, np.ones(100), stamp(0, 0) + second)], stated_hz)[1].lost_samples == lost


@pytest.mark.parametrize(("stated_hz", "lost"), [(1e6, 950), (None, 0)])
def test_without_a_rate_tag_the_stated_rate_serves(caplog, stated_hz, lost):
    _, faults = read([message(0, np.ones(100), [time_tag(0, 0), time_tag(50, 1e-3)])], stated_hz)
    assert faults.lost_samples == lost
    assert ("give --sample-rate" in caplog.text) == (stated_hz is None)


def test_what_the_socket_lost_is_counted_once():
    _, faults = read([message(0, np.ones(10), stamp(0, 0)), message(30, np.ones(10), stamp(35, 135e-6))])
    assert faults.lost_samples == 20 + 100


def test_a_restarted_flowgraph_starts_with_no_gap():
    reader = RawMessages("f32", True, Faults())
    reader.unpack(memoryview(message(0, np.ones(100), stamp(0, 0) + stamp(50, 1))))
    assert [chunk.index for chunk in reader.unpack(memoryview(message(0, np.ones(100), stamp(0, 9))))] == [0]
