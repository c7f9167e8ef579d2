"""Settings that one key stands for."""

from collections.abc import Iterable, Mapping
from typing import Any

from kalep.profile.options import ALTERNATIVES

IMPAIRED_LINK: dict[str, Any] = {
    "preamble": 256,
    "samples_per_symbol": 2,
    "delay_symbols": 17.3,
    "phase_deg": 130,
    "frequency_offset": 0.01,
    "clock_offset_ppm": 50,
    "snr_db": 15,
}


def unless_given(defaults: Mapping[str, Any], given: Iterable[str]) -> dict[str, Any]:
    """The defaults for what the user has not said, in either way of saying it."""
    said = set(given)
    said |= {key for pair in ALTERNATIVES if said & set(pair) for key in pair}
    return {key: value for key, value in defaults.items() if key not in said}
