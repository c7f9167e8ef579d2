import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalep_io.recordings import RAW_FORMATS
from kalep_io.streams.faults import Faults
from kalep_io.streams.raw_messages import RawMessages
from kalep_io.streams.wire import MAX_INDEX, Chunk, Refused, pack

ITEMS = np.array([1 + 2j, 3 - 4j], np.complex64)


def tagged(offset, payload=b"", tag_count=0, version=1):
    return struct.pack("<HBQQ", 0x5FF0, version, offset, tag_count) + payload


def read(messages, tags, sample_format="cf32"):
    faults = Faults()
    reader = RawMessages(sample_format, tags, faults)
    return [chunk for message in messages for chunk in reader.unpack(memoryview(message))], faults.by_cause


@pytest.mark.parametrize("tags", [False, True])
def test_bare_messages_are_numbered_as_they_come(tags):
    chunks, faults = read([ITEMS.tobytes()] * 3, tags)
    assert [chunk.index for chunk in chunks] == [0, 2, 4]
    assert np.array_equal(chunks[2].samples, ITEMS) and faults["tags"] == (3 if tags else 0)


@pytest.mark.parametrize("tags", [False, True])
def test_offsets_show_loss_and_a_restart(tags):
    chunks, faults = read([tagged(offset, ITEMS.tobytes()) for offset in (0, 2**33, 0)], tags)
    assert [chunk.index for chunk in chunks] == [0, 2**33, 0]
    assert chunks[0].stream == chunks[1].stream != chunks[2].stream
    assert np.array_equal(chunks[2].samples, ITEMS) and faults["tags"] == (0 if tags else 3)


def test_non_finite_samples_become_zeros_so_that_the_rest_keep_their_places():
    [chunk], faults = read([np.array([1, np.nan, -np.inf, 2], "<f4").tobytes()], False, "f32")
    assert chunk.samples.tolist() == [1, 0, 0, 2] and faults == {"non-finite": 1}


@pytest.mark.parametrize(
    ("message", "cause", "reason"),
    [
        (b"", "empty", "an empty message"),
        (b"7 bytes", "malformed", "7 bytes are not a whole number of cf32 samples"),
        (tagged(0, tag_count=1), "malformed", "truncated"),
        (tagged(0, version=2), "malformed", "version 2"),
        (tagged(MAX_INDEX + 1), "malformed", "offset must be at most"),
        (pack(Chunk("a", 0, ITEMS)), "malformed", "leave out --format"),
        (bytes(2**25 + 8), "oversized", "past the limit"),
    ],
    ids=lambda value: f"{len(value)} bytes" if isinstance(value, bytes) else None,
)
def test_a_refusal_names_its_cause(message, cause, reason):
    with pytest.raises(Refused, match=reason) as refusal:
        read([message], tags=True)
    assert refusal.value.cause == cause


@given(
    st.binary() | st.builds(tagged, st.integers(0, 2**64 - 1), st.binary(), st.integers(0, 2)),
    st.booleans(),
    st.sampled_from(RAW_FORMATS),
)
def test_any_message_gives_finite_samples_or_a_refusal(message, tags, sample_format):
    try:
        [chunk], _ = read([message], tags, sample_format)
    except Refused as refusal:
        assert refusal.cause in ("empty", "malformed")
    else:
        assert 0 <= chunk.index <= MAX_INDEX and np.isfinite(chunk.samples).all()
