"""Sweeps beyond a known, fixed channel."""

import pytest

from kalep import Profile
from kalep.sweep.plan import MIN_DOPPLER_PERIODS
from kalep.sweep.swept_link import swept_link
from tests.signals import q, tolerance
from tests.sweep.sweeping import RAYLEIGH, assert_resumes, opened, rows_of

FRAMES = {"preamble": 128, "frame_data": 500, "channel": "awgn"}


@pytest.mark.parametrize(
    "link",
    [
        {"samples_per_symbol": 2.5, "channel": "awgn", "modulation": "qpsk"},
        FRAMES | {"modulation": "qpsk", "samples_per_symbol": 2, "delay_symbols": 700.5, "clock_offset_ppm": 300},
        FRAMES | {"modulation": "qpsk", "symbol_rate": 2400, "sample_rate": 9600, "carrier_hz": 1800, "burst_gap": 90},
    ],
)
def test_pulses_frames_and_a_carrier_give_the_textbook_rate(link):
    (row,) = rows_of(snr_db=8, min_errors=10**9, max_bits=50_000, **link)
    expected, slack = q(10**0.4), tolerance(q(10**0.4), row["bits"])
    assert expected - slack < row["ber"] < q(10**0.37) + slack  # estimating may cost 0.6 dB
    assert (row["version"], row.get("missed_frames", 0)) == (2, 0)


@pytest.mark.parametrize("code", ["none", "k7"])
def test_a_frame_that_was_not_found_is_half_wrong_and_shown_apart(code):
    (row,) = rows_of(snr_db=-25, code=code, max_bits=10_000, **FRAMES)
    assert (row["ber"], row["missed_frames"]) == (0.5, row["frames"])


def test_a_fading_point_sees_many_fades_however_many_errors_it_has():
    (row,) = rows_of(snr_db=10, min_errors=1, **RAYLEIGH | {"doppler_spread": 4e-3})
    assert row["frames"] * 1088 * 4e-3 >= MIN_DOPPLER_PERIODS and row["ber"] > 0.015


def test_a_framed_point_resumes_and_another_link_is_refused(tmp_path):
    link, path = FRAMES | {"snr_db": -9, "min_errors": 10**9}, tmp_path / "ber.csv"
    assert_resumes(path, max_bits=30_000, **link)
    with pytest.raises(ValueError, match="with defaults, not fading=rayleigh"):
        opened(path, fading="rayleigh", **link)


def test_the_tables_of_a_fading_link_count_as_they_do_in_the_demo():
    tables = {
        "emulator": {"fading": "rayleigh", "channel": "awgn", "output": "x"},
        "receiver": {"channel": "estimate", "span": 4},
    }
    swept = swept_link(Profile(preamble=64, **tables))
    assert (swept.fading, swept.channel, swept.span, swept.output) == ("rayleigh", "awgn", 4, None)
    assert swept_link(Profile(emulator={"seed": 7})).seed == 0
