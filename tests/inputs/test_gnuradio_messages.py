import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalep_io.gnuradio import MAX_VALUES, pack_tagged, unpack_tagged
from kalep_io.recordings import decode

CAPTURED_SAMPLES = np.arange(8) - 1j * (np.arange(8) + 0.5)


def looks_tagged(message):
    try:
        unpack_tagged(message)
    except ValueError:
        return False
    return True


def message_with(*values, offset=0, payload=b"payload"):
    tags = b"".join(bytes(8) + b"\x02\x00\x03key" + value + b"\x01" for value in values)
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(values)) + tags + payload


def counted(kind, values):
    return kind + struct.pack(">I", len(values)) + b"".join(values)


PMTS = st.recursive(
    st.sampled_from([b"\x00", b"\x01", b"\x06", b"\x03" + bytes(4), b"\x04" + bytes(8), b"\x05" + bytes(16)])
    | st.binary(max_size=5).map(lambda text: b"\x02" + struct.pack(">H", len(text)) + text)
    | st.binary(max_size=5).map(lambda data: b"\x0a\x00" + struct.pack(">I", len(data)) + b"\x01\x00" + data),
    lambda inner: (
        st.tuples(st.sampled_from([b"\x07", b"\x09"]), inner, inner).map(b"".join)
        | st.builds(counted, st.sampled_from([b"\x08", b"\x0c"]), st.lists(inner, max_size=3))
    ),
    max_leaves=6,
)


@pytest.mark.parametrize(
    ("name", "offset"),
    [
        ("push_cf32_header_0tags", 0),
        ("push_cf32_1tag", 0),
        ("push_cf32_uhd_style_tags", 0),
        ("push_cf32_all_pmt_types", 0),
        ("pub_key_part1", 0),
        ("rep_cf32_offset3_1tag", 3),
    ],
)
def test_captures_with_a_header(shared_data, name, offset):
    message = (shared_data / "gnuradio" / f"{name}.bin").read_bytes()
    first_index, payload = unpack_tagged(message)
    assert looks_tagged(message) and first_index == offset
    np.testing.assert_array_equal(decode(payload, "cf32"), CAPTURED_SAMPLES[offset:])


@pytest.mark.parametrize(("format", "samples"), [("cf32", CAPTURED_SAMPLES), ("f32", [1, -1, 0.5, -0.5])])
def test_captures_without_a_header(shared_data, format, samples):
    message = (shared_data / "gnuradio" / f"push_{format}_notags.bin").read_bytes()
    assert not looks_tagged(message)
    np.testing.assert_array_equal(decode(message, format), samples)


@pytest.mark.parametrize("name", ["pub_key_part0", "req_request", "push_msg_pdu"])
def test_captures_that_hold_no_stream(shared_data, name):
    assert not looks_tagged((shared_data / "gnuradio" / f"{name}.bin").read_bytes())


def test_every_captured_value_is_skipped_exactly(shared_data):
    for value in json.loads((shared_data / "gnuradio" / "pmt_values.json").read_text()).values():
        assert unpack_tagged(message_with(bytes.fromhex(value["hex"]))) == (0, b"payload")


def test_packing_matches_gnu_radio_byte_for_byte(shared_data):
    captured = (shared_data / "gnuradio" / "push_cf32_header_0tags.bin").read_bytes()
    assert pack_tagged(0, CAPTURED_SAMPLES.astype("<c8").tobytes()) == captured


def test_a_long_dict_is_not_deep():
    assert unpack_tagged(message_with(b"\x09\x07\x02\x00\x01a\x00" * 5000 + b"\x06")) == (0, b"payload")


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "empty message"),
        (bytes(7), "7-byte message .* pass_tags is off"),
        (b"\xf0\x5f\x02" + bytes(16), "version 2"),
        (b"\xf0\x5f\x01" + bytes(4), "truncated"),
        (message_with(b"\x07" * 100), "too deep"),
        (message_with(b"\x42"), "unknown PMT type 0x42"),
        (message_with(b"\x0a\x0c" + bytes(5)), "unknown PMT type.* subtype 12"),
        (message_with(counted(b"\x08", [b"\x06"] * MAX_VALUES)), "more than 250000 values"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_names_its_cause(message, cause):
    with pytest.raises(ValueError, match=cause):
        unpack_tagged(message)


@given(st.integers(0, 2**64 - 1), st.lists(PMTS, max_size=2), st.binary())
def test_the_payload_is_found_behind_any_tags(offset, values, payload):
    assert unpack_tagged(message_with(*values, offset=offset, payload=payload)) == (offset, payload)
    assert unpack_tagged(pack_tagged(offset, payload)) == (offset, payload)
    assert not looks_tagged(message_with(*values, payload=b"")[:-1])


@given(st.binary())
def test_any_bytes_parse_or_are_refused(value):
    message = message_with(value)
    try:
        _, payload = unpack_tagged(message)
    except ValueError as error:
        assert "GNU Radio" in str(error)
    else:
        assert message.endswith(payload)
