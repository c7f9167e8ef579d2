"""The emulator's options, as receivers and sweeps see them."""

import numpy as np
import pytest

import kalep
from kalep.sweep.plan import Plan
from kalep.sweep.settings import describe
from kalep.sweep.swept_link import swept_link
from tests.emulator.emulating import AUDIO
from tests.signals import q, tolerance
from tests.sweep.sweeping import rows_of

BITS = np.random.default_rng(0).integers(0, 2, 20_000)


def through(profile):
    return kalep.receive(kalep.emulate(kalep.transmit(BITS, profile), profile), profile)


@pytest.mark.parametrize("link", [{"symbol_rate": 2400}, {"symbol_rate": 2400, "modulation": "qpsk"}, AUDIO])
def test_an_snr_in_3_khz_gives_the_textbook_rate_and_llrs(link):
    link = link | {"channel": "awgn", "snr_db": 3, "snr_bandwidth_hz": "3k"}
    ebn0 = 10**0.3 * 3000 / 2400 / (2 if "modulation" in link else 1)
    (row,) = rows_of(min_errors=10**9, max_bits=50_000, **link)
    assert row["ebn0_db"] == pytest.approx(10 * np.log10(ebn0), abs=1e-4)
    assert row["ber"] == pytest.approx(q(np.sqrt(2 * ebn0)), abs=tolerance(q(np.sqrt(2 * ebn0)), row["bits"]))
    llr = through(kalep.Profile(**link)).llr[: len(BITS)]
    assert np.mean(llr * (1 - 2 * BITS)) == pytest.approx(4 * ebn0, rel=0.03)


def test_a_receiver_can_be_told_taps_at_a_fractional_rate():
    profile = kalep.Profile(channel="proakis-b", samples_per_symbol=2.7, snr_db=25)
    assert np.array_equal(through(profile).bits[: len(BITS)], BITS)


@pytest.mark.parametrize("path", [{"channel": "hf-moderate"}, {"path_delays": "0,2.4"}, {"path_delays_s": "0,1e-3"}])
def test_paths_need_a_preamble(path):
    profile = kalep.Profile(snr_db=30, **path, **AUDIO)
    with pytest.raises(ValueError, match="give a --preamble"):
        kalep.Receiver(profile)
    kalep.Receiver(profile.replace(preamble=128))


@pytest.mark.parametrize(
    "words",
    [
        "path_delays=0,2.4",
        "path_delays_s=0,0.001",
        "snr_bandwidth_hz=3000",
        "frequency_drift=1e-07",
        "frequency_drift_hz=1",
        "phase_noise_deg=0.5",
        "dc_db=0",
        "tones=0.1,-0.2 tone_db=3",
        "tones_hz=300",
        "neighbours=-1.6,1.6 neighbour_db=30 samples_per_symbol=8",
        "neighbours_hz=4000 samples_per_symbol=8",
        "tx_iq_gain_db=1 tx_iq_skew_deg=-2",
        "tx_iq_delay_symbols=0.25",
        "rx_iq_gain_db=1 rx_iq_skew_deg=2",
        "pulse_every=100 pulse_symbols=2 pulse_db=30",
    ],
)
def test_sweeps_record_each_option(words):
    plan = Plan(swept_link(kalep.Profile(symbol_rate=2400, emulator=dict(word.split("=") for word in words.split()))))
    assert not plan.is_plain and set(words.split()) <= set(describe(plan).split())


def test_sweeps_record_what_an_hf_channel_stands_for():
    profile = kalep.Profile(channel="hf-poor", symbol_rate=2400)
    words = {"channel=hf-poor", "path_delays_s=0,0.002", "fading=watterson", "doppler_spread_hz=1"}
    assert words <= set(describe(Plan(profile)).split())
    assert "fading" not in describe(Plan(profile.replace(fading="none")))
