import numpy as np
import pytest

from kalep_receiver.decoding.turbo import Decoded, TurboStream
from kalep_receiver.equalization.tuning import Tuning
from kalep_signal.code import BlockCode, Encoder
from kalep_signal.modulation import Modulation
from tests.signals import COMPLEX, IIR, PROAKIS_C, cut_at_random, modulate, through


def run(snr_db, algorithm="ep", iterations=8, blocks=50, channel=PROAKIS_C, modulation="bpsk", pieces=2):
    """The BER, and what was decoded."""
    rng, alphabet = np.random.default_rng(0), Modulation.named(modulation)
    code = BlockCode.holding(Encoder.named("k7"), 4096, alphabet.bits_per_symbol)
    bits = rng.integers(0, 2, (blocks, 4096), np.uint8)
    samples, noise_var = through(channel, modulate(code.encode(bits), modulation), snr_db, rng)
    stream = TurboStream(channel, noise_var, alphabet, Tuning(algorithm), code, iterations)
    parts = [*map(stream.process, cut_at_random(samples, rng, pieces)), stream.flush()]
    decoded = Decoded(*map(np.concatenate, zip(*parts, strict=True)))
    return np.mean((decoded.llr < 0) != bits), decoded


def test_coded_ep_at_7_5_db():
    assert run(7.5, blocks=250)[0] < 1e-4


def test_at_four_iterations_ep_reaches_1e_3_over_0_4_db_before_lmmse():
    assert run(6.9, "ep", 4, blocks=100)[0] < 1e-3 < run(7.3, "lmmse", 4, blocks=100)[0]


@pytest.mark.parametrize("snr_db", [8, 9, 10, 12, 15, 20, 30, 40])
def test_ber_does_not_climb_with_snr(snr_db):
    assert run(snr_db)[0] == 0


def test_ber_does_not_climb_with_iterations():
    rates = [run(6, iterations=count, blocks=30)[0] for count in (1, 2, 4, 8, 16, 32)]
    assert rates == sorted(rates, reverse=True)
    assert rates[-1] < 1e-3 < 0.1 < rates[0]


@pytest.mark.parametrize(
    ("snr_db", "options"),
    [
        *((9, {"algorithm": name}) for name in ("lmmse", "ep-a", "bcjr", "beam")),
        pytest.param(10, {"channel": IIR}, marks=pytest.mark.slow),
        (12, {"channel": COMPLEX, "modulation": "qam16"}),
        pytest.param(17, {"channel": COMPLEX, "modulation": "qam64"}, marks=pytest.mark.slow),
        (20, {"modulation": "pam4"}),
        pytest.param(10, {"channel": COMPLEX, "modulation": "psk8", "algorithm": "beam"}, marks=pytest.mark.slow),
    ],
)
def test_every_algorithm_and_link_converges_and_stops_early(snr_db, options):
    rate, decoded = run(snr_db, blocks=8, **options)
    assert rate == 0
    assert decoded.iterations.mean() < 5


def test_cuts_change_nothing():
    assert np.array_equal(run(6.5, blocks=6)[1].llr, run(6.5, blocks=6, pieces=40)[1].llr)
