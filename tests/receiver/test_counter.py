import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import max_len_seq

from kalep_receiver.metering.counter import BerCounter
from kalep_receiver.metering.tally import Tally
from kalep_receiver.results import Decisions, FrameRecord
from kalep_signal.code import BlockCode, Encoder
from kalep_signal.prbs import Prbs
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


FRAME_BITS, FRAME_SAMPLES = 600, 1000


def count_frames(slots, times=None, at_once=100, order=23, announced=False, size=FRAME_BITS, rate=0.0):
    """Frames of these slots of a PRBS, or of random bits for None, that come at these numbers of periods."""
    rng, counter = np.random.default_rng(0), BerCounter(None, frame=(size, FRAME_SAMPLES))
    counter.start(order if announced else None)
    prbs, times = Prbs.standard(order), slots if times is None else times
    bits = np.array([rng.integers(0, 2, size) if slot is None else prbs.bits(slot * size, size) for slot in slots])
    wrong = rng.random(bits.shape) < rate
    llr = np.float32(4) - 8 * (bits ^ wrong).astype(np.float32)
    records = [
        FrameRecord(number, number * size, size, "good", 0.0, round(time * FRAME_SAMPLES), 20.0, 0.0, (), 1)
        for number, time in enumerate(times)
    ]
    for first in range(0, len(slots), at_once):
        some = slice(first, first + at_once)
        counter.count(Decisions(first * size, llr[some].ravel(), frames=tuple(records[some])))
    counter.finish()
    assert counter.missed_bits == counter.missed_frames * size
    return counter, wrong.sum()


def account_of(counter, size=FRAME_BITS):
    """In frames: counted, missed and unmatched; and the jumps."""
    return counter.tally.bits / size, counter.missed_frames, counter.unmatched_bits / size, counter.jumps


@pytest.mark.parametrize("announced", [False, True])
@pytest.mark.parametrize("at_once", [1, 3, 100])
class TestFrames:
    @pytest.mark.parametrize("is_timed", [False, True])
    @pytest.mark.parametrize(("order", "size"), [(23, 600), (9, 600), (15, 100)])
    def test_missed_ones_are_counted(self, at_once, announced, is_timed, order, size):
        slots = [*range(10), *range(11, 20), *range(60, 70), *range(72, 80)]
        times = None if is_timed else range(len(slots))
        counter, errors = count_frames(slots, times, at_once, order, announced, size, rate=0.02)
        assert account_of(counter, size) == (37, 43, 0, 0)
        assert (counter.tally.errors, counter.locked) == (errors, True)

    def test_a_long_outage_is_counted_by_its_time(self, at_once, announced):
        counter, _ = count_frames([0, 1, 2, 50_000, 50_001], None, at_once, announced=announced)
        assert account_of(counter) == (5, 49_997, 0, 0)

    def test_an_extra_one_was_never_sent(self, at_once, announced):
        counter, _ = count_frames([0, 1, None, 2, 3, 5], [0, 1, 1.5, 2, 3, 5], at_once, announced=announced)
        assert (account_of(counter), counter.tally.errors) == ((5, 1, 0, 0), 0)

    def test_an_extra_one_does_not_hide_missed_ones(self, at_once, announced):
        slots = [0, 1, 3, 5, 6, 7, None, 8, 9, 11, *range(13, 60, 2)]
        counter, _ = count_frames(slots, range(len(slots)), at_once, announced=announced)
        assert (account_of(counter), counter.tally.errors) == ((33, 27, 0, 0), 0)

    def test_a_garbled_one_takes_the_slot_of_its_time(self, at_once, announced):
        counter, _ = count_frames([0, 1, None, 5, 6], [0, 1, 3, 5, 6], at_once, announced=announced)
        assert account_of(counter) == (5, 2, 0, 0)
        assert counter.tally.errors == pytest.approx(FRAME_BITS / 2, rel=0.2)

    @pytest.mark.parametrize("order", [9, 23])
    def test_a_wrong_order_is_a_jump_and_no_errors(self, at_once, announced, order):
        counter, _ = count_frames([0, 1, 3, 2, 4, 5], range(6), at_once, order, announced)
        assert (account_of(counter), counter.tally.errors) == ((6, 2, 0, 1), 0)

    def test_those_that_no_match_follows_are_unmatched(self, at_once, announced):
        counter, _ = count_frames([0, 1, 2, None, None], [0, 1, 2, 3, 6], at_once, announced=announced)
        assert (account_of(counter), counter.tally.errors, counter.locked) == ((3, 2, 2, 0), 0, False)

    def test_those_before_the_first_are_not_missed(self, at_once, announced):
        assert account_of(count_frames([30, 31, 32], None, at_once, announced=announced)[0]) == (3, 0, 0, 0)


def test_frames_too_noisy_to_search_are_placed_by_an_announced_prbs():
    counter, errors = count_frames([0, 1, 3, 4, 9, 10], announced=True, rate=0.2)
    assert (account_of(counter), counter.tally.errors) == ((6, 5, 0, 0), errors)


@pytest.mark.parametrize("start", [-5, 0, 2**20 - 1, 2**40])
@pytest.mark.parametrize("length", [0, 100, 2**19, 2**19 + 1])
def test_a_view_of_a_prbs_has_its_bits(start, length):
    assert np.array_equal(Prbs.standard(23).ahead(7).view(start, length), Prbs.standard(23).bits(start + 7, length))
