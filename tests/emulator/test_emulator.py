import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import j0

from kalep_receiver.conditioning.downconverter import build_downconverter
from kalep_signal.pulse import Pulse
from tests.emulator.emulating import AUDIO, SIGNS, emulator, run
from tests.signals import cut_at_random


@pytest.mark.parametrize(
    "block",
    [
        lambda: emulator(channel="proakis-c", snr_db=10),
        lambda: emulator(channel="iir-0.9", snr_db=10, samples_per_symbol=2),
        lambda: emulator(delay_symbols=40.3, clock_offset_ppm=900, frequency_offset=0.1, snr_db=10),
        lambda: emulator(taps="1,0,1j", fading="rayleigh", doppler_spread=1e-3),
        lambda: build_downconverter(Pulse(6.67, carrier=0.15)),
    ],
)
def test_cuts_change_nothing_and_a_block_starts_afresh(block):
    block = block()
    whole = run(block, SIGNS)
    block.process(SIGNS[:333])
    block.reset()
    np.testing.assert_allclose(run(block, *cut_at_random(SIGNS, np.random.default_rng(1))), whole, atol=1e-5)


@pytest.mark.parametrize(
    ("taps", "denominator"), [([1, 0, -0.5], [2]), ([1, 0.5j], [1, -0.9]), ([0, 1], [1, 0.5j, 0.2])]
)
def test_the_channel_is_lfilter_also_when_joined_in_mid_stream(taps, denominator):
    block, expected = (
        emulator(taps=list(map(str, taps)), denominator=list(map(str, denominator))),
        lfilter(taps, denominator, SIGNS),
    )
    np.testing.assert_allclose(run(block, SIGNS), expected, atol=1e-5)
    block.reset(5000)
    start = block.position
    assert 5000 < start < 5100
    np.testing.assert_allclose(run(block, SIGNS[5000:5001], SIGNS[5001:]), expected[start:], atol=0.02)


@pytest.mark.parametrize(
    ("complex_samples", "flags", "noise_var"),
    [
        (False, {"snr_db": 10, "channel": "iir-0.9"}, 0.1 / 0.19),
        (True, {"snr_db": 10, "gain_db": 20}, 10),
        (False, {"ebn0_db": 0}, 0.5),
        (True, {"ebn0_db": 0, "modulation": "qam16", "code": "k7"}, 0.5),
    ],
)
def test_noise_has_the_stated_variance(complex_samples, flags, noise_var):
    noise = run(emulator(complex_samples, **flags), np.zeros(200_000, np.float32))
    parts = noise.view(np.float32).reshape(len(noise), -1)
    assert parts.shape[1] == 1 + complex_samples
    assert parts.var(axis=0) == pytest.approx(noise_var / parts.shape[1], rel=4 * np.sqrt(2 / 200_000))


def test_a_tone_is_delayed_stretched_and_shifted():
    flags = {"delay_symbols": 10.15, "clock_offset_ppm": 500, "frequency_offset_hz": 20, "phase_deg": 90}
    out = run(emulator(samples_per_symbol=2, symbol_rate=1000, **flags), np.exp(0.5j * np.arange(20_000)))
    n = np.arange(100, 19_900)
    np.testing.assert_allclose(out[n], 1j * np.exp(0.5j * (n / 1.0005 - 20.3) + 2j * np.pi * 0.01 * n), atol=2e-3)


@pytest.mark.parametrize(
    ("model", "correlation"),
    [
        ("rayleigh", lambda turns: j0(2 * np.pi * turns)),
        ("watterson", lambda turns: np.exp(-((np.pi * turns) ** 2) / 2)),
    ],
)
def test_fading_has_its_power_distribution_and_spectrum(model, correlation):
    gain = run(emulator(fading=model, doppler_spread=1e-3), np.ones(1_500_000, np.float32))
    for lag in 0, 200, 400, 800:
        assert np.mean(gain[lag:] * gain[: len(gain) - lag].conj()) == pytest.approx(correlation(lag / 1000), abs=0.1)
    assert np.mean(np.abs(gain) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=4 * np.sqrt(0.1 / 1500))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"channel": "iir-0.9", "fading": "rayleigh"}, "FIR"),
        ({"channel": "iir-0.9", "samples_per_symbol": 2.5}, "whole number"),
        ({"channel": "iir-0.9", "path_delays": "1"}, "FIR"),
        ({"channel": "hf-poor"}, "hf-poor .* needs --symbol-rate"),
        ({"taps": "1,1,1", "path_delays": "0,1"}, "taps: 3, not 2"),
        ({"taps": "1,-1", "path_delays": "0.5,0.5"}, "cancel"),
        ({"path_delays_s": "0,2", "symbol_rate": 2400}, "at most 1000 symbols"),
        ({"path_delays_s": "0,1e-3"}, "--path-delays-s needs --symbol-rate"),
        ({"path_delays": "0", "path_delays_s": "0"}, "give only one"),
        ({"snr_bandwidth_hz": "3k"}, "--symbol-rate"),
        ({"frequency_drift_hz": 1}, "--symbol-rate"),
        ({"tones": 0.6}, "half the sample rate"),
        (AUDIO | {"tones_hz": -1900}, "from the carrier"),
        ({"tone_db": 3}, "needs --tones"),
        ({"neighbours": 1.6, "samples_per_symbol": 4}, "needs 4.55 samples a symbol, not 4"),
        (AUDIO | {"neighbours": -1.4}, "below 0 Hz"),
        ({"neighbours_hz": "4k"}, "--neighbours-hz needs --symbol-rate"),
        ({"neighbour_db": 3}, "needs --neighbours"),
        (AUDIO | {"rx_iq_skew_deg": 2}, "need I and Q"),
        ({"pulse_db": 3}, "needs --pulse-every"),
        ({"pulse_every": 5, "pulse_symbols": 6}, "exceed"),
        ({"frequency_offset_hz": 3}, "--symbol-rate"),
        ({"snr_db": "1,2"}, "one value"),
    ],
)
def test_impossible_paths(flags, cause):
    with pytest.raises(ValueError, match=cause):
        emulator(**flags)
