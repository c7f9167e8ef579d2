"""The scout's search on arrays: against every sequence, and on a carrier that wanders."""

import itertools

import numpy as np
import pytest

import kalep
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking.carrier import Carrier
from kalep_receiver.tracking.survivors import detect, in_subsets
from kalep_signal.modulation import Modulation
from tests import radios

TAPS = radios.unit_taps([1, 0.6j, -0.3])


def search(samples, modulation, gain, known=0, rotations=1, is_narrow=False):
    described = tuple(np.full(len(samples), each, np.complex64) for each in (known, rotations))
    return detect(samples.astype("c8"), TAPS, TAPS[:0], described, Modulation.named(modulation), gain, is_narrow)


def test_each_quarter_of_16qam_has_twice_the_distance():
    points = in_subsets(Modulation.named("qam16"))
    np.testing.assert_allclose(np.sort_complex(points), np.sort_complex(radios.POINTS["qam16"]), atol=1e-6)
    for subset in points.reshape(4, 4):
        assert min(abs(a - b) for a, b in itertools.combinations(subset, 2)) == pytest.approx(4 / 10**0.5)


def test_with_its_loop_open_it_finds_the_likeliest_sequence():
    """Its sixteen states are all that QPSK has behind three taps. At 3 dB that is often not the one that was sent."""
    known, rotations = np.array([0, 0, 0, -1, 0, 0, 0]), np.array([1, 1j, np.exp(0.5j), 0, 1, 1, -1])
    data = np.array(list(itertools.product(radios.POINTS["qpsk"], repeat=6)))
    sequences = np.insert(data, 3, 0, axis=1) * rotations + known
    clean = sum(tap * np.pad(sequences, ((0, 0), (lag, 0)))[:, :7] for lag, tap in enumerate(TAPS))
    for seed, sent in enumerate(np.random.default_rng(0).choice(clean, 50)):
        samples = radios.with_noise(sent, 3, seed)
        likeliest = sequences[np.linalg.norm(clean - samples, axis=1).argmin()]
        np.testing.assert_allclose(search(samples, "qpsk", 0, known, rotations)[0], likeliest, atol=1e-6)


@pytest.mark.parametrize("modulation", ["qpsk", "qam16"])
def test_with_its_loop_open_one_survivor_is_a_decision_feedback_equalizer(modulation):
    """The slicer's table has cells of 0.025, so the decisions are the nearest points to within a diagonal of that."""
    rng, points = np.random.default_rng(0), radios.POINTS[modulation]
    rotations = np.exp(2j * np.pi * rng.random(400)) * (rng.random(400) < 0.8)
    known = rng.choice([-1, 1], 400) * (rotations == 0)
    samples = radios.with_noise(np.convolve(rng.choice(points, 400) * rotations + known, TAPS)[:400], 8)
    decided = search(samples, modulation, 0, known, rotations, is_narrow=True)[0]
    seen = (samples - np.convolve(decided, [0, *TAPS[1:]])[:400]) / TAPS[0]
    choices = rotations[:, None] * points + known[:, None]
    assert np.abs(choices - decided[:, None]).min(axis=1).max() < 1e-6
    assert np.all(np.abs(seen - decided) < np.abs(choices - seen[:, None]).min(axis=1) + 0.036)


@pytest.mark.parametrize("is_narrow", [False, True], ids=["16 survivors", "one"])
@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 16), pytest.param("qam16", 25, marks=pytest.mark.slow)])
def test_it_follows_a_wandering_carrier_almost_as_the_best_loop_does(modulation, snr_db, is_narrow):
    count, step_var, measurement_var = 8000, np.radians(0.5) ** 2, 0.5 / 10 ** (snr_db / 10)
    symbols = np.random.default_rng(0).choice(radios.POINTS[modulation], count)
    carrier = radios.phase_walk(count, 0.5, sps=1) + 1e-3 * np.arange(count)
    samples = radios.with_noise(np.convolve(symbols, TAPS)[:count] * np.exp(1j * carrier), snr_db)
    decided, phases = search(samples, modulation, (step_var / measurement_var) ** 0.5, is_narrow=is_narrow)
    np.testing.assert_allclose(decided[:-2], symbols[:-2], atol=1e-6)
    assert np.mean((phases - carrier[SUBBLOCK // 2 :: SUBBLOCK]) ** 2) < 2 * np.sqrt(step_var * measurement_var)


@pytest.mark.parametrize(("deviation", "end"), [(8e-5, 0), (1e-6, 2.5e-5 * 16383**2)], ids=["chance", "sure"])
def test_only_a_sure_drift_is_carried_through_a_long_block(deviation, end):
    assert Carrier(drift=5e-5, drift_variance=deviation**2).predicted(0, 16384).phases[-1] == pytest.approx(end)


@pytest.mark.slow
def test_a_degree_of_phase_noise_slips_no_frame_of_qpsk():
    """A frame has two wrong bits on average, and thousands after a slip. One survivor alone slips on this signal."""
    frame, bits = {"preamble": 256, "frame_data": 2400}, np.random.default_rng(0).integers(0, 2, 3_000_000)
    samples = radios.heard(radios.framed(bits, "qpsk", **frame), 11, phase_noise_deg=1)
    receiver = kalep.Receiver(kalep.Profile(modulation="qpsk", samples_per_symbol=2, algorithm="beam", **frame))
    chunks = np.split(samples, range(1 << 19, len(samples), 1 << 19))
    decided = np.concatenate([*(receiver.process(chunk).bits for chunk in chunks), receiver.flush().bits])
    assert (decided != bits).reshape(-1, 4800).sum(axis=1).max() < 50
