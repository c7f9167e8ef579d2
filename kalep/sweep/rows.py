"""A point as a row of results: what `--json` prints and `--output` keeps."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from kalep.sweep.plan import Plan
from kalep.sweep.points import Counts, Point, round_level
from kalep.sweep.settings import check_same, describe
from kalep_receiver.equalization.limits import ALGORITHMS
from kalep_receiver.metering.tally import Tally

VERSIONS = (1, 2)  # a plain link's rows are of version 1

_SCIENTIFIC = re.compile(r"-?\d([.,]\d{1,30})?[eE][+-]?\d{1,2}")

Row = dict[str, Any]


def row_of(plan: Plan, point: Point, counts: Counts) -> Row:
    """The row of a point that has counted at least one bit."""
    tally = counts.tally
    low, high = tally.interval()
    row: Row = {"algorithm": point.algorithm, "snr_db": point.snr_db}
    row["ebn0_db"] = round_level(point.snr_db - plan.snr_over_ebn0_db)
    row |= {"bits": tally.bits, "errors": tally.errors, "ber": tally.ber, "ber_low": low, "ber_high": high}
    if plan.code:
        blocks = tally.bits // plan.code.information_bits
        row |= {"raw_bits": counts.raw_bits, "raw_errors": counts.raw_errors}
        row |= {"raw_ber": counts.raw_errors / counts.raw_bits, "blocks": blocks, "block_errors": tally.bad_batches}
        row["block_error_rate"] = tally.bad_batches / blocks
    else:
        row["bursts"] = tally.bad_batches
    if plan.waveform.frame:
        row |= {"frames": tally.bits // plan.unit_bits, "missed_frames": counts.missed_frames}
    if plan.profile.blind:
        row["missed_bits"] = counts.missed_bits
    return row | {"burst_squares": tally.squares, "settings": describe(plan), "version": 1 if plan.is_plain else 2}


def parse_row(plan: Plan, row: Mapping[str, Any]) -> tuple[Point, Counts]:
    """The inverse of `row_of`, for values that may have become text. It refuses a row of any other sweep."""
    if not {"version", "settings"} <= row.keys():
        raise ValueError("this is not a result of kalep sweep: it has no version or no settings")
    if _whole_number(_cell(row, "version")) not in VERSIONS:
        raise ValueError(f"format version {row['version']!r:.20} is unknown; this kalep reads versions 1 and 2")
    check_same(plan, str(row["settings"]))
    algorithm = str(row.get("algorithm")).strip().lower()
    if algorithm not in ALGORITHMS:
        raise ValueError(f"algorithm must be one of {', '.join(ALGORITHMS)}, not {algorithm!r:.40}")
    point, counts = Point(algorithm, _level(plan, row)), _counts(plan, row)
    if unknown := row.keys() - row_of(plan, point, counts).keys():
        raise ValueError(f"column {min(unknown)!r:.40} is not kalep's, and would be lost")
    return point, counts


def _cell(row: Mapping[str, Any], name: str) -> str:
    return str(row.get(name, "")).strip()


def _decimal(text: str) -> Decimal | None:
    is_number = re.fullmatch(r"-?\d{1,3}([.,]\d{1,30})?", text) or _SCIENTIFIC.fullmatch(text)
    return Decimal(text.replace(",", ".")) if is_number else None


def _last_place(number: Decimal) -> float:
    """What one step of the last written digit is worth: 100 in 1.64E+04."""
    return 10.0 ** int(number.as_tuple().exponent)


def _level(plan: Plan, row: Mapping[str, Any]) -> float:
    level = _decimal(text := _cell(row, "snr_db"))
    if level is None or abs(level) >= 1000:
        raise ValueError(f"snr_db must be a plain number, not {text!r:.40}")
    # 1.23E+01 may have been 12.25. The other level of the row can show that.
    if _SCIENTIFIC.fullmatch(text) and (ebn0_db := _decimal(_cell(row, "ebn0_db"))) is not None:
        mismatch_db = abs(float(level) - plan.snr_over_ebn0_db - float(ebn0_db))
        if mismatch_db > _last_place(ebn0_db) / 2 + 1e-5:
            raise ValueError(f"snr_db {text!r} does not fit ebn0_db, so it has lost digits; save it with all of them")
    return round_level(float(level))


def _counts(plan: Plan, row: Mapping[str, Any]) -> Counts:
    names = "bits", "errors", "burst_squares", "block_errors" if plan.code else "bursts"
    tally = Tally(*(_count(row, name) for name in names))
    raw = (_count(row, "raw_bits"), _count(row, "raw_errors")) if plan.code else (0, 0)
    missed_frames = _count(row, "missed_frames") if plan.waveform.frame else 0
    counts = Counts(tally, *raw, missed_frames, _count(row, "missed_bits") if plan.profile.blind else 0)
    fits = tally.bad_batches <= tally.errors <= min(tally.bits, tally.squares) and counts.raw_errors <= counts.raw_bits
    units, rest = divmod(tally.bits, plan.unit_bits)
    fits &= not rest and counts.missed_frames <= tally.bad_batches and counts.missed_bits <= tally.bits
    if plan.code:
        fits &= counts.raw_bits == units * plan.code.sent_bits
    if not (fits and tally.bits):
        raise ValueError("the counts contradict each other")
    return counts


def _count(row: Mapping[str, Any], name: str) -> int:
    if (count := _whole_number(text := _cell(row, name))) is None:
        raise ValueError(f"{name} must be a whole number with all its digits, not {text!r:.40}")
    return count


def _whole_number(text: str) -> int | None:
    """1.23E+11 has lost digits, and 16.000 may or may not be thousands, so neither is guessed at.

    >>> _whole_number("1.00E+01"), _whole_number("1,6384E+04"), _whole_number("1.64E+04")
    (10, 16384, None)
    """
    if match := re.fullmatch(r"(\d{1,30})([.,]00?)?", text):
        return int(match[1])
    number = _decimal(text) if _SCIENTIFIC.fullmatch(text) else None
    if number is None or number < 0 or _last_place(number) > 1 or number != int(number):
        return None
    return int(number)
