import zlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import max_len_seq

from kalep_signal.packets import MAX_BYTES, Loss, PacketReader, PacketWriter
from tests.signals import cut_at_random

PACKET_BITS = 8 * (MAX_BYTES + 26)
DATA = np.random.default_rng(0).bytes(5 * MAX_BYTES + 100)


def written(*pieces):
    writer = PacketWriter()
    return np.concatenate([*map(writer.process, pieces), writer.flush()])


def read(bits):
    reader = PacketReader()
    pieces = cut_at_random(bits, np.random.default_rng(0)) if len(bits) else []
    data = b"".join([*map(reader.process, pieces), reader.flush()])
    return data, (reader.good, reader.bad, reader.missing), reader.take_losses()


def test_a_packet_is_as_the_manual_says():
    header = bytes([1, 1]) + bytes(4) + bytes(8) + (2).to_bytes(2)
    body = header + zlib.crc32(header).to_bytes(4)[2:] + b"hi"
    body += zlib.crc32(body).to_bytes(4)
    whitening = 1 ^ max_len_seq(15, length=2000, taps=[1])[0][1000:]
    plain = np.unpackbits(np.frombuffer(bytes.fromhex("b5279c6e") + body, np.uint8))
    assert np.array_equal(written(b"hi"), plain ^ np.r_[np.zeros(32, int), whitening[: 8 * len(body)]])


@given(st.lists(st.binary(max_size=1500) | st.just(bytes(MAX_BYTES)), max_size=4), st.integers(0, 40))
def test_any_bytes_come_back_from_any_bit_offset(pieces, offset):
    data, (_, bad, missing), losses = read(np.r_[np.ones(offset, np.uint8), written(*pieces)])
    assert (data, bad, missing, losses) == (b"".join(pieces), 0, 0, [])


def test_zeros_are_whitened():
    bits = written(bytes(10_000))
    assert abs(bits.mean() - 0.5) < 0.02 and np.diff(np.flatnonzero(np.diff(bits))).max() < 20


def test_bad_and_missing_packets_are_told_apart_and_neither_is_written():
    bits = written(DATA)
    bits[PACKET_BITS + 500] ^= 1
    data, counts, losses = read(np.delete(bits, range(3 * PACKET_BITS, 3 * PACKET_BITS + 77)))
    assert data == DATA[:1024] + DATA[2048:3072] + DATA[4096:]
    assert (counts, losses) == ((4, 1, 1), [Loss(1024, 2048), Loss(3072, 4096)])


def test_a_missing_start_end_or_everything_is_a_loss():
    bits = written(DATA)
    assert read(bits[PACKET_BITS:-8])[2] == [Loss(0, 1024), Loss(5120, None)]
    assert read(bits[:0])[2] == [Loss(0, None)]


def test_a_second_payload_follows_the_first_and_an_unfinished_one_is_a_loss():
    assert read(np.r_[written(b"a"), written(b"b")]) == (b"ab", (2, 0, 0), [])
    assert read(np.r_[written(DATA)[:PACKET_BITS], written(b"b")])[2] == [Loss(1024, None)]


@given(st.integers(0, 6 * PACKET_BITS), st.integers(1, 2 * PACKET_BITS), st.booleans())
def test_what_is_written_and_what_is_lost_make_up_the_payload(start, count, is_dropped):
    bits = written(DATA)
    bits[start : start + count] ^= 1
    data, _, losses = read(np.r_[bits[:start], bits[start + count :]] if is_dropped else bits)
    kept = np.ones(len(DATA), bool)
    for loss in losses:
        kept[slice(*loss)] = False
    assert data == np.frombuffer(DATA, np.uint8)[kept].tobytes()
