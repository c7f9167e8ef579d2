import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, lfilter

import kalep
from tests.signals import COMPLEX, IIR, PROAKIS_C, cut_at_random, simulate

ALGORITHMS = ["ep", "ep-a", "lmmse", "dfe", "bcjr", "beam"]


def stream(equalizer, pieces):
    return np.concatenate([*map(equalizer.process, pieces), equalizer.flush()])


@pytest.mark.parametrize(
    ("channel", "modulation", "algorithm"),
    [
        *((PROAKIS_C, "bpsk", name) for name in ALGORITHMS),
        (IIR, "bpsk", "ep"),
        (IIR, "bpsk", "beam"),
        (COMPLEX, "qam16", "ep"),
    ],
)
def test_cuts_and_threads_change_nothing(channel, modulation, algorithm):
    _, samples, noise_var = simulate(channel, 14, 20_000, modulation)
    whole = kalep.equalize(samples, channel, noise_var, modulation, algorithm, threads=1)
    equalizer = kalep.Equalizer(channel, noise_var, modulation, algorithm, threads=2)
    assert whole.dtype == np.float32
    for seed in range(3):
        assert np.array_equal(stream(equalizer, cut_at_random(samples, np.random.default_rng(seed))), whole)
    one_by_one = stream(equalizer, samples[:1500, None])
    assert np.array_equal(one_by_one, kalep.equalize(samples[:1500], channel, noise_var, modulation, algorithm))


@settings(max_examples=40)
@given(window=st.integers(1, 80), overlap=st.integers(0, 40), count=st.integers(2, 400), seed=st.integers(0, 99))
def test_cuts_change_nothing_for_any_window(window, overlap, count, seed):
    _, samples, noise_var = simulate(PROAKIS_C, 10, count, seed=seed)
    pieces = cut_at_random(samples, np.random.default_rng(seed))
    llr = stream(kalep.Equalizer(PROAKIS_C, noise_var, window=window, overlap=overlap), pieces)
    assert np.array_equal(llr, kalep.equalize(samples, PROAKIS_C, noise_var, window=window, overlap=overlap))


def test_reset_forgets_and_a_refused_chunk_costs_nothing():
    _, samples, noise_var = simulate(PROAKIS_C, 14, 2000)
    equalizer = kalep.Equalizer(PROAKIS_C, noise_var)
    equalizer.process(np.full(777, 1j))
    equalizer.reset()
    first = equalizer.process(samples[:900])
    for bad, cause in ([1, np.nan], "NaN"), ([1j], "real to complex"):
        with pytest.raises(ValueError, match=cause):
            equalizer.process(bad)
    llr = np.concatenate([first, stream(equalizer, [samples[900:]])])
    assert np.array_equal(llr, kalep.equalize(samples, PROAKIS_C, noise_var))


def test_a_symbol_waits_for_less_than_500_samples():
    equalizer = kalep.Equalizer(PROAKIS_C, 0.01)
    decided = np.cumsum([len(equalizer.process(np.ones(10))) for _ in range(300)])
    assert np.max(10 * np.arange(1, 301) - decided) < 500


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_empty_and_single_samples(algorithm):
    assert kalep.equalize([], PROAKIS_C, 0.1, algorithm=algorithm, prior=[]).shape == (0,)
    assert kalep.Equalizer(PROAKIS_C, 0.1, algorithm=algorithm).flush().shape == (0,)
    llr = kalep.equalize([-1], PROAKIS_C, 0.1, algorithm=algorithm)
    assert llr == pytest.approx([-2 * 0.227 / 0.1], rel=1e-3)


@pytest.mark.parametrize("algorithm", ["ep", "lmmse", "bcjr", "beam"])
@pytest.mark.parametrize(
    ("taps", "snr_db", "told_noiseless"),
    [
        (PROAKIS_C.taps, 400, True),
        (PROAKIS_C.taps, 120, False),
        ([0, 0, 1], 20, False),
        (np.array([1, 0.5, 0.2]) * 1e-6, 25, False),
        (np.array([1, 0.5, 0.2]) * 1e4, 25, False),
    ],
)
def test_extreme_links(algorithm, taps, snr_db, told_noiseless):
    channel = kalep.Channel(taps)
    bits, samples, noise_var = simulate(channel, snr_db, 3000)
    llr = kalep.equalize(samples, channel, 0 if told_noiseless else noise_var, algorithm=algorithm)
    assert np.isfinite(llr).all()
    assert np.array_equal(llr[:-2] < 0, bits[:-2])


@pytest.mark.parametrize("algorithm", ["ep", "beam"])
@pytest.mark.parametrize(
    ("channel", "snr_db"), [(kalep.Channel([1], [1, -0.99]), 35), (kalep.Channel(*butter(4, 0.3)), 70), (IIR, 120)]
)
@pytest.mark.slow
def test_hard_iir_channels(algorithm, channel, snr_db):
    bits, samples, noise_var = simulate(channel, snr_db, 20_000)
    assert np.array_equal(kalep.equalize(samples, channel, noise_var, algorithm=algorithm)[:-10] < 0, bits[:-10])


@pytest.mark.parametrize(
    ("channel", "algorithm"),
    [*((PROAKIS_C, name) for name in ("ep", "dfe", "bcjr", "beam")), (IIR, "ep"), (IIR, "beam")],
)
@pytest.mark.parametrize("snr_db", [30, 120])
@pytest.mark.parametrize("disturbance", [0, 1e30])
def test_recovers_after_silence_or_overload(channel, algorithm, snr_db, disturbance):
    bits, samples, noise_var = simulate(channel, snr_db, 16_000)
    samples[3000:13_000] = disturbance
    llr = kalep.equalize(samples, channel, noise_var, algorithm=algorithm)
    assert np.isfinite(llr).all()
    recovered = 13_600 if disturbance else 13_200
    assert np.array_equal(llr[recovered:-4] < 0, bits[recovered:-4])


def test_certain_priors_leave_the_matched_filter():
    bits, samples, noise_var = simulate(PROAKIS_C, 5, 1000)
    symbols = 1.0 - 2 * bits
    residual = samples - lfilter(PROAKIS_C.taps, 1, symbols)
    expected = 2 * (np.correlate(residual, PROAKIS_C.taps) + symbols[:-4] * PROAKIS_C.energy) / noise_var
    for algorithm in "ep", "lmmse", "bcjr":
        llr = kalep.equalize(samples, PROAKIS_C, noise_var, algorithm=algorithm, prior=np.inf * symbols)
        np.testing.assert_allclose(llr[:-4], expected, atol=0.05)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, 0],), "taps .* all are zero"),
        (([],), "taps .* empty"),
        (([1, np.nan],), "taps .* NaN"),
        (([[1, 2]],), "taps .* one-dimensional"),
        (("12",), "taps must hold numbers"),
        ((np.ones(100_000),), "taps must have 1 to 128"),
        (([1], [1, -1.1]), "denominator is unstable"),
        (([1], [1, -1]), "denominator is unstable"),
        (([1], [0, 1]), "denominator must start"),
    ],
)
def test_bad_channels(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        kalep.Channel(*arguments)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"samples": [1, np.nan]}, "samples .* NaN .* entry 1"),
        ({"channel": [1, 0.5]}, "kalep.Channel"),
        ({"noise_var": -1}, "noise_var"),
        ({"noise_var": np.nan}, "noise_var"),
        ({"modulation": "psk9"}, "modulation must be one of bpsk"),
        ({"algorithm": "lms"}, "algorithm must be one of ep"),
        ({"prior": [0.0]}, "prior .* 2 in all"),
        ({"prior": [0.0, np.nan]}, "prior .* NaN"),
        ({"threads": 0}, "threads .* 1 to"),
        ({"alphas": [1.5]}, "alphas .* 0 to 1"),
        ({"beam_width": 65}, "beam_width .* 1 to 64"),
        ({"algorithm": "bcjr", "channel": IIR}, "IIR"),
        ({"algorithm": "bcjr", "modulation": "qam64", "channel": COMPLEX}, "limit is 4096 states"),
    ],
)
def test_bad_arguments(change, cause):
    with pytest.raises(ValueError, match=cause):
        kalep.equalize(**{"samples": [1.0, 1.0], "channel": PROAKIS_C, "noise_var": 0.1} | change)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 CPU")
@pytest.mark.slow
def test_a_cpu_with_only_sse2_compiles_once_and_agrees(tmp_path):
    _, samples, _ = simulate(PROAKIS_C, 12, 1000)
    np.save(tmp_path / "in.npy", samples)
    script = """import kalep, numpy as np
np.save("out.npy", kalep.equalize(np.load("in.npy"), kalep.Channel.named("proakis-c"), 0.06))"""
    environment = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", script]
    cold, warm = (subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True) for _ in "12")
    assert "compiling kernels" in cold.stderr
    assert (warm.returncode, warm.stderr) == (0, "")
    expected = kalep.equalize(samples, PROAKIS_C, 0.06)
    assert np.linalg.norm(np.load(tmp_path / "out.npy") - expected) < 1e-3 * np.linalg.norm(expected)
