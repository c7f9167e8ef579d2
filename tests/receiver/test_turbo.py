import numpy as np
import pytest

from kalep import Profile, Receiver
from kalep_receiver.decoding.blocks import BlockDecoder
from kalep_receiver.decoding.turbo import Equalized
from kalep_receiver.equalization.known import KnownChannelEqualizer
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.interfaces import HeldObservation
from kalep_signal.code import BlockCode, Encoder
from kalep_signal.modulation import Modulation
from tests.signals import COMPLEX, IIR, PROAKIS_C, cut_at_random, modulate, through


def signal(snr_db, blocks, channel=PROAKIS_C, modulation="bpsk"):
    rng, alphabet = np.random.default_rng(0), Modulation.named(modulation)
    code = BlockCode.holding(Encoder.named("k7"), 4096, alphabet.bits_per_symbol)
    bits = rng.integers(0, 2, blocks * 4096, np.uint8)
    return code, bits, *through(channel, modulate(code.encode(bits), modulation), snr_db, rng)


def run(snr_db, algorithm="ep", iterations=8, blocks=50, channel=PROAKIS_C, modulation="bpsk"):
    """The BER, and what was decoded."""
    code, bits, samples, noise_var = signal(snr_db, blocks, channel, modulation)
    equalizer = KnownChannelEqualizer(channel, Modulation.named(modulation), Tuning(algorithm).for_turbo())
    observation, length = HeldObservation(samples, 0, noise_var), len(samples) // blocks

    def equalize(rows, priors):
        return equalizer.equalize(observation, length * rows, length, priors)

    first = equalize(np.arange(blocks), None)
    block = Equalized(range(first.size), first, equalizer.llr_limit(observation), again=equalize)
    decoded = BlockDecoder(code, iterations, threads=2).add(block)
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
    receiver, samples = Receiver(Profile(code="k7", channel="proakis-c", snr_db=6.5)), signal(6.5, 6)[2]
    whole, cut = (
        np.concatenate([each.llr for each in [*map(receiver.process, chunks), receiver.flush()]])
        for chunks in ([samples], cut_at_random(samples, np.random.default_rng(0), 40))
    )
    assert len(whole) == 6 * 4096
    assert np.array_equal(whole, cut)
