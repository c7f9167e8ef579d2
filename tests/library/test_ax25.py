"""`--framing ax25`: the deframer on LLRs, and what the library and the command make of its frames."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kalep as library
from kalep_receiver.framing import hdlc
from kalep_receiver.framing.hdlc import Deframer
from kalep_signal.differential import decode_differentially
from kalep_signal.modulation import MODULATIONS
from tests import radios
from tests.hdlc import from_kiss, on_air, stuffed, ui_frame, valid_frames
from tests.signals import cut_at_random

FRAMES = [ui_frame(b"\xc0\xdb\xdc\x7e\xff\xff" + np.random.default_rng(n).bytes(60)) for n in range(6)]
BLIND = {"channel": "blind", "samples_per_symbol": 2, "framing": "ax25"}


def sure(bits):
    return 30 * (1 - 2 * bits.astype(np.float32))


def noisy(bits, snr_db, seed=0):
    variance = 10 ** (-snr_db / 10) / 2
    received = 1 - 2.0 * bits + np.random.default_rng(seed).normal(0, variance**0.5, len(bits))
    return (2 * received / variance).astype(np.float32)


def found(llr, is_differential=False):
    return Deframer(is_differential).process(
        decode_differentially(llr, MODULATIONS["bpsk"]) if is_differential else llr
    )


@settings(max_examples=60)
@given(st.lists(st.binary(min_size=15, max_size=300), max_size=4), st.tuples(*3 * [st.booleans()]), st.integers(1, 3))
def test_any_frames_under_any_line_code_wherever_the_stream_is_cut(frames, choices, flags):
    (is_scrambled, nrzi, is_inverted), deframer = choices, Deframer()
    llr = sure(on_air(frames, is_scrambled, flags, nrzi) ^ is_inverted)
    got = [frame for part in cut_at_random(llr, np.random.default_rng(0)) for frame in deframer.process(part)]
    assert [(each.data, each.is_scrambled) for each in got] == [(frame, is_scrambled) for frame in frames]
    assert [each.bits for each in got] == [len(stuffed(frame)) for frame in frames]
    assert not got or got[0].first_bit == 32 + 8 * flags


def test_the_longest_frames_come_through_in_small_parts():
    frames, deframer = [b"\xff" * 4096, bytes(4096)], Deframer()
    parts = np.array_split(sure(on_air(frames)), 50)
    assert [frame.data for part in parts for frame in deframer.process(part)] == frames


@pytest.mark.parametrize("is_differential", [False, True])
@pytest.mark.parametrize("is_scrambled", [False, True])
def test_two_unsure_wrong_symbols_are_repaired_and_a_sure_one_is_not(is_scrambled, is_differential):
    llr = sure(on_air(FRAMES[:3], is_scrambled))
    first, second, _ = (frame.first_bit for frame in found(llr))
    llr[[first + 200, first + 431]] *= -0.02
    llr[second + 300] *= -1
    assert [(each.data, each.repaired_bits) for each in found(llr, is_differential)] == [(FRAMES[0], 2), (FRAMES[2], 0)]


def test_repair_keeps_most_frames_where_the_crc_alone_loses_most():
    frames = [ui_frame(np.random.default_rng(n).bytes(100)) for n in range(200)]
    llr, deframer = noisy(on_air(frames), 6.5), Deframer()
    got = found(llr)
    assert [frame for part in np.array_split(llr, 40) for frame in deframer.process(part)] == got
    assert {frame.data for frame in got} <= set(frames)
    assert [frame.data for frame in got if not frame.repaired_bits] == list(valid_frames((llr < 0).view(np.uint8)))
    assert 2 * sum(not frame.repaired_bits for frame in got) < len(frames) / 2 < len(got)


def test_frames_beyond_repair_rarely_come_out(monkeypatch):
    """One in 2048 is too rare to count, so the CRC is cut to its last 8 bits, and the bound becomes 16 in 2^7."""
    whole, count = hdlc.binascii.crc_hqx, 600
    bits = on_air([ui_frame(np.random.default_rng(n).bytes(20)) for n in range(count)])
    llr, rng = sure(bits), np.random.default_rng(0)
    for frame in found(llr):
        places = frame.first_bit + 110 + rng.choice(150, 13, replace=False)
        llr[places] *= np.r_[-1, -1, -1, np.full(10, 0.1)]
    assert len(found(llr)) <= 2  # 0.3 at most are expected
    monkeypatch.setattr(hdlc.binascii, "crc_hqx", lambda *given: whole(*given) & 0xFF | 0x1D00)
    assert 0 < len(found(llr)) < count * 17 / 2**7


@pytest.mark.parametrize("snr_db", [-20, 5, 20])
def test_random_bits_give_no_frames(snr_db):
    assert found(noisy(np.random.default_rng(1).integers(0, 2, 10**6), snr_db)) == []


def pass_of(frames):
    bits = np.r_[radios.prbs(15, 1500), on_air(frames), radios.prbs(15, 1500)]
    return radios.heard(radios.unframed(bits, "bpsk"), 14, **radios.CHEAP_RADIO)


@pytest.mark.parametrize("differential", [False, True])
def test_the_library_gives_kiss_and_a_record_for_each_frame(differential):
    result = library.receive(pass_of(FRAMES), library.Profile(**BLIND, differential=differential))
    assert from_kiss(result.payload) == [record.data for record in result.frames] == FRAMES
    assert (result.missing, [record.number for record in result.frames]) == ((), list(range(6)))
    record = result.frames[0]
    assert (record.source, record.destination, record.scrambled) == ("N0CALL-7", "CQ", True)
    assert (record.snr_db, record.first_sample) == (pytest.approx(14, abs=1.5), pytest.approx(2 * 1604, abs=400))
    around = result.bits[record.first_bit - 30 : record.first_bit + record.bits + 8]
    assert list(valid_frames(np.cumsum(around) % 2 if differential else around)) == FRAMES[:1]


def test_a_known_channel_has_records_too_and_each_stream_starts_afresh():
    receiver = library.Receiver(library.Profile(channel="awgn", framing="ax25"))
    for _ in range(2):
        (record,) = (receiver.process(1 - 2.0 * on_air([bytes(range(20))])) + receiver.flush()).frames
        stored = json.loads(json.dumps(record.as_dict(), allow_nan=False))
        assert [stored[key] for key in ("number", "first_sample", "snr_db", "source")] == [0, 96, None, None]
    assert (receiver.process(np.ones(500)) + receiver.flush()).missing == ((0, None),)


@pytest.mark.slow
@pytest.mark.parametrize("frames", [FRAMES, []])
def test_the_command_writes_and_counts_the_frames(kalep, tmp_path, frames):
    pass_of(frames).tofile(tmp_path / "pass.cf32")
    files = [f"--input={tmp_path}/pass.cf32", f"--payload-out={tmp_path}/kiss", f"--frames-out={tmp_path}/records"]
    rx = kalep("rx", "--channel=blind", "--samples-per-symbol=2", "--framing=ax25", *files)
    assert rx.wait() == (0 if frames else 4)
    assert from_kiss((tmp_path / "kiss").read_bytes()) == frames
    records = map(json.loads, (tmp_path / "records").read_text().splitlines())
    assert [bytes.fromhex(record["data"]) for record in records] == frames
    assert f"AX.25 frames: {len(frames)} good" in rx.lines[-1]
