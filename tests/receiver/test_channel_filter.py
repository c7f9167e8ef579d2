"""The channel filter, the matched filter and the resampler under them, on arrays."""

import numpy as np
import pytest

from kalep_receiver.conditioning.downconverter import build_decimator, build_downconverter
from kalep_signal.oscillator import Oscillator
from kalep_signal.pulse import Pulse
from kalep_signal.resampling import Resampler
from tests.signals import cut_at_random

SPACINGS = [2.5, 4, 6.67, 20]


def run(block, *pieces):
    return np.concatenate([*map(block.process, pieces), block.flush()])


def tone(frequency, spacing, symbols=140):
    return np.exp(2j * np.pi * frequency / spacing * np.arange(round(symbols * spacing))).astype(np.complex64)


def noise(count):
    return np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize(
    ("rolloff", "max_offset", "passband", "stopband"),
    [(0.05, 0, 0.545, 0.715), (0.35, 0.02, 0.715, 0.885), (0.45, 0.2, 0.945, 1.055), (1, 0.02, 0.95, 1.05)],
)
def test_the_band_passes_untouched_and_the_rest_is_80_db_down(spacing, rolloff, max_offset, passband, stopband):
    block, settled = build_decimator(Pulse(spacing, rolloff), max_offset), slice(60, 220)
    for frequency in np.linspace(-passband, passband, 31):
        error = run(block, tone(frequency, spacing))[settled] - tone(frequency, 2)[settled]
        assert np.abs(error).max() < 2 * np.pi * abs(frequency) / 1200 + 2e-4  # the table's times, and the ripple
    for frequency in *np.linspace(stopband, stopband + 0.1, 40), *np.linspace(-spacing / 2, -stopband, 40):
        assert np.mean(np.abs(run(block, tone(frequency, spacing))[settled]) ** 2) < 1e-8


@pytest.mark.parametrize("spacing", [1.5, *SPACINGS])
def test_the_decimator_gives_two_samples_a_symbol_wherever_it_is_cut(spacing):
    block, samples = build_decimator(Pulse(spacing), 0.02), noise(20_000)
    whole = run(block, samples)
    assert len(whole) == pytest.approx(2 * len(samples) / spacing, abs=2)
    assert np.array_equal(run(block, *cut_at_random(samples, np.random.default_rng(1))), whole)
    assert np.array_equal(run(block, *samples[:900, None], samples[900:]), whole)


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("rolloff", [0.05, 0.35, 0.8])
def test_the_matched_filter_has_the_same_stopband(spacing, rolloff):
    block = build_downconverter(Pulse(spacing, rolloff))
    for frequency in np.linspace((1 + rolloff) / 2 + 0.21, spacing / 2, 100):
        assert np.mean(np.abs(run(block, tone(frequency, spacing, 40))) ** 2) / spacing < 1e-8


@pytest.mark.parametrize("spacing", [3, 8])
@pytest.mark.parametrize(("rolloff", "isi_db"), [(0.2, -40), (0.35, -48), (0.8, -55)])
def test_the_matched_filter_gives_back_the_symbols_of_ideal_pulses(spacing, rolloff, isi_db):
    symbols = noise(2000)
    impulses = np.kron(np.pad(symbols, 8), np.eye(spacing)[0])
    slope = (np.abs(np.fft.fftfreq(len(impulses), 1 / spacing)) - (1 - rolloff) / 2) / rolloff
    samples = np.fft.ifft(np.fft.fft(impulses) * np.cos(np.pi / 2 * slope.clip(0, 1))) * spacing**0.5
    error = run(build_downconverter(Pulse(spacing, rolloff)), samples) - symbols
    assert np.mean(np.abs(error) ** 2) / 2 < 10 ** (isi_db / 10)


@pytest.mark.parametrize("step", [1 / 3, 0.9991, 1, 2, 3.335, 10])
@pytest.mark.parametrize("start", [0, 10**9 + 1])
@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_the_resampler_is_its_sum(step, start, part):
    def response(time):
        return np.where(np.abs(time) < 6.5, np.cos(np.pi * time / 13) ** 2 * (1 + time / 7), 0)

    block, samples = Resampler(response, 6.5, step, delay=2.3, tail=9), part(noise(400))
    block.reset(start)
    first = block.position
    out = run(block, *cut_at_random(samples, np.random.default_rng(1)))
    times = (first + np.arange(len(out))) * step - 2.3 - start
    assert times[-1] > len(samples) - step and out.dtype == samples.dtype
    np.testing.assert_allclose(out, response(times[:, None] - np.arange(len(samples))) @ samples, atol=2e-3)


@pytest.mark.parametrize("start", [0, 10**12])
def test_the_oscillators_spurs_are_130_db_down_together(start):
    numerator, denominator = 132_560_719, 1 << 30
    oscillator = Oscillator(numerator / denominator)
    oscillator.reset(start)
    exact = np.exp(2j * np.pi * (numerator * (start % denominator + np.arange(100_000)) % denominator) / denominator)
    assert np.mean(np.abs(oscillator.process(np.ones(100_000, np.float32)) - exact) ** 2) < 1e-13
