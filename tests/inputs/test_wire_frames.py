from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from kalep_io.streams.wire import MAX_INDEX, MAX_MESSAGE_BYTES, Chunk, Refused, pack, unpack
from kalep_signal.prbs import PRBS_ORDERS

VERSION_1 = (Path(__file__).with_name("fixtures") / "frame_v1.msgpack").read_bytes()
FIELDS = msgpack.unpackb(VERSION_1)
CAUSES = {"malformed", "version", "oversized", "non-finite"}

SAMPLES = st.sampled_from(["f4", "c8", "u1"]).flatmap(
    lambda dtype: arrays(dtype, st.integers(0, 20), elements={"allow_nan": False, "allow_infinity": False})
)
SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=4)


def assert_sound_or_refused(message):
    try:
        chunk = unpack(memoryview(message))
    except Refused as refusal:
        assert refusal.cause in CAUSES and len(str(refusal)) < 200
    else:
        assert 0 <= chunk.index <= MAX_INDEX and np.isfinite(chunk.samples).all()
        assert unpack(pack(chunk)).stream == chunk.stream


def test_a_version_1_frame_is_read_and_written_byte_for_byte():
    chunk = unpack(VERSION_1)
    assert (chunk.stream, chunk.index, chunk.end, chunk.prbs) == ("fixture", 2**32 + 5, False, 23)
    assert chunk.samples.tolist() == [1 - 2j, 0.5 + 0.25j]
    assert pack(chunk) == VERSION_1


def test_keys_may_come_in_any_order_and_unknown_ones_are_ignored():
    required = {key: FIELDS[key] for key in ("data", "type", "index", "stream", "version")}
    chunk = unpack(msgpack.packb({"operator": ["a", 1]} | required))
    assert (len(chunk.samples), chunk.end, chunk.prbs) == (2, False, None)


@pytest.mark.parametrize(
    ("changes", "cause", "reason"),
    [
        ({"version": 2, "data": None}, "version", "wire version 2"),
        ({"version": True}, "malformed", "version is missing"),
        ({"stream": 5}, "malformed", "stream is missing"),
        ({"index": -1}, "malformed", "index must be from 0"),
        ({"index": MAX_INDEX + 1}, "malformed", "index must be from 0"),
        ({"type": "f64"}, "malformed", "one of f32, cf32, u8"),
        ({"data": bytes(12)}, "malformed", "12 bytes"),
        ({"data": np.array([0, np.inf], "<f4").tobytes()}, "non-finite", "NaN or infinity"),
        ({"data": bytes(MAX_MESSAGE_BYTES)}, "oversized", "past the limit"),
    ],
)
def test_a_refusal_names_its_cause(changes, cause, reason):
    with pytest.raises(Refused, match=reason) as refusal:
        unpack(msgpack.packb(FIELDS | changes))
    assert refusal.value.cause == cause


@given(st.text(max_size=64), st.integers(0, MAX_INDEX), SAMPLES, st.booleans(), st.sampled_from([None, *PRBS_ORDERS]))
def test_a_frame_survives_the_wire(stream, index, samples, end, prbs):
    chunk = unpack(pack(Chunk(stream, index, samples, end, prbs)))
    assert (chunk.stream, chunk.index, chunk.end, chunk.prbs) == (stream, index, end, prbs)
    assert chunk.samples.dtype == samples.dtype and np.array_equal(chunk.samples, samples)


@given(st.dictionaries(st.sampled_from(sorted(FIELDS)), VALUES, max_size=2))
def test_any_value_in_any_field(changes):
    assert_sound_or_refused(msgpack.packb(FIELDS | changes))


@given(st.integers(0, len(VERSION_1)), st.integers(0, len(VERSION_1)), st.binary())
def test_any_bytes_in_any_place(first, length, replacement):
    assert_sound_or_refused(VERSION_1[:first] + replacement + VERSION_1[first + length :])
