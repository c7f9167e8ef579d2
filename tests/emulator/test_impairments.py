"""Drift, phase noise, DC, tones, pulses, and noise in a stated bandwidth."""

import numpy as np
import pytest

import kalep
from tests.emulator.emulating import AUDIO, SIGNS, emulator, power, run
from tests.signals import cut_at_random

BASEBAND = {"symbol_rate": 2400, "sample_rate": 9600}
ALL = {"frequency_drift_hz": 2, "phase_noise_deg": 1, "dc_db": -3, "tones_hz": "-700,300", "pulse_every": 333.3}
SILENCE = np.zeros(192_000, np.float32)


def signal_power(rates):
    sent = kalep.transmit(np.random.default_rng(0).integers(0, 2, 20_000), kalep.Profile(**rates))
    return power(run(emulator(taps="2", **rates), sent))


@pytest.mark.parametrize("rates", [BASEBAND | {"sample_rate": 5000}, AUDIO, AUDIO | {"sample_rate": 44100}])
def test_cuts_change_no_bit_and_the_seed_does(rates):
    flags, sent = ALL | rates | {"channel": "hf-poor", "snr_db": 20, "frequency_offset_hz": 3}, np.tile(SIGNS, 3)
    block = emulator(**flags)
    whole = run(block, sent)
    assert len(whole) == len(sent)
    assert np.array_equal(run(block, *cut_at_random(sent, np.random.default_rng(1))), whole)
    assert np.array_equal(run(block, *sent[:1500, None], sent[1500:]), whole)
    assert power(run(emulator(seed=1, **flags), sent) - whole) > 0.5 * power(whole)


@pytest.mark.parametrize("drift", [{"frequency_drift_hz": -1.5}, {"frequency_drift": -1.5 / 2400**2}])
@pytest.mark.parametrize("start", [0, 10**9])
def test_drift_is_a_chirp(drift, start):
    block = emulator(frequency_offset_hz=10, **drift, **BASEBAND)
    block.reset(start)
    time = (start + np.arange(50_000)) / 9600
    np.testing.assert_allclose(run(block, np.ones(50_000)), np.exp(2j * np.pi * (10 - 0.75 * time) * time), atol=1e-4)


def test_phase_noise_is_a_random_walk_at_every_scale():
    out = run(emulator(phase_noise_deg=2, **BASEBAND), np.ones(400_000))
    steps = np.angle(out[1:] / out[:-1], deg=True)
    assert abs(out[0] - 1) < 1e-6 and np.allclose(np.abs(out), 1) and np.abs(steps).max() < 6
    for symbols in 1, 100:
        sums = steps[3 : 3 + 396_000].reshape(-1, 4 * symbols).sum(axis=1)
        assert power(sums) == pytest.approx(4 * symbols, rel=4 * np.sqrt(2 / len(sums)))
    block, gap = emulator(phase_noise_deg=0.01), 50_000
    far = np.array([block.paths(gap * n, 1).gains[0, 0] for n in range(300)])
    steps = np.angle(far[1:] / far[:-1], deg=True) / (0.01 * gap**0.5)
    assert power(steps) == pytest.approx(1, rel=4 * np.sqrt(2 / 300))
    assert abs(np.mean(steps[1:] * steps[:-1])) < 4 / 300**0.5


@pytest.mark.parametrize("rates", [BASEBAND, AUDIO])
def test_dc_and_tones_have_their_frequency_and_level(rates):
    out = run(emulator(taps="2", dc_db=-3, tones_hz="-700,300", tone_db=6, gain_db=20, **rates), SILENCE[:48_000])
    lines = np.abs(np.fft.fft(out) / len(out)) ** 2 / (100 * signal_power(rates))
    carrier_hz = rates.get("carrier_hz", 0)
    tones = lines[[5 * (carrier_hz - 700), 5 * (carrier_hz + 300)]] * (2 if carrier_hz else 1)
    assert [lines[0], *tones] == pytest.approx([10**-0.3, 10**0.6, 10**0.6], rel=0.01)
    assert lines.sum() == pytest.approx(lines[0] + tones.sum(), rel=1e-4)


@pytest.mark.parametrize(("rates", "is_complex"), [(BASEBAND, False), (BASEBAND, True), (AUDIO, False)])
def test_each_period_has_one_pulse_at_a_random_place(rates, is_complex):
    out = run(emulator(is_complex, taps="2", pulse_every=100, pulse_symbols=12.5, pulse_db=10, **rates), SILENCE)
    is_hit = np.abs(out).reshape(-1, 400) > 1e-9
    onsets = is_hit.argmax(axis=1)
    assert np.array_equal(is_hit, np.abs(np.arange(400) - onsets[:, None] - 24.5) < 25)
    assert onsets.std() == pytest.approx(351 / 12**0.5, rel=0.1) and np.iscomplexobj(out) == is_complex
    assert power(out[is_hit.ravel()]) == pytest.approx(10 * signal_power(rates), rel=0.04)


@pytest.mark.parametrize(("rates", "is_complex"), [(BASEBAND, False), (BASEBAND, True), (AUDIO, False)])
def test_the_snr_holds_in_its_bandwidth(rates, is_complex):
    noise = run(emulator(is_complex, taps="2", snr_db=10, snr_bandwidth_hz="3k", **rates), SILENCE)
    hertz = np.fft.fftfreq(len(noise), 1 / 9600)
    in_band = np.abs(hertz) < 1500 if is_complex else np.abs(np.abs(hertz) - 1800) < 1500
    noise_power = np.sum(np.abs(np.fft.fft(noise)[in_band] / len(noise)) ** 2)
    assert signal_power(rates) / noise_power == pytest.approx(10, rel=0.025)
