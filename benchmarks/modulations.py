"""OQPSK, pi/4-DQPSK, MSK and GMSK in white noise: by how much each receiver falls short of theory."""

import math

from scipy.stats import norm

from benchmarks.measuring import sweep, table

_EBN0_DB, _BITS = 7, 4_000_000
_OFF_TUNE = {"frequency_offset": 0.01, "clock_offset_ppm": 50, "delay_symbols": 3.3, "phase_deg": 100}
_RECEIVERS: dict[str, dict[str, object]] = {
    "told the channel": {},
    "framed": {"preamble": 128, **_OFF_TUNE},
    "blind": {"blind": True, **_OFF_TUNE},
}
_SIGNALS: dict[str, dict[str, object]] = {
    "oqpsk": {"modulation": "oqpsk"},
    "pi4-dqpsk": {"modulation": "pi4-dqpsk"},
    "msk": {"modulation": "msk"},
    **{f"gmsk, BT {bt}": {"modulation": "gmsk", "bt": bt} for bt in (0.5, 0.35, 0.3)},
}


def _loss_db(ber: float, is_differential: bool) -> float:
    """Against coherent detection, p = Q(sqrt(2 Eb/N0)), or with differential decoding 2 p (1 - p)."""
    wrong = (1 - (1 - 2 * ber) ** 0.5) / 2 if is_differential else ber
    return _EBN0_DB - 10 * math.log10(norm.isf(wrong) ** 2 / 2) if wrong < 0.5 else math.inf


def _cell(keys: dict[str, object]) -> str:
    (row,) = sweep(channel="awgn", samples_per_symbol=4, ebn0_db=_EBN0_DB, max_bits=_BITS, min_errors=_BITS, **keys)
    loss_db = _loss_db(min(row["ber"], 0.5), keys["modulation"] != "oqpsk")
    return f"{loss_db:.2f} ({row['ber']:.2e})"


def main() -> None:
    rows = ([name, *(_cell(keys | each) for each in _RECEIVERS.values())] for name, keys in _SIGNALS.items())
    table(f"dB short of theory (BER) at an Eb/N0 of {_EBN0_DB} dB", ["", *_RECEIVERS], rows)
