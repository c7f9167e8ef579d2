"""Paths at any delay, the HF channels, and the true channel."""

import numpy as np
import pytest

import kalep
from tests.emulator.emulating import AUDIO, SIGNS, emulator, power, run

BITS = np.random.default_rng(0).integers(0, 2, 8000)


def delayed(samples, delay):
    """Exactly, in the frequency domain."""
    size = 2 * len(samples)
    return np.fft.ifft(np.fft.fft(samples, size) * np.exp(-2j * np.pi * np.fft.fftfreq(size) * delay))[: len(samples)]


@pytest.mark.parametrize(("spacing", "rolloff"), [(2, 0.05), (2, 0.35), (2, 0.9), (2.5, 1), (4, 0.35), (20, 0.35)])
def test_a_delay_is_right_at_every_frequency_of_the_band(spacing, rolloff):
    frequencies = np.linspace(0, (1 + rolloff) / 2 / spacing, 200)
    for delay in np.linspace(100, 101, 14) / spacing:
        block = emulator(path_delays=delay, samples_per_symbol=spacing, rolloff=rolloff)
        response = run(block, np.eye(1, 200)[0])
        misses = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(200) - delay * spacing)) @ response - 1
        assert np.abs(misses).max() < 10 ** (-60 / 20)


@pytest.mark.parametrize(
    ("flags", "taps", "delays"),
    [
        ({"taps": "1,0.5j,-0.3,0", "path_delays": "2.7,0.1,0,9"}, [1, 0.5j, -0.3], [2.7, 0.1, 0]),
        ({"path_delays_s": "0,2e-4", "symbol_rate": 2400}, [0.5**0.5] * 2, [0, 0.48]),
        ({"channel": "proakis-b"}, [0.407, 0.815, 0.407], [0, 1, 2]),
    ],
)
def test_fixed_paths_add_up_and_the_snr_counts_their_overlap(flags, taps, delays):
    sent = kalep.transmit(BITS, kalep.Profile(samples_per_symbol=2.5))
    expected = sum(tap * delayed(sent, 2.5 * delay) for tap, delay in zip(taps, delays, strict=True))
    assert power(run(emulator(samples_per_symbol=2.5, **flags), sent) - expected) < 10**-5.5 * power(expected)
    noise = run(emulator(samples_per_symbol=2.5, snr_db=0, **flags), np.zeros(50_000))
    assert power(noise) == pytest.approx(2.5 * power(expected), rel=0.05)


def test_paths_joined_in_mid_stream_skip_what_lacks_its_past():
    block = emulator(path_delays="0.2,3.3", samples_per_symbol=2, fading="watterson", phase_noise_deg=1, tones=0.1)
    whole = run(block, SIGNS)
    block.reset(17_000)
    start = block.position
    assert 17_000 < start < 17_020 and np.array_equal(run(block, SIGNS[17_000:17_001], SIGNS[17_001:]), whole[start:])


@pytest.mark.parametrize(
    ("flags", "delay_s", "spread_hz"),
    [
        ({"channel": "hf-moderate"}, 1e-3, 0.5),
        ({"channel": "hf-poor"}, 2e-3, 1),
        ({"channel": "hf-poor", "doppler_spread_hz": 5}, 2e-3, 5),
        ({"channel": "hf-poor", "doppler_spread": 0.02, "path_delays": "0,0.3"}, 3e-3, 2),
    ],
)
def test_hf_channels_have_two_independent_watterson_paths(flags, delay_s, spread_hz):
    delays, gains = emulator(symbol_rate=100, **flags).paths(0, round(150_000 / spread_hz))
    assert delays == pytest.approx([0, 100 * delay_s])
    assert gains @ gains.conj().T / gains.shape[1] == pytest.approx(np.eye(2) / 2, abs=0.05)
    deviation_hz = 100 / (2 * np.pi) * np.sqrt(power(np.diff(gains)) / power(gains))
    assert 2 * deviation_hz == pytest.approx(spread_hz, rel=0.1)


def test_an_hf_channel_can_be_held_still():
    assert emulator(channel="hf-poor", symbol_rate=2400, fading="none").paths(5, 9).gains == pytest.approx(0.5**0.5)


@pytest.mark.parametrize("rates", [{"symbol_rate": 2400, "sample_rate": 6000}, AUDIO, AUDIO | {"sample_rate": 48000}])
def test_the_true_paths_give_the_output(rates):
    flags = {"channel": "hf-poor", "doppler_spread_hz": 5, "delay_symbols": 30.3, "gain_db": -6, "phase_deg": 40}
    block = emulator(frequency_offset_hz=7, frequency_drift_hz=3, phase_noise_deg=1, **flags, **rates)
    profile = kalep.Profile(modulation="qpsk", **rates)
    sent, baseband = kalep.transmit(BITS, profile), kalep.transmit(BITS, profile.replace(carrier_hz=None))
    first = block.process(sent[:5000])
    delays, gains = block.paths(1000, len(sent) - 2000)
    out, n = np.concatenate([first, run(block, sent[5000:])]), np.arange(1000, len(sent) - 1000)
    expected = (gains * [delayed(baseband, delay * profile.sample_rate / 2400)[n] for delay in delays]).sum(axis=0)
    if profile.carrier_hz:
        expected = 2 * (expected * np.exp(2j * np.pi * 1800 / profile.sample_rate * n)).real
    assert power(out[n] - expected) < 1e-5 * power(expected)
    assert np.array_equal(block.paths(1777, 5).gains, gains[:, 777:782])


@pytest.mark.parametrize("flags", [{"channel": "iir-0.9"}, {"clock_offset_ppm": 1}])
def test_some_channels_have_no_fixed_delays(flags):
    with pytest.raises(ValueError, match="FIR channel with no clock offset"):
        emulator(**flags).paths(0, 1)


def test_a_signal_that_fills_the_band_is_still_delayed_well():
    sent = kalep.transmit(BITS, kalep.Profile(samples_per_symbol=2, rolloff=1))
    out = run(emulator(samples_per_symbol=2, rolloff=1, path_delays=0.25), sent)
    assert power(out - delayed(sent, 0.5)) < 10**-5.5 * power(sent)
