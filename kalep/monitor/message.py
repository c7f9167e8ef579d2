"""Reads a telemetry message. What comes out has every known field, of the right type and of bounded size."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from kalep.monitor.paths import MAX_DELAYS, MAX_ROWS, RANGE_DB
from kalep.report import VERSION, Status

MAX_MESSAGE_BYTES = 1 << 18

_MAX_TEXT = 200
_MAX_ENTRIES = 32
_MAX_POINTS = 1024
_MAX_MAGNITUDE = 1e100

Check = Callable[[Any], Any]


def parse(message: bytes) -> Status:
    """Fields that are absent become None, and unknown ones are dropped. Raises ValueError with the reason."""
    if len(message) > MAX_MESSAGE_BYTES:
        raise ValueError(f"{len(message)} bytes is past the limit of {MAX_MESSAGE_BYTES}")
    try:
        content = json.loads(message)
    except (ValueError, RecursionError):
        raise ValueError("it is not JSON; is this the endpoint that rx was given as --telemetry?") from None
    if (version := _object(content).get("version")) != VERSION:
        raise ValueError(f"version {version!r:.20} is unknown; this monitor reads version {VERSION}")
    return _STATUS(content)


def _expect(holds: bool, valid: str) -> None:
    if not holds:
        raise ValueError(f"must be {valid}")


def _object(value: Any) -> dict[str, Any]:
    _expect(isinstance(value, dict), "an object")
    return value


def _count(value: Any) -> int:
    _expect(type(value) is int and 0 <= value < 2**64, "a count")
    return value


def _number(value: Any) -> float:
    _expect(type(value) in (int, float) and abs(value) < _MAX_MAGNITUDE, "a finite number")
    return value


def _positive(value: Any) -> float:
    _expect(_number(value) > 1 / _MAX_MAGNITUDE, "above 0")
    return value


def _share(value: Any) -> float:
    _expect(0 <= _number(value) <= 1, "from 0 to 1")
    return value


def _switch(value: Any) -> bool:
    _expect(isinstance(value, bool), "true or false")
    return value


def _text(value: Any) -> str:
    _expect(isinstance(value, str), "text")
    return value[:_MAX_TEXT].encode(errors="replace").decode()  # JSON may hold surrogates, which UTF-8 may not


def _numbers(value: Any) -> list[float]:
    _expect(isinstance(value, list) and len(value) <= _MAX_ENTRIES, f"up to {_MAX_ENTRIES} numbers")
    return list(map(_number, value))


def _texts(value: Any) -> list[str]:
    _expect(isinstance(value, list), "a list of texts")
    return list(map(_text, value[-_MAX_ENTRIES:]))


def _series(value: Any) -> list[float]:
    _expect(isinstance(value, list) and 0 < len(value) <= _MAX_POINTS, f"1 to {_MAX_POINTS} numbers")
    return list(map(_number, value))


def _pairs(value: Any) -> list[list[float]]:
    is_pair = isinstance(value, list) and [type(part) for part in value] == [list, list]
    _expect(is_pair and len(value[0]) == len(value[1]) <= _MAX_POINTS, f"up to {_MAX_POINTS} I values and as many Q")
    return [list(map(_number, part)) for part in value]


def _levels(rows: Any) -> list[list[int]]:
    is_table = isinstance(rows, list) and 0 < len(rows) <= MAX_ROWS and all(isinstance(row, list) for row in rows)
    is_even = is_table and all(0 < len(row) == len(rows[0]) <= MAX_DELAYS for row in rows)
    _expect(is_even, f"1 to {MAX_ROWS} rows of one length, from 1 to {MAX_DELAYS}")
    is_in_range = all(type(level) is int and 0 <= level <= RANGE_DB for row in rows for level in row)
    _expect(is_in_range, f"whole numbers from 0 to {RANGE_DB}")
    return rows


def _optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def _by_name(check: Check) -> Check:
    def check_all(value: Any) -> dict[str, Any]:
        entries = {} if value is None else _object(value)
        _expect(len(entries) <= _MAX_ENTRIES, f"at most {_MAX_ENTRIES} entries")
        return {_text(name): check(entry) for name, entry in entries.items()}

    return check_all


def _record(fields: Mapping[str, Check]) -> Check:
    def check_all(value: Any) -> Status:
        given, checked = _object(value), {}
        for key, check in fields.items():
            try:
                checked[key] = check(given.get(key))
            except ValueError as error:
                raise ValueError(f"{key} {error}") from None
        return checked

    return check_all


def _each(keys: str, check: Check) -> dict[str, Check]:
    return dict.fromkeys(keys.split(), check)


_COUNTS = {
    **_each("bits errors", _count),
    **_each("ber ber_low ber_high recent_ber recent_ber_low recent_ber_high", _optional(_share)),
    **_each("estimated_ber raw_ber block_error_rate", _optional(_share)),
    **_each("unmatched_bits missed_bits slips raw_bits raw_errors blocks block_errors", _optional(_count)),
    "reference": _optional(_text),
}
_PATHS = _record({"db_below": _levels, "first_delay": _number, **_each("delay_step symbols_per_row", _positive)})
_PLOTS = _record({**_each("taps before after", _pairs), "taps_per_symbol": _count, "paths": _optional(_PATHS)})
_SPECTRUM = _record({"levels_db": _series, "first": _number, "step": _positive, "sample_rate": _optional(_positive)})
_STATUS = _record(
    {
        "name": _text,
        "final": _switch,
        **_each("link algorithm lock", _optional(_text)),
        **_COUNTS,
        **_each("seconds symbols_per_s", _number),
        **_each("snr_db frequency_offset doppler_spread", _optional(_number)),
        **_each("evm_percent evm_peak_percent mer_db clock_offset_ppm", _optional(_number)),
        **_each("iq_gain_db iq_skew_deg iq_offset_db", _optional(_number)),
        "evm_reference": _optional(_text),
        "evm_symbols": _optional(_count),
        "doubts": _optional(_texts),
        "symbol_rate": _optional(_positive),
        "clipped": _optional(_share),
        "conditioning": _optional(
            _record({**_each("dc coloured_noise", _switch), "tones": _numbers, "pulses": _count})
        ),
        **_each("frames missed_frames samples total_samples unheard_samples symbols", _optional(_count)),
        "lost_samples": _count,
        "faults": _by_name(_count),
        "equalizers": _by_name(_record(_COUNTS)),
        "plots": _optional(_PLOTS),
        "spectrum": _optional(_SPECTRUM),
    }
)
