"""`beam` across its windows, and in the turbo loop."""

import numpy as np
import pytest

import kalep
from benchmarks.windows import LINKS, errors
from tests import oracles
from tests.receiver.test_against_oracles import assert_close
from tests.receiver.test_turbo import run
from tests.signals import PROAKIS_C, cut_at_random, simulate

ECHO = LINKS["echo at 60, pam4"][0]


@pytest.mark.parametrize(
    ("channel", "modulation", "snr_db"), [(PROAKIS_C, "qam64", 40), (PROAKIS_C, "qam64", 50), (ECHO, "pam4", 26)]
)
@pytest.mark.slow
def test_windows_leave_no_floor_wherever_the_stream_is_cut(channel, modulation, snr_db):
    bits, samples, noise_var = simulate(channel, snr_db, 30_000, modulation)
    llr = kalep.equalize(samples, channel, noise_var, modulation, "beam", threads=1)
    assert np.array_equal(llr[:-600] < 0, bits[:-600])
    equalizer = kalep.Equalizer(channel, noise_var, modulation, "beam", threads=2)
    parts = [*map(equalizer.process, cut_at_random(samples, np.random.default_rng(0))), equalizer.flush()]
    assert np.array_equal(np.concatenate(parts), llr)


@pytest.mark.slow
def test_decision_feedback_has_no_floor_either():
    bits, samples, noise_var = simulate(PROAKIS_C, 50, 30_000, "qam64")
    assert np.array_equal(kalep.equalize(samples, PROAKIS_C, noise_var, "qam64", "dfe")[:-60] < 0, bits[:-60])


@pytest.mark.slow
@pytest.mark.parametrize("name", LINKS)
def test_beam_is_as_good_as_a_search_with_no_windows(name):
    channel, modulation, snr_db = LINKS[name]
    ours, theirs = errors(channel, modulation, snr_db, 40_000)
    assert ours <= 1.2 * theirs + 12  # one burst more or less is chance
    for level in snr_db + 6, 45, 60:
        bits, samples, noise_var = simulate(channel, level, 20_000, modulation)
        llr = kalep.equalize(samples, channel, noise_var, modulation, "beam")
        assert np.array_equal(llr[:-1000] < 0, bits[:-1000]), level


@pytest.mark.slow
def test_with_priors_a_beam_that_drops_nothing_sums_over_all_sequences():
    channel = kalep.Channel([0.6, 0.7, 0.4])
    _, samples, noise_var = simulate(channel, 5, 12)
    prior = np.random.default_rng(0).standard_normal(12)
    llr = kalep.equalize(samples, channel, noise_var, algorithm="beam", prior=prior, beam_width=8, overlap=0, window=12)
    assert_close(llr, oracles.enumerate_symbols(samples, channel, noise_var, "bpsk", prior))


def test_coded_beam_is_within_a_quarter_db_of_bcjr():
    assert run(5.3, "beam", blocks=96)[0] < 1e-3 < run(5.05, "bcjr", blocks=96)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("link", "advice"), [(("--snr-db", 17), 1), (("--channel", "awgn", "--snr-db", 7), 0)])
def test_rx_says_once_when_beam_would_make_a_tenth_of_the_errors(kalep, link, advice):
    demo = kalep("demo", "--no-monitor", "--algorithm", "ep", "--symbols", 3e6, *link)
    assert demo.wait() == 0 and demo.log.count("--algorithm beam") == advice


@pytest.mark.parametrize("size", [5, 12, np.inf])
@pytest.mark.parametrize("snr_db", [15, 20, 35])
def test_right_priors_of_any_size_do_no_harm(snr_db, size):
    rng, channel = np.random.default_rng(0), kalep.Channel.named("proakis-b")
    symbols, noise_var = rng.choice([-1.0, 1.0], 3000), 10 ** (-snr_db / 10)
    samples = np.convolve(symbols, channel.taps)[:3000] + rng.normal(0, noise_var**0.5, 3000)
    assert (kalep.equalize(samples, channel, noise_var, algorithm="beam", prior=size * symbols) * symbols > 0).all()
