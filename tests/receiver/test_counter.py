import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import max_len_seq

from kalep_receiver.metering.counter import BerCounter
from kalep_receiver.metering.tally import Tally
from kalep_receiver.results import Decisions
from kalep_signal.code import BlockCode, Encoder
from tests.signals import cut_at_random, tolerance

POLYNOMIALS = {7: 6, 9: 5, 15: 14, 23: 18, 31: 28}


def foreign(order, count, seed=0, reciprocal=False):
    state = np.random.default_rng(seed).integers(0, 2, order) | np.eye(order, dtype=int)[0]
    tap = POLYNOMIALS[order] if reciprocal else order - POLYNOMIALS[order]
    return max_len_seq(order, state, count, [tap])[0]


def count(bits, pieces=20, counter=None):
    counter, position = counter or BerCounter(None), 0
    for piece in cut_at_random(np.float32(4) - 8 * bits.astype(np.float32), np.random.default_rng(0), pieces):
        counter.count(Decisions(position, piece))
        position += len(piece)
    return counter


@pytest.mark.parametrize("order", POLYNOMIALS)
@pytest.mark.parametrize(("inverted", "reciprocal"), [(0, False), (1, False), (0, True)])
@pytest.mark.parametrize("rate", [0, 0.08])
def test_finds_a_foreign_prbs_and_counts_every_error(order, inverted, reciprocal, rate):
    wrong = np.random.default_rng(1).random(50_001) < rate
    counter = count(foreign(order, 50_001, reciprocal=reciprocal) ^ inverted ^ wrong)
    assert counter.locked
    assert counter.reference.order == order
    counter.finish()
    assert (counter.tally.bits, counter.tally.errors, counter.unmatched_bits) == (50_001, wrong.sum(), 0)


@pytest.mark.parametrize("pieces", [2, 30, 500])
@pytest.mark.parametrize("place", [20_000, 20_030, 20_200])
def test_a_slip_is_not_counted_as_errors(pieces, place):
    counter = count(np.delete(foreign(23, 60_000), np.arange(place, place + 3)), pieces)
    counter.finish()
    assert counter.tally.errors == 0
    assert counter.tally.bits == 59_997 - counter.unmatched_bits > 58_000


def test_a_burst_of_errors_in_place_is_counted():
    wrong = np.zeros(40_000, bool)
    wrong[10_000:15_000] = np.random.default_rng(0).random(5000) < 0.5
    counter = count(foreign(15, 40_000) ^ wrong, 100)
    counter.finish()
    assert (counter.tally.bits, counter.tally.errors) == (40_000, wrong.sum())


@pytest.mark.parametrize("other", [np.random.default_rng(0).integers(0, 2, 200_000), np.zeros(200_000, int)])
def test_other_bits_give_no_lock_and_only_an_estimate(other):
    alone, after = count(other), count(np.concatenate([foreign(9, 10_000), other]))
    assert not alone.locked
    assert not after.locked
    assert (alone.tally.bits, after.tally.errors) == (0, 0)
    assert alone.estimated_ber == pytest.approx(1 / (1 + np.exp(4)), rel=1e-4)


def test_a_told_counter_counts_everything_but_claims_no_lock_at_chance():
    counter = BerCounter(None)
    counter.start(23)
    count(np.random.default_rng(0).integers(0, 2, 100_000), 2, counter)
    assert counter.tally.ber == pytest.approx(0.5, abs=tolerance(0.25, 100_000))
    assert not counter.locked


def test_blocks_are_counted_before_and_after_decoding():
    code = BlockCode.holding(Encoder.named("k7"), 500, 1)
    bits = foreign(15, 5000).astype(np.uint8)
    llr, raw = 1 - 2 * bits.astype(np.float32), 1 - 2 * code.encode(bits).astype(np.float32)
    llr[[600, 601, 3000]] *= -1
    raw[::100] *= -1
    counter = BerCounter(code)
    counter.count(Decisions(0, llr, raw))
    assert (counter.tally.bits, counter.tally.errors, counter.tally.bad_batches) == (5000, 3, 2)
    assert (counter.raw_tally.bits, counter.raw_tally.errors) == (len(raw), len(raw[::100]))


@pytest.mark.parametrize("burst", [1, 4, 16])
def test_the_interval_covers_the_true_rate_when_errors_come_in_bursts(burst):
    rng, runs = np.random.default_rng(0), 400
    intervals = [Tally.of(np.repeat(rng.random(4096) < 0.005, burst)).interval() for _ in range(runs)]
    misses = np.mean([not low <= 0.005 <= high for low, high in intervals])
    assert misses < 0.05 + tolerance(0.05, runs)
    assert np.median([high / low for low, high in intervals]) < 6


def test_no_errors_give_an_upper_bound():
    assert Tally(bits=2**40).interval() == pytest.approx((0, 3 * -np.log(0.025) / 2**40), abs=1e-15)


@given(st.lists(st.tuples(st.sampled_from([0, 1, 7, 15, 23]), st.integers(1, 9000)), max_size=6), st.integers(2, 40))
def test_every_bit_is_counted_or_unmatched(runs, pieces):
    rng = np.random.default_rng(pieces)
    parts = [foreign(kind, size, size) if kind > 1 else rng.integers(0, 1 + kind, size) for kind, size in runs]
    counter = count(bits := np.concatenate([[0, 1], *parts]), pieces)
    counter.finish()
    assert counter.tally.bits + counter.unmatched_bits == len(bits)
