"""Sweeps of the blind receiver."""

import numpy as np
import pytest

from kalep import Profile
from kalep.sweep.blind_bits import aligned_locks
from kalep.sweep.plan import MIN_BLIND_STARTS, Plan
from kalep.sweep.rows import row_of
from kalep.sweep.session import Session
from kalep.sweep.swept_link import swept_link
from kalep_receiver.results import Decisions, Place
from tests.signals import q, tolerance
from tests.sweep.sweeping import assert_resumes, counts_of, opened, profile_of, rows_of

BLIND = {"blind": True, "channel": "awgn", "modulation": "qpsk", "phase_deg": 100}


def test_a_late_and_turned_signal_has_the_textbook_rate():
    (row,) = rows_of(snr_db=8, max_bits=130_000, samples_per_symbol=2, delay_symbols=700.3, **BLIND)
    expected, slack = q(10**0.4), tolerance(q(10**0.4), row["bits"])
    assert expected - slack < row["ber"] - row["missed_bits"] / 2 / row["bits"] < q(10**0.385) + slack
    assert row["missed_bits"] < 500 and "blind=True" in row["settings"]


@pytest.mark.slow  # every start is tried, and fails
def test_a_failed_start_is_half_wrong_and_shown_apart_and_does_not_end_a_point():
    plan = Plan(profile_of(snr_db=-25, **BLIND))
    size = plan.batch_after(0).bits
    ((point, counts),) = counts_of(snr_db=-25, max_bits=size, **BLIND).items()
    assert [row_of(plan, point, counts)[key] for key in ("ber", "missed_bits")] == [0.5, size]
    assert plan.progress(counts) == 1 / MIN_BLIND_STARTS


def test_each_lock_is_aligned_once_so_that_a_slip_counts_as_errors():
    sent = np.random.default_rng(0).integers(0, 2, 30_000, np.uint8)

    def span(bits, first_sample, offset):
        return Decisions(0, 1 - 2.0 * bits, place=Place(first_sample, offset, offset == 0, False, False, False))

    spans = [span(1 - sent[107:9000], 100, 0), span(sent[9000:12_000], 100, 8893), span(sent[20_000:], 20_011, 0)]
    (early, slipped), (late, whole) = aligned_locks(Plan(profile_of(blind=True, channel="awgn")), spans, sent)
    assert (early, late) == (107, 20_000) and np.array_equal(whole, sent[20_000:])
    assert np.array_equal(slipped != sent[107:12_000], np.arange(107, 12_000) >= 9000)


def test_a_blind_point_resumes_and_is_kept_apart_from_a_told_one(tmp_path):
    link, path = BLIND | {"snr_db": 8}, tmp_path / "ber.csv"
    assert_resumes(path, max_bits=70_000, **link)
    with pytest.raises(ValueError, match="with blind=True, not defaults"):
        opened(path, **link | {"blind": False})


def test_a_blind_receivers_profile_or_channel_flag_leaves_the_emulator_its_channel():
    for whole in (
        Profile(channel="awgn", receiver={"channel": "blind"}),
        Profile(channel="awgn").replace(channel="blind"),
    ):
        assert (swept_link(whole).blind, swept_link(whole).channel) == (True, "awgn")
        assert not swept_link(whole.replace(blind=False)).blind


def test_a_file_that_such_a_profile_began_with_the_channel_told_goes_on_so(tmp_path, caplog):
    path = tmp_path / "ber.csv"
    path.write_text(
        "algorithm,snr_db,ebn0_db,bits,errors,ber,ber_low,ber_high,bursts,burst_squares,settings,version\n"
        "ep,4.0,0.9897,16384,900,0.055,0.05,0.06,64,13500,channel=awgn modulation=bpsk code=none seed=0,1\n"
    )
    session = Session(Profile(channel="awgn", snr_db=4, output=str(path), receiver={"channel": "blind"}))
    assert session.summary() == "1 of 1 points are finished" and "channel told" in caplog.text
    with pytest.raises(ValueError, match="not blind=True"):
        Session(Profile(channel="awgn", snr_db=4, output=str(path), blind=True))
