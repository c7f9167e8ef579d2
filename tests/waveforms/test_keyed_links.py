"""Whole links of oqpsk, pi4-dqpsk, msk and gmsk whose receiver is told the channel or finds frames."""

import numpy as np
import pytest

import kalep
from kalep import Profile
from kalep.link import waveform_of
from kalep.meter import Meter
from kalep_io.streams.wire import Chunk
from kalep_receiver.metering.diagnosis import Ambiguity
from kalep_receiver.results import Decisions
from kalep_signal.prbs import Prbs
from tests.signals import cut_at_random, tolerance
from tests.waveforms.keyed import NAMES, frequency_keyed, theory

BITS = np.random.default_rng(0).integers(0, 2, 240_000)
ECHOES = {"taps": "1,0.5j,-0.3", "snr_db": 22}
OFF_TUNE = {"frequency_offset": 0.012, "delay_symbols": 3.3, "clock_offset_ppm": 50}


def heard(bits, profile):
    return kalep.emulate(kalep.transmit(bits, profile), profile)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("link", [{}, {"preamble": 128, "samples_per_symbol": 4, **OFF_TUNE}], ids=["told", "framed"])
def test_the_error_rate_is_within_a_third_of_a_decibel_of_theory(name, link):
    profile = Profile(modulation=name, channel="awgn", ebn0_db=5, **link)
    ber = np.mean(kalep.receive(heard(BITS, profile), profile).bits != BITS)
    slack = tolerance(theory(name, 5), len(BITS), burst=2)
    assert theory(name, 5) - slack < ber < theory(name, 4.7) + slack


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "link",
    [
        {"samples_per_symbol": 2},
        {"symbol_rate": 1200, "sample_rate": 11025, "carrier_hz": 2000},
        {"preamble": 128, "probe": "+-++", "probe_every": 100, "samples_per_symbol": 2, **OFF_TUNE},
        {"preamble": 127, "preamble_once": True, "samples_per_symbol": 3.3, **OFF_TUNE},
        {"preamble": 127, "frame_data": 600, "burst_gap": 75, **OFF_TUNE},
    ],
)
def test_every_bit_comes_through_echoes_however_the_stream_is_cut(name, link):
    profile, bits = Profile(modulation=name, **ECHOES, **link), BITS[:9600]
    receiver = kalep.Receiver(profile)
    parts = [receiver.process(each) for each in cut_at_random(heard(bits, profile), np.random.default_rng(1))]
    decided = np.concatenate([part.bits for part in [*parts, receiver.flush()]])
    assert np.array_equal(decided[: len(bits)], bits)
    assert len(decided) - len(bits) <= 32 * profile.preamble_once  # only its power shows where such a signal ends


@pytest.mark.parametrize(
    "link",
    [
        {"channel": "proakis-c", "snr_db": 28, "algorithm": "beam"},
        {"channel": "iir-0.9", "snr_db": 28},
        {"pulse": "rectangular", **ECHOES},
        {"pulse": "rectangular", "preamble": 128, **ECHOES},
        {"code": "k7", "channel": "proakis-b", "snr_db": 8},
        {"code": "k7", "preamble": 256, "channel": "proakis-b", "snr_db": 8, **OFF_TUNE},
    ],
)
def test_oqpsk_carries_bytes_on_hard_channels_with_either_pulse_and_a_code(link):
    profile, payload = Profile(modulation="oqpsk", **link), np.packbits(BITS[:8000]).tobytes()
    assert kalep.receive(heard(payload, profile), profile).payload == payload


@pytest.mark.parametrize("bt", [None, 0.25, 0.5])
def test_a_burst_of_gmsk_is_received_without_its_bt(bt):
    rng, word = np.random.default_rng(2), BITS[-96:]
    burst = np.pad(frequency_keyed(np.r_[1, 1, 1, word, BITS[:800], 1, 1, 1], 3, bt), 500)
    noise = 0.2 * rng.standard_normal((len(burst), 2)) @ [1, 1j]
    samples = burst * np.exp(1j * (0.02 * np.arange(len(burst)) + 1)) + noise
    profile = Profile(modulation="gmsk", samples_per_symbol=3, preamble=word.tolist(), frame_data=800)
    assert np.array_equal(kalep.receive(samples, profile).bits, BITS[:800])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("link", [{}, {"preamble": 128, "frequency_offset": 0.012}], ids=["told", "framed"])
def test_reports_are_in_the_users_symbols(name, link):
    profile = Profile(modulation=name, channel="proakis-b", snr_db=15, samples_per_symbol=4, **link)
    samples, meter = heard(BITS[:19_200], profile), Meter(profile, ["beam"])
    records = [each for span in meter.receive([Chunk("a", 0, samples, end=True)]) for each in span.frames]
    assert meter.symbols == len(samples) // 4
    assert [meter.snr_db, meter.inspect().snr_db] == pytest.approx([15, 15], abs=0.6)
    if link:
        assert [records[1].frequency_offset, meter.inspect().frequency_offset] == pytest.approx([0.012] * 2, rel=0.02)
        assert records[1].snr_db == pytest.approx(15, abs=0.6)


@pytest.mark.parametrize("name", ["oqpsk", "pi4-dqpsk"])
@pytest.mark.parametrize("inverted", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_the_counter_sees_through_every_second_bit_inverted(name, inverted):
    bits, ambiguity = Prbs.standard(15).bits(0, 6000), Ambiguity.of(waveform_of(Profile(modulation=name)))
    llr = 1 - 2.0 * (bits ^ np.resize(inverted, 6000))
    first = ambiguity.resolved(Decisions(0, llr[:3001]), is_following=False)
    assert np.array_equal(np.r_[first, ambiguity.resolved(Decisions(3001, llr[3001:]), is_following=True)], bits)


@pytest.mark.parametrize("phase_deg", [10, 100])
@pytest.mark.parametrize("delay_symbols", [0, 0.5])
def test_a_blind_decoder_finds_which_rail_of_oqpsk_is_inverted(phase_deg, delay_symbols):
    link = Profile(modulation="oqpsk", code="k7", code_tail=False, interleaver="none", block_bits=500)
    samples = heard(
        BITS[:6000], link.replace(channel="awgn", snr_db=8, phase_deg=phase_deg, delay_symbols=delay_symbols)
    )
    bits = kalep.receive(samples, link.replace(channel="blind")).bits
    assert any(BITS[100:5900].astype(np.uint8).tobytes() in each.tobytes() for each in (bits, 1 - bits))
