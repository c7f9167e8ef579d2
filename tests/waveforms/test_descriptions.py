"""The parts from which users describe waveforms of their own."""

from collections import deque

import numpy as np
import pytest

import kalep
from kalep import Profile
from kalep_signal.interleaving import Interleaver

RNG = np.random.default_rng(0)
K7 = kalep.ConvolutionalCode((0o171, 0o133))
PROBED = {"preamble": 128, "frame_data": 1344, "probe": 16, "probe_every": 64, "samples_per_symbol": 2}
FRAMINGS = {
    "no frames": {},
    "frames": PROBED | {"frequency_offset": 0.005, "delay_symbols": 9.3},
    "one preamble": PROBED | {"preamble_once": True, "scrambler": "+--+-++++--+-", "frequency_offset": 0.005},
    "no probes": {"preamble": 256, "frame_data": 1344, "preamble_once": True, "samples_per_symbol": 2, "phase_deg": 70},
}
CODINGS = {
    "runs on": {"code_tail": False, "interleaver": "block:28,48"},
    "convolutional": {"interleaver": "convolutional:8,40"},
    "tail": {"interleaver": "diagonal:28,48,9,17"},
    "punctured": {"puncture": "2/3", "code_tail": False},
    "repeated": {"repeat": 2},
}


@pytest.fixture(autouse=True)
def same_draws_in_any_order():
    RNG.bit_generator.state = np.random.PCG64(0).state


def sent_bits(bits, **keys):
    return (kalep.transmit(bits, Profile(code="k7", **keys)) < 0).astype(int)


def test_a_convolutional_interleaver_is_a_bank_of_delay_lines():
    bits = RNG.integers(0, 2, 600)
    lines, expected = [deque([0] * 3 * row) for row in range(4)], []
    for number, bit in enumerate(K7.encode(bits)[:1200]):
        lines[number % 4].append(bit)
        expected.append(lines[number % 4].popleft())
    assert sent_bits(bits, interleaver="convolutional:4,3", block_bits=100)[:1200].tolist() == expected


def test_block_interleavers_are_tables():
    values = np.arange(2 * 35)
    assert (
        Interleaver.parse("block:5,7").order(70).tolist() == values.reshape(2, 5, 7).transpose(0, 2, 1).ravel().tolist()
    )
    table = np.empty((5, 7), int)
    for i in range(35):
        table[2 * i % 5, i // 5] = i
    expected = [table[j % 5, (j // 5 - 3 * (j % 5)) % 7] for j in range(35)]
    assert Interleaver.parse("diagonal:5,7,2,3").order(35).tolist() == expected


@pytest.mark.parametrize(
    ("rate", "x", "y"),
    [("2/3", "10", "11"), ("3/4", "101", "110"), ("5/6", "10101", "11010"), ("7/8", "1000101", "1111010")],
)
def test_puncturing_follows_the_ccsds_table_and_decodes(rate, x, y):
    bits = RNG.integers(0, 2, 2100)
    keep = np.resize(np.array([list(x), list(y)]).T == "1", (2100, 2))
    expected = K7.encode(bits)[:4200].reshape(-1, 2)[keep]
    assert np.array_equal(
        sent_bits(bits, puncture=rate, interleaver="none", block_bits=2100)[: len(expected)], expected
    )
    link = Profile(code="k7", puncture=rate, code_tail=False, channel="awgn", ebn0_db=6.5)
    assert np.array_equal(kalep.receive(kalep.emulate(kalep.transmit(bits, link), link), link).bits[:2100], bits)


@pytest.mark.parametrize(
    ("code", "puncture", "kept", "is_inverted"),
    [
        ("ccsds", None, "11", True),
        ("ccsds", "2/3", "1101", False),
        ("ccsds", "110110", "110110", False),
        ("171,-133", "3/4", "110110", True),
    ],
)
def test_ccsds_inverts_its_second_output_only_at_rate_one_half(code, puncture, kept, is_inverted):
    bits = RNG.integers(0, 2, 600)
    coded = np.array([np.convolve(bits, list(map(int, taps)))[:600] % 2 for taps in ("1111001", "1011011")]).T
    expected = (coded ^ [0, is_inverted]).ravel()[np.resize(list(kept), 1200) == "1"]
    link = Profile(code=code, interleaver="none", block_bits=600).replace(puncture=puncture)
    assert np.array_equal(kalep.transmit(bits, link)[: len(expected)] < 0, expected)


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("framing", FRAMINGS)
def test_the_turbo_loop_works_through_every_part(framing, coding):
    snr_db = {"punctured": 10.0, "repeated": 2.0}.get(coding, 6.5) - (0 if framing == "no frames" else 2.5)
    link = Profile(code="k7", channel="proakis-b", snr_db=snr_db, algorithm="lmmse", threads=1, phase_deg=0)
    link = link.replace(**FRAMINGS[framing], **CODINGS[coding])
    bits = np.random.default_rng(1).integers(0, 2, 12_000)
    samples = kalep.emulate(kalep.transmit(bits, link), link)
    once, looped = (np.sum(kalep.receive(samples, link.replace(iterations=n)).bits[:12_000] != bits) for n in (1, 8))
    assert (once > 10, looped) == (True, 0)


def test_known_symbols_anywhere_and_complex_beside_bpsk_data():
    layout = np.where(np.arange(600) % 50 >= 40, np.exp(0.25j * np.pi * RNG.integers(0, 8, 600)), 0)
    layout[280:350] = np.exp(0.25j * np.pi * RNG.integers(0, 8, 70))
    link = Profile(layout=layout, samples_per_symbol=2, burst_gap=100, taps="1,0.5j", snr_db=15, frequency_offset=0.01)
    bits = RNG.integers(0, 2, 5 * np.count_nonzero(layout == 0))
    assert np.allclose(kalep.transmit(bits, link.replace(samples_per_symbol=1))[:600][layout != 0], layout[layout != 0])
    assert np.array_equal(kalep.receive(kalep.emulate(kalep.transmit(bits, link), link), link).bits, bits)


def test_a_scrambler_starts_at_the_data_and_covers_the_probes():
    link = Profile(preamble="++", frame_data=2, probe="+", probe_every=1, scrambler="024")
    assert np.allclose(kalep.transmit([0, 0], link), [1, 1, 1, 1j, -1, 1], atol=1e-6)


def test_uncoded_data_without_end_carries_packets():
    link = Profile(**FRAMINGS["no probes"], modulation="qpsk", taps="1,0.4", snr_db=18, clock_offset_ppm=100)
    payload = RNG.bytes(5000)
    samples = kalep.emulate(np.pad(kalep.transmit(payload, link), (500, 30_000)), link)
    got = kalep.receive(samples, link)
    assert (got.payload, got.missing) == (payload, ())
    assert len(got.bits) < 8 * len(payload) + 2 * 2688  # none from the silence


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"puncture": "3/4"}, "--puncture needs a --code"),
        ({"code": "k7", "puncture": "1000"}, "fewer bits"),
        ({"code": "7,5,3", "puncture": "3/4"}, "two polynomials"),
        ({"code": "k7", "preamble": 64, "interleaver": "block:7,9"}, "multiple of 63"),
        ({"interleaver": "block:7"}, "block:ROWS,COLUMNS"),
        ({"interleaver": "diagonal:40,9,10,1"}, "no factor in common"),
        ({"layout": "++ 20*."}, "8 known symbols"),
        ({"layout": "+-+-"}, "some of them data"),
        ({"scrambler": "089"}, "digits from 0 to 7"),
        ({"preamble_once": True}, "needs a --preamble"),
        ({"preamble": 64, "preamble_once": True, "burst_gap": 9}, "stand alone"),
    ],
)
def test_a_description_that_cannot_work(keys, cause):
    with pytest.raises(ValueError, match=cause):
        kalep.transmit([0], Profile(**keys))
