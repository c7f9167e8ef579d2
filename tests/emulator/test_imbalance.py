"""I/Q imbalance at both ends, against its image form y = a x + b conj(x)."""

import numpy as np
import pytest

from tests.emulator.emulating import AUDIO, emulator, power, run
from tests.signals import cut_at_random

SAMPLES = np.random.default_rng(0).standard_normal(40_000, np.float32).view(np.complex64)
GAIN_Q = (2 / (1 + 10**0.2)) ** 0.5  # at 2 dB
GAIN_I, SKEW = 10**0.1 * GAIN_Q, np.exp(1j * np.radians(10))


def sent(x):
    return ((GAIN_I + GAIN_Q * SKEW) * x + (GAIN_I - GAIN_Q * SKEW) * x.conj()) / 2


def heard(x):
    return ((GAIN_I + GAIN_Q / SKEW) * x + (GAIN_I - GAIN_Q * SKEW) * x.conj()) / 2


def test_the_transmitters_imbalance_comes_before_the_channel():
    path = {"taps": "1,0.5j", "frequency_offset": 0.1, "snr_db": 10}
    out = run(emulator(tx_iq_gain_db=2, tx_iq_skew_deg=10, **path), SAMPLES)
    np.testing.assert_allclose(out, run(emulator(**path), sent(SAMPLES)), atol=1e-5)


def test_the_receivers_imbalance_comes_after_the_carrier_and_the_noise():
    path = {"taps": "1,0.5j", "frequency_offset": 0.1, "snr_db": 10, "tones": 0.2}
    out = run(emulator(rx_iq_gain_db=2, rx_iq_skew_deg=10, **path), SAMPLES)
    np.testing.assert_allclose(out, heard(run(emulator(**path), SAMPLES)), atol=1e-5)


@pytest.mark.parametrize("end", ["tx", "rx"])
def test_a_positive_skew_anticorrelates_i_and_q_and_the_power_stays(end):
    out, slack = run(emulator(**{f"{end}_iq_skew_deg": 20, f"{end}_iq_gain_db": 1}), SAMPLES), 4 / len(SAMPLES) ** 0.5
    assert np.corrcoef(out.real, out.imag)[0, 1] == pytest.approx(-np.sin(np.radians(20)), abs=0.03 + slack)
    assert power(out) / power(SAMPLES) == pytest.approx(1, abs=slack)


@pytest.mark.parametrize("delay", [0.25, 0.1, -0.37, -1])
@pytest.mark.parametrize("start", [0, 5000])
def test_q_alone_is_delayed(delay, start):
    block = emulator(tx_iq_delay_symbols=delay, samples_per_symbol=4)
    block.reset(start)
    first = block.position
    out = run(block, np.exp(0.9j * np.arange(start, start + 1000)))
    n = np.arange(first, start + 1000)
    expected, settled = np.cos(0.9 * n) + 1j * np.sin(0.9 * (n - 4 * delay)), slice(0 if start else 10, -10)
    np.testing.assert_allclose(out[settled], expected[settled], atol=1e-3)


def test_at_passband_the_transmitters_image_lies_across_the_carrier():
    out = run(
        emulator(tx_iq_gain_db=2, tx_iq_skew_deg=10, **AUDIO), np.cos(2 * np.pi * 2300 / 9600 * np.arange(12_000))
    )
    lines = np.abs(np.fft.rfft(out[1200:10_800]))
    assert lines[1300] / lines[2300] == pytest.approx(
        abs((GAIN_I - GAIN_Q * SKEW) / (GAIN_I + GAIN_Q * SKEW)), rel=0.01
    )


@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES.real])
def test_cuts_change_no_bit(samples):
    flags = {"tx_iq_gain_db": 1, "tx_iq_skew_deg": -4, "tx_iq_delay_symbols": 0.1, "rx_iq_skew_deg": 3, "snr_db": 20}
    block = emulator(samples_per_symbol=2.5, **flags)
    whole = run(block, samples)
    assert len(whole) == len(samples) and whole.dtype == np.complex64
    assert np.array_equal(run(block, *cut_at_random(samples, np.random.default_rng(1))), whole)
    assert np.array_equal(run(block, *samples[:50, None], samples[50:]), whole)
