"""A real radio's flaws, each on a link without echoes, whose error rate without the flaw is known in closed form."""

import numpy as np
import pytest
from scipy.signal import lfilter

from kalep_receiver.results import Conditioning
from tests.receiver.links import Link, most_errors, qpsk_ber, white_noise
from tests.signals import q

SNR_DB = 9
NOTHING_DONE = Conditioning(dc=False, tones=(), pulses=0, coloured_noise=False)


@pytest.fixture(scope="module")
def link():
    return Link(40, snr_db=SNR_DB, delay_symbols=0.3, phase_deg=50)


def assert_loses_at_most(loss_db, link, samples, snr_db=SNR_DB):
    assert link.errors(samples).sum() <= most_errors(qpsk_ber(snr_db - loss_db) * link.bits.size)


def steps(link, samples):
    """For each sample, how many steps have passed. They fall among the data of every fourth frame."""
    places = [link.sample_at(frame, 200 + 20 * frame) for frame in range(2, len(link.bits), 4)]
    return np.searchsorted(places, np.arange(len(samples)))


@pytest.mark.parametrize(
    "flaw",
    [
        {"symbol_rate": 2400, "frequency_drift_hz": 1},
        {"clock_offset_ppm": 5000},
        {"clock_offset_ppm": -5000},
    ],
    ids=str,
)
def test_a_drifting_carrier_and_a_wrong_clock_are_followed(link, flaw):
    assert_loses_at_most(0.3, link, link.samples(**flaw))


def test_a_carrier_that_sweeps_the_search_range(link):
    samples = link.samples(symbol_rate=2400, frequency_offset_hz=45, frequency_drift_hz=-5)
    assert_loses_at_most(0.3, link, samples)


def test_phase_noise_costs_no_more_than_with_the_best_loop():
    link, amplitude = Link(16, snr_db=SNR_DB, phase_noise_deg=1), 10 ** (SNR_DB / 20)
    step_var, measurement_var = np.radians(1) ** 2, 0.5 / amplitude**2
    jitter = np.sqrt(step_var * measurement_var) ** 0.5  # of the best loop on a random walk, with no wrong decision
    angles, weights = np.polynomial.hermite_e.hermegauss(21)
    ber = np.average(q(amplitude * (np.cos(jitter * angles) + np.sin(jitter * angles))), weights=weights)
    assert link.errors(link.samples()).sum() <= most_errors(ber * link.bits.size)


@pytest.mark.parametrize(("cycles_a_symbol", "snr_db"), [(5e-4, SNR_DB), (3e-3, 12)])
def test_frequency_steps_within_a_frame(link, cycles_a_symbol, snr_db):
    samples = link.samples(snr_db=snr_db)
    angles = np.pi * cycles_a_symbol * np.cumsum(steps(link, samples) % 2)
    assert_loses_at_most(0.5, link, samples * np.exp(1j * angles), snr_db)


def test_phase_steps_within_a_frame(link):
    """Under 45 degrees, because the data alone cannot tell a larger step from a smaller one the other way."""
    samples = link.samples()
    assert_loses_at_most(0.5, link, samples * np.exp(1j * np.radians(30) * steps(link, samples)))


@pytest.mark.parametrize(
    ("modulation", "snr_db", "step_db"),
    [("qpsk", 9, 6), ("qpsk", 9, 20), pytest.param("qam16", 16, 6, marks=pytest.mark.slow)],
)
def test_gain_steps_within_a_frame(modulation, snr_db, step_db):
    link = Link(40, modulation=modulation, snr_db=snr_db)
    samples = link.samples()
    errors = link.errors(samples * 10 ** (step_db / 20 * (steps(link, samples) % 2)))
    assert errors.sum() <= most_errors(link.errors_when_told(snr_db=snr_db - 0.5).sum())


@pytest.mark.parametrize("dc_db", [-10, 0, 15])
def test_dc_is_removed_and_reported(link, dc_db):
    samples = link.samples(dc_db=dc_db, frequency_offset=0.004)
    assert_loses_at_most(0.3, link, samples)
    assert link.conditioning(samples) == NOTHING_DONE._replace(dc=True)


@pytest.mark.parametrize(("tones", "tone_db"), [([0.21], -12), ([-0.37], 10), ([-0.3, 0.05, 0.44], 0)])
def test_tones_are_removed_and_reported(link, tones, tone_db):
    samples = link.samples(tones=tones, tone_db=tone_db)
    assert_loses_at_most(0.3, link, samples)
    done = link.conditioning(samples)
    assert sorted(done.tones) == pytest.approx(tones, abs=1e-4)
    assert done._replace(tones=()) == NOTHING_DONE


@pytest.mark.parametrize("pulse_db", [20, 40])
def test_pulses_are_erased_and_counted_and_cost_no_block(pulse_db):
    link = Link(20, code="k7", snr_db=8, pulse_every=1128, pulse_symbols=12, pulse_db=pulse_db)
    samples = link.samples()
    assert not link.errors(samples).any()
    done = link.conditioning(samples)
    assert done.pulses == pytest.approx(20, abs=2)
    assert done._replace(pulses=0) == NOTHING_DONE


def test_coloured_noise_is_weighed_by_its_spectrum(link):
    """The reference is the best linear equalizer, whose SNR follows from the folded spectrum of signal over noise."""
    clean, pole, level = link.samples(snr_db=200), 0.9 * np.exp(0.6j), 0.12
    rng = np.random.default_rng(0)
    noise = lfilter([1], [1, -pole], white_noise(len(clean), rng)) + white_noise(len(clean), rng)
    samples = clean + level * np.sqrt(2 * np.mean(np.abs(clean) ** 2)) * noise

    f = np.arange(-1, 1, 1e-3)  # in cycles a symbol
    density = level**2 * (1 + np.abs(1 - pole * np.exp(-1j * np.pi * f)) ** -2)
    raised_cosine = np.cos(np.pi / 2 * np.clip((np.abs(f) - 0.325) / 0.35, 0, 1)) ** 2
    snr = 1 / np.mean(1 / (1 + (raised_cosine / density).reshape(2, -1).sum(axis=0))) - 1
    assert_loses_at_most(0, link, samples, 10 * np.log10(snr))
    assert link.conditioning(samples) == NOTHING_DONE._replace(coloured_noise=True)


@pytest.mark.parametrize(
    "keys",
    [
        {"snr_db": 4},
        {"snr_db": 40},
        {"snr_db": 20, "channel": "proakis-c"},
        {"snr_db": 30, "burst_gap": 700},
        {"snr_db": 20, "channel": "hf-poor", "symbol_rate": 2400, "probe": 16, "probe_every": 50},
    ],
    ids=str,
)
def test_nothing_is_done_to_a_clean_signal(keys):
    link = Link(6, **keys)
    assert link.conditioning(link.samples()) == NOTHING_DONE


@pytest.mark.parametrize("offset", [0, 0.007])
@pytest.mark.parametrize("opening", ["+" * 400, "+-" * 200, "++--" * 100], ids=["carrier", "reversals", "pairs"])
def test_the_lines_of_a_preamble_are_not_taken_for_tones(opening, offset):
    marker = "".join(np.random.default_rng(0).choice(["+", "-"], 64))
    link = Link(20, preamble=opening + marker, frame_data=300, snr_db=SNR_DB, frequency_offset=offset, burst_gap=300)
    samples = link.samples()
    assert_loses_at_most(0.3, link, samples)
    assert link.conditioning(samples) == NOTHING_DONE


def test_data_that_makes_a_carrier_is_not_taken_for_dc():
    link = Link(12, snr_db=15)
    link.send(np.random.default_rng(0).random(link.bits.shape) < 0.1)
    samples = link.samples()
    assert abs(samples.mean()) > 0.6 * np.sqrt(np.mean(np.abs(samples) ** 2))
    assert np.array_equal(link.receive(samples).bits, link.bits.ravel())
    assert link.conditioning(samples) == NOTHING_DONE


def test_a_clean_signal_loses_under_a_tenth_of_a_db():
    """A tenth of a dB is 7% more errors. Of 800,000 bits 4,800 are wrong, and both receivers get the same noise."""
    link = Link(400, snr_db=8)
    told = link.errors_when_told(snr_db=7.9).sum()
    assert told == pytest.approx(qpsk_ber(7.9) * link.bits.size, abs=4 * np.sqrt(told))
    assert link.errors(link.samples()).sum() < told


@pytest.mark.slow
@pytest.mark.parametrize("flaws", [{}, {"dc_db": 0, "tones": 0.25, "pulse_every": 3000}], ids=["clean", "flawed"])
def test_the_command_says_what_it_removes(kalep, tmp_path, flaws):
    Link(12, snr_db=15, **flaws).samples().tofile(path := tmp_path / "in.cf32")
    frame = ["--modulation", "qpsk", "--preamble", "128", "--frame-data", "1000", "--samples-per-symbol", "2"]
    process = kalep("rx", "--input", path, "--json", "--threads", 1, *frame)
    done = process.until(lambda status: status["final"])["conditioning"]
    assert process.wait() == 0
    assert done.pop("tones") == pytest.approx([0.25] if flaws else [], abs=1e-4)
    assert done == {"dc": bool(flaws), "pulses": pytest.approx(4, abs=1) if flaws else 0, "coloured_noise": False}
    for words in "DC offset", "tone at +0.250", "noise pulses":
        assert process.log.count(words) == bool(flaws)
