import math

import numpy as np
import pytest
from scipy.stats import norm

from kalep.sweep.plan import MIN_BAD_BLOCKS, Plan
from kalep.sweep.points import Counts, Point
from kalep.sweep.simulation import simulate, transmit
from kalep_receiver.metering.tally import Tally
from kalep_signal.modulation import MODULATIONS
from tests.sweep.sweeping import COMPLEX_TAPS, counts_of, profile_of, rows_of

ENDLESS = 10**9


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_awgn_at_4_db_gives_the_textbook_rate(modulation):
    (row,) = rows_of(channel="awgn", modulation=modulation, ebn0_db=4, min_errors=ENDLESS, max_bits=10**6)
    expected = norm.sf(math.sqrt(2 * 10**0.4))
    assert expected == pytest.approx(1.25e-2, abs=1e-5)
    assert row["ber"] == pytest.approx(expected, abs=4 * math.sqrt(expected / row["bits"]))
    assert row["ber_low"] < expected < row["ber_high"]
    assert (row["bits"], row["ebn0_db"]) == (10**6, 4)


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("link", [{"channel": "proakis-c"}, {"channel": "iir-0.9"}, {"taps": COMPLEX_TAPS}])
def test_samples_have_the_power_of_signal_and_noise(link, modulation):
    plan = Plan(profile_of(modulation=modulation, **link))
    samples = np.concatenate(list(transmit(plan, 0.0, plan.batch_after(10**6))[1]))
    assert np.iscomplexobj(samples) == ("taps" in link or modulation not in ("bpsk", "pam4"))
    # At least 87,000 samples, correlated over at most 10.
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(2 * plan.channel.energy, rel=4 * math.sqrt(2 * 10 / 87000))


def test_every_algorithm_gets_the_same_noise():
    """Without interference they all decide by the sample's sign."""
    counts = counts_of(channel="awgn", snr_db=5, algorithm="lmmse,ep,ep-a", min_errors=1000)
    assert len(set(counts.values())) == 1
    assert counts[Point("ep", 5)].tally.errors >= 1000


def test_bits_differ_between_seeds_levels_and_batches():
    def bits(seed=0, snr_db=10.0, after=0):
        plan = Plan(profile_of(seed=seed))
        return transmit(plan, snr_db, plan.batch_after(after))[0][:256].tobytes()

    assert bits() == bits()
    assert len({bits(), bits(seed=1), bits(snr_db=-10.0), bits(snr_db=10.001), bits(after=1 << 14)}) == 5


def test_a_point_ends_at_the_first_batch_with_enough_errors():
    profile, point = profile_of(snr_db=18, min_errors=100), Point("ep", 18)
    expected = Counts()
    while expected.tally.errors < 100:
        expected += simulate(profile, point, Plan(profile).batch_after(expected.tally.bits))
    assert expected.tally.bits > 1 << 14
    assert counts_of(snr_db=18, min_errors=100) == {point: expected}


def test_batches_follow_each_other_up_to_max_bits():
    plan, batches, bits = Plan(profile_of(max_bits=5_000_001)), [], 0
    while bits < plan.max_bits:
        batches.append(plan.batch_after(bits))
        bits += len(batches[-1].counted)
    assert [batch.number for batch in batches] == list(range(10))
    assert [batch.bits for batch in batches] == [1 << min(14 + number, 20) for number in range(10)]
    assert bits == 5_000_001


def test_the_end_of_a_batch_makes_no_errors():
    """The last symbols are heard only after the batch's own samples."""
    (row,) = rows_of(taps="0.001,0,0,0,1", snr_db=30, max_bits=300_000)
    assert (row["bits"], row["errors"], row["ber_low"]) == (300_000, 0, 0)
    assert 0 < row["ber_high"] < 1e-4


@pytest.mark.parametrize("link", [{"snr_db": "10,18"}, {"snr_db": "3,6", "code": "k7", "block_bits": 300}])
@pytest.mark.parametrize("first_bits", [1, 5001, 20_001])
def test_raising_max_bits_continues_inside_a_batch(link, first_bits):
    start = counts_of(max_bits=first_bits, **link)
    unit = link.get("block_bits", 1)
    assert max(counts.tally.bits for counts in start.values()) == math.ceil(first_bits / unit) * unit
    assert counts_of(start, max_bits=60_000, **link) == counts_of(max_bits=60_000, **link)


def test_a_coded_point_does_not_end_on_one_bad_block():
    plan = Plan(profile_of(code="k7", min_errors=1))
    assert not plan.is_finished(Counts(Tally(plan.batch_after(0).bits, 900, 900**2, 1)))
    (row,) = rows_of(code="k7", snr_db=3, min_errors=1)
    assert row["block_errors"] >= MIN_BAD_BLOCKS
    assert row["block_error_rate"] == row["block_errors"] * 4096 / row["bits"]


def test_ep_is_ahead_of_lmmse_on_coded_qam16():
    link = {"taps": COMPLEX_TAPS, "modulation": "qam16", "code": "k7", "snr_db": 7}
    lmmse, ep = rows_of(algorithm="lmmse,ep", min_errors=ENDLESS, max_bits=30 * 4096, **link)
    assert ep["blocks"] == lmmse["blocks"] == 30
    assert ep["ber_high"] < lmmse["ber_low"]
    assert ep["ber"] < ep["raw_ber"] < lmmse["raw_ber"]
