import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kalep_io.streams.faults import Faults
from kalep_io.streams.sequencer import Sequencer
from kalep_io.streams.wire import Chunk


def chunk(index, size=10, stream="a", end=False):
    """Each sample is its own index."""
    return Chunk(stream, index, np.arange(index, index + size), end)


def follow(chunks):
    faults = Faults()
    sequencer = Sequencer(faults)
    return [(each.stream, each.index) for one in chunks for each in sequencer.accept(one, 0.0)], faults, sequencer


def test_joining_in_mid_stream_is_no_loss():
    passed, faults, _ = follow([chunk(2**40), chunk(2**40 + 10)])
    assert len(passed) == 2 and faults.totals() == {"lost_samples": 0, "faults": {}}


def test_a_loss_just_before_the_end_is_counted():
    passed, faults, _ = follow([chunk(0), chunk(25, size=0, end=True)])
    assert passed == [("a", 0), ("a", 25)] and faults.lost_samples == 15


def test_a_second_transmitter_is_ignored_while_the_first_goes_on():
    passed, faults, _ = follow(chunk(10 * number, stream=stream) for number in range(100) for stream in "ab")
    assert passed == [("a", 10 * number) for number in range(100)]
    assert faults.totals() == {"lost_samples": 0, "faults": {"foreign": 99}}


def test_a_slow_restarted_transmitter_takes_over_after_half_a_second_with_no_loss():
    passed, faults, sequencer = follow([chunk(500), chunk(0, stream="b"), chunk(10, stream="b")])
    assert passed == [("a", 500)] and sequencer.idle(0.4) == []
    assert [(each.stream, each.index) for each in sequencer.idle(0.6)] == [("b", 0), ("b", 10)]
    assert not faults.by_cause


def test_a_fast_restarted_transmitter_takes_over_at_once():
    passed, faults, _ = follow([chunk(500), *(chunk(10 * number, stream="b") for number in range(40))])
    assert passed[1:] == [("b", 10 * number) for number in range(40)] and not faults.by_cause


def test_one_wild_index_does_not_silence_the_stream():
    passed, faults, _ = follow([chunk(0), chunk(2**50), *(chunk(10 * number) for number in range(1, 50))])
    assert passed[-1] == ("a", 490) and faults.by_cause["late"] == 32


def test_faults_are_counted_in_full_and_logged_sparingly(caplog):
    _, faults, _ = follow(chunk(20 * number) for number in range(1001))
    assert faults.totals() == {"lost_samples": 10_000, "faults": {"gap": 1000}}
    assert 1 <= len(caplog.records) <= 8


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 30)), min_size=1, max_size=32), st.integers(0, 2**52))
def test_each_sample_passes_once_and_in_order_or_is_counted_as_lost(spans, base):
    faults = Faults()
    sequencer = Sequencer(faults)
    passed = [each for index, size in spans for each in sequencer.accept(chunk(base + index, size), 0.0)]
    indices = [index for each in passed for index in range(each.index, each.index + len(each.samples))]

    assert indices == [value for each in passed for value in each.samples] == sorted(set(indices))
    assert len(indices) + faults.lost_samples == max(index + size for index, size in spans) - spans[0][0]
