"""The numbers behind the page's charts."""

import numpy as np

from kalep.report import Status

_FREQUENCIES = 129


def recent_rates(status: Status) -> dict[str, list[float | None]]:
    """For each equalizer, the last second's BER and its interval; or the estimate alone, when there is no reference."""
    rates = {}
    for name, counts in status["equalizers"].items():
        if counts["recent_ber"] is not None:
            rates[name] = [_rounded(counts[key]) for key in ("recent_ber", "recent_ber_low", "recent_ber_high")]
        elif counts["estimated_ber"] is not None and not counts["reference"] and status["symbols_per_s"]:
            rates[name] = [_rounded(counts["estimated_ber"])]
    return rates


def _rounded(value: float | None) -> float | None:
    return value and float(f"{value:.3g}")


def frequency_response(plots: Status) -> list[list[float]]:
    """Frequencies in cycles a symbol, and the gain at each in decibels. Real taps need only the positive half.

    >>> frequency, gain_db = frequency_response({"taps": [[1, 1], [0, 0]], "taps_per_symbol": 1})
    >>> frequency[64], gain_db[0], gain_db[64]
    (0.25, 6.02, 3.01)
    """
    real, imaginary = np.array(plots["taps"], float)
    cycles_per_tap = np.linspace(-0.5 if imaginary.any() else 0, 0.5, _FREQUENCIES)
    response = np.polyval((real + 1j * imaginary)[::-1], np.exp(-2j * np.pi * cycles_per_tap))
    gain_db = 20 * np.log10(np.abs(response) + 1e-30)
    return [(cycles_per_tap * plots["taps_per_symbol"]).round(4).tolist(), gain_db.round(2).tolist()]
