"""HFDL's eight modes, against a transmitter of the tests' own."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kalep
from kalep import Profile
from kalep.meter import Meter
from kalep_io.streams.wire import Chunk
from kalep_signal.prbs import Prbs
from kalep_signal.waveforms.hfdl_pdu import passes_crc
from tests.signals import cut_at_random
from tests.waveforms import hfdl_sender as sender

LINK = Profile(waveform="hfdl", sample_rate=sender.RATE_HZ, threads=1)
MODES = list(sender.M1_STARTS)


def payload_for(mode):
    return np.random.default_rng(mode[0]).bytes(sender.capacity(*mode))


def with_crc(data):
    register = 0xFFFF
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ 0x8408 * (register & 1)
    return data + (register ^ 0xFFFF).to_bytes(2, "little")


LPDUS = with_crc(b"\x0d first"), with_crc(b"\x0d the second"), with_crc(b"\x0d 3")
SIZES = [len(each) - 1 for each in LPDUS]
PDUS = {
    "squitter": with_crc(bytes(range(2, 66))),
    "downlink": with_crc(bytes([0b1111, 1, 2, 3, 4, 5, *SIZES])) + b"".join(LPDUS),
    "uplink": with_crc(bytes([0x11, 1, 7, 0x20, *SIZES[:2], 9, 0x10, SIZES[2]])) + b"".join(LPDUS),
}


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_tx_sends_the_same_symbols(mode):
    link = Profile(waveform="hfdl", bit_rate=mode[0], interleave=mode[1], samples_per_symbol=1, carrier_hz=0)
    expected = sender.symbols(payload_for(mode), *mode)
    assert len(expected) == (4219 if mode[1] == "short" else 8539)
    assert np.allclose(kalep.transmit(payload_for(mode), link)[: len(expected)], expected, atol=1e-6)


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("echo", [(3, 0.5j), pytest.param((10, -0.9), marks=pytest.mark.slow)], ids=["near", "far"])
def test_each_mode_is_read_from_its_burst(mode, echo):
    """The far echo comes as late as the next mode's M1 is shifted."""
    samples = sender.audio(sender.symbols(payload_for(mode), *mode), np.random.default_rng(0), echo=echo)
    got = kalep.receive(samples, LINK)
    assert got.payload == payload_for(mode)
    assert [(each.bit_rate, each.interleave, each.verdict, each.crc_ok) for each in got.frames] == [
        (*mode, "good", False)
    ]


def test_bursts_of_any_modes_follow_each_other_however_the_stream_is_cut():
    rng, modes = np.random.default_rng(1), [(1800, "long"), (300, "short"), (1200, "short")]
    payloads = [pdu.ljust(sender.capacity(*mode), b"\0") for pdu, mode in zip(PDUS.values(), modes, strict=True)]
    bursts = [np.pad(sender.symbols(each, *mode), (0, 212)) for each, mode in zip(payloads, modes, strict=True)]
    receiver, samples = kalep.Receiver(LINK), sender.audio(np.concatenate(bursts), rng)
    got = sum(map(receiver.process, cut_at_random(samples, rng, 30)), receiver.process([])) + receiver.flush()
    assert got.payload == b"".join(payloads)
    assert [(each.mode, each.crc_ok) for each in got.frames] == [(f"{a} bit/s, {b}", True) for a, b in modes]
    assert [each.first_bit for each in got.frames] == [0, 7554, 7554 + 534]


@pytest.mark.parametrize("name", PDUS)
def test_any_wrong_bit_of_a_pdu_fails_its_crc(name):
    pdu = PDUS[name]
    assert passes_crc(pdu) and passes_crc(pdu + bytes(9)) and not passes_crc(pdu[:-1])
    for bit in range(8 * len(pdu)):
        assert not passes_crc((int.from_bytes(pdu, "little") ^ 1 << bit).to_bytes(len(pdu) + 300, "little"))


@given(st.binary(max_size=200))
def test_any_bytes_can_be_checked(data):
    assert passes_crc(data) in (False, True)


@pytest.mark.parametrize("period", [8, 15, 16])
def test_idle_fsk_is_no_burst(period):
    levels = np.repeat(np.resize(np.r_[1.0, -np.ones(period - 1)], 40_000), 5)
    samples = np.convolve(levels, np.hanning(7)) + np.random.default_rng(period).normal(0, 0.3, len(levels) + 6)
    assert kalep.receive(samples / 8, LINK.replace(sample_rate=48_000)).frames == ()


@pytest.mark.slow
def test_rx_counts_the_prbs_of_a_mode_that_it_was_not_told(kalep, tmp_path):
    wav, records = tmp_path / "a.wav", tmp_path / "frames.jsonl"
    mode = "--bit-rate=1200", "--interleave=long", "--sample-rate=9000"
    kalep("tx", "--waveform=hfdl", *mode, "--symbols=15000", "--output", wav, "--json").total()
    total = kalep("rx", "--waveform=hfdl", "--input", wav, "--frames-out", records, "--max-ber=0", "--json").total()
    assert (total["bits"], total["errors"], total["raw_errors"], total["missed_frames"]) == (3 * 5034, 0, 0, 0)
    assert [json.loads(line)["mode"] for line in records.read_text().splitlines()] == ["1200 bit/s, long"] * 3


def test_the_meter_leaves_out_a_burst_of_another_mode():
    prbs, rng = Prbs.standard(15).bits(0, 3 * 1074), np.random.default_rng(2)
    link = Profile(waveform="hfdl", bit_rate=600, samples_per_symbol=1, carrier_hz=0)
    first, second, third = (kalep.transmit(bits, link) for bits in prbs.reshape(3, -1))
    other = np.pad(sender.symbols(rng.bytes(66), 300, "short"), (0, 212))
    meter, samples = Meter(LINK, ["ep"]), sender.audio(np.concatenate([first, second, other, third]), rng)
    list(meter.receive([Chunk("test", 0, samples.astype(np.float32), end=True)]))
    counter = meter.counters["ep"]
    assert (counter.tally.bits, counter.tally.errors, counter.unmatched_bits, counter.missed_bits) == (3222, 0, 534, 0)


@pytest.mark.slow
def test_no_burst_is_lost_on_a_poor_channel():
    link = LINK.replace(sample_rate=7200, bit_rate=1800, channel="hf-poor", snr_db=18, frequency_offset_hz=30)
    bits = np.random.default_rng(0).integers(0, 2, 40 * 3234)
    samples = kalep.emulate(np.pad(kalep.transmit(bits, link), 3000), link)
    assert np.array_equal(kalep.receive(samples, LINK.replace(sample_rate=7200)).bits, bits)
