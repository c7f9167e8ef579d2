"""Unfiltered symbols, through the transmitter, the emulator and the receiver that is told its channel."""

import numpy as np
import pytest

import kalep
from kalep.sweep.plan import Plan
from kalep.sweep.settings import describe
from kalep_receiver.conditioning.downconverter import build_downconverter
from kalep_signal.pulse import Pulse
from kalep_signal.rectangular import Hold
from tests.emulator.emulating import SIGNS, emulator, power, run
from tests.signals import cut_at_random, modulate, q, tolerance
from tests.sweep.sweeping import profile_of, rows_of

BITS = np.random.default_rng(0).integers(0, 2, 2000)
SYMBOLS = modulate(BITS, "qam16")
PASSBAND = {"symbol_rate": 1200, "sample_rate": 9600, "carrier_hz": 1800, "pulse": "rectangular"}


def transmit(spacing):
    return kalep.transmit(BITS, kalep.Profile(modulation="qam16", pulse="rectangular", samples_per_symbol=spacing))


@pytest.mark.parametrize("spacing", [2, 3, 8, 49, 3000])
def test_each_symbol_is_repeated_around_the_usual_delay(spacing):
    before = 8 * spacing - spacing // 2
    expected = np.pad(np.repeat(SYMBOLS, spacing) / spacing**0.5, (before, 16 * spacing - before))
    np.testing.assert_allclose(transmit(spacing), expected, atol=1e-6)


@pytest.mark.parametrize("spacing", [1.5, 2.5, 4, 18.375, 2 * np.pi])
def test_the_samples_are_the_pulses_and_the_matched_filter_gives_the_symbols_back(spacing):
    sent, pulse = transmit(spacing), Pulse(spacing, is_rectangular=True)
    times = np.arange(len(sent))[:, None] / spacing - 8 - np.arange(len(SYMBOLS))
    np.testing.assert_allclose(sent, pulse.shape(times) @ SYMBOLS, atol=1e-6)
    pieces = cut_at_random(sent, np.random.default_rng(1))
    np.testing.assert_allclose(run(build_downconverter(pulse), *pieces), SYMBOLS, atol=1e-5)
    np.testing.assert_allclose(run(Hold(spacing), *cut_at_random(SYMBOLS, np.random.default_rng(1))), sent, atol=1e-6)


def test_the_matched_filter_joins_a_stream_anywhere():
    block = build_downconverter(Pulse(2.7, is_rectangular=True))
    block.reset(1000)
    first = block.position
    np.testing.assert_allclose(run(block, transmit(2.7)[1000:]), SYMBOLS[first:], atol=1e-5)


@pytest.mark.parametrize(
    "link", [{"samples_per_symbol": 2}, {"samples_per_symbol": 8}, {"samples_per_symbol": 6.67}, PASSBAND]
)
def test_a_sweep_gives_the_textbook_rate(link):
    link = link | {"pulse": "rectangular", "channel": "awgn", "modulation": "qpsk"}
    (row,) = rows_of(ebn0_db=4, min_errors=10**9, max_bits=200_000, **link)
    expected = q(np.sqrt(2 * 10**0.4))
    assert row["ber"] == pytest.approx(expected, abs=tolerance(expected, row["bits"]))
    assert "pulse=rectangular" in row["settings"].split()


@pytest.mark.parametrize(("spacing", "delays"), [(4, "0,0.5"), (2, "0,0.25"), (2.5, "0.1,0.8")])
def test_the_snr_counts_how_far_the_paths_overlap(spacing, delays):
    link = {"pulse": "rectangular", "samples_per_symbol": spacing, "taps": "1,-1", "path_delays": delays}
    signal = run(emulator(**link), run(Hold(spacing), SIGNS))
    noise = run(emulator(snr_db=0, **link), np.zeros(200_000, np.float32))
    assert power(noise) == pytest.approx(spacing * power(signal), rel=4 * np.sqrt(2 / len(SIGNS)))


def test_the_emulator_keeps_the_side_lobes_at_passband():
    sent = kalep.transmit(BITS, kalep.Profile(**PASSBAND))
    np.testing.assert_allclose(run(emulator(**PASSBAND), sent) * (8 / 24) ** 0.5, sent, atol=1e-4)


def test_the_main_lobe_must_fit_at_passband():
    with pytest.raises(ValueError, match="reaches 1 times the symbol rate"):
        kalep.Transmitter(kalep.Profile(**PASSBAND | {"carrier_hz": 1000}))


def test_a_sweeps_settings_name_only_a_pulse_that_matters():
    assert describe(Plan(profile_of(pulse="rectangular"))) == describe(Plan(profile_of()))
    assert "pulse" not in describe(Plan(profile_of(samples_per_symbol=2, pulse="root-raised-cosine")))
