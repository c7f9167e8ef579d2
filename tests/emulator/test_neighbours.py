"""Other carriers beside the signal."""

import numpy as np
import pytest
from scipy.signal import welch

import kalep
from tests.emulator.emulating import emulator, power, run
from tests.signals import cut_at_random

SILENCE = np.zeros(200_000, np.float32)
PASSBAND = {"symbol_rate": 2400, "sample_rate": 44100, "carrier_hz": 6000}


@pytest.mark.parametrize("spacing", [5, 6.67, 20])
def test_each_has_its_place_level_and_spectrum_and_leaves_our_band_clean(spacing):
    out = run(emulator(taps="2", neighbours="-1.6,1.75", neighbour_db=50, samples_per_symbol=spacing), SILENCE)
    frequency, density = welch(out, spacing, ("kaiser", 14), 4096, detrend=False, return_onesided=False)
    shares = density * spacing / 4096 / (4 / spacing)  # of the signal's power
    for centre in -1.6, 1.75:
        for low, high in (0, 0.3), (0.3, 0.5), (0.5, 0.7):
            band = (np.abs(frequency - centre) >= low) & (np.abs(frequency - centre) < high)
            raised_cosine = np.cos(np.pi / 0.7 * np.clip(np.abs(frequency[band] - centre) - 0.325, 0, 0.35)) ** 2
            slack = 4 * np.sqrt(2 / ((high - low) * len(out) / spacing))
            assert shares[band].sum() == pytest.approx(1e5 * raised_cosine.sum() * spacing / 4096, rel=slack)
    assert shares[np.abs(frequency) < 0.8].sum() < 1e-5


def test_a_neighbour_is_qpsk_at_the_symbol_rate():
    out = run(emulator(neighbours=0, samples_per_symbol=16), SILENCE)
    frequency = np.abs(np.fft.fftfreq(len(out), 1 / 16))
    matched = np.fft.ifft(np.fft.fft(out) * np.cos(np.pi / 0.7 * np.clip(frequency - 0.325, 0, 0.35)))
    symbols = min(matched[800:-800].reshape(-1, 16).T, key=lambda phase: np.abs(phase).std())
    symbols = symbols / power(symbols) ** 0.5
    assert abs(np.mean(symbols**4)) > 0.97
    assert max(abs(np.mean(symbols**2)), abs(np.mean(symbols[1:] * symbols[:-1].conj()))) < 4 / len(symbols) ** 0.5


def test_at_passband_it_is_real_and_counts_from_the_carrier():
    out = run(emulator(neighbours_hz="4k", neighbour_db=10, **PASSBAND), SILENCE)
    sent = kalep.transmit(np.random.default_rng(0).integers(0, 2, 10_000), kalep.Profile(**PASSBAND))
    assert out.dtype == np.float32
    assert power(out) == pytest.approx(10 * power(run(emulator(**PASSBAND), sent)), rel=0.02)
    hertz, density = welch(out, 44100, nperseg=2048)
    assert np.average(hertz, weights=density) == pytest.approx(10_000, abs=4 * 720 / 10_000**0.5)


def test_samples_follow_from_the_seed_and_their_position_alone():
    flags, silence = {"neighbours": "-1.6,1.6", "samples_per_symbol": 6.67}, SILENCE[:50_000]
    block = emulator(**flags)
    whole = run(block, silence)
    assert np.array_equal(run(block, *cut_at_random(silence, np.random.default_rng(1))), whole)
    block.reset(20_000)
    np.testing.assert_allclose(run(block, silence[20_000:]), whole[20_000:], atol=1e-9)
    assert power(run(emulator(seed=1, **flags), silence) - whole) > 1.5 * power(whole)


@pytest.mark.parametrize("link", [{}, {"preamble": 256}])
def test_neighbours_50_db_stronger_cost_a_receiver_nothing(link):
    bits = np.random.default_rng(0).integers(0, 2, 24_000)
    profile = kalep.Profile(channel="awgn", modulation="qpsk", samples_per_symbol=6.67, snr_db=8, threads=1, **link)
    sent = kalep.transmit(bits, profile)
    alone, crowded = (
        kalep.receive(kalep.emulate(sent, each), profile).llr[: len(bits)]
        for each in (profile, profile.replace(neighbours="-1.6,1.6", neighbour_db=50))
    )
    assert np.mean((alone < 0) != bits) < 0.01
    assert power(crowded - alone) < 1e-3 * power(alone)
