"""The numbers behind the page's charts."""

import numpy as np

from kalep.report import Status

_FREQUENCIES = 129
_EYE_TRACES, _EYE_STEPS = 60, 8  # each trace lasts two symbols, and has so many steps in one
_EYE_ROLLOFF, _EYE_REACH = 0.5, 4  # of the pulse that joins the symbols, which is cut so many symbols to each side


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


def eye(plots: Status) -> list[list[float]] | None:
    """The I values of the equalized symbols, joined by raised-cosine pulses. Each row spans -1 to 1 symbols.

    >>> rows = eye({"after": [[1, -1] * 10, [0] * 20]})
    >>> rows[0][::4]
    [1.0, 0.0, -1.0, 0.0, 1.0]
    """
    values, width = np.array(plots["after"][0], float), 2 * _EYE_REACH + 3
    if len(values) < width:
        return None
    times = np.linspace(-1, 1, 2 * _EYE_STEPS + 1) - np.arange(width)[:, None] + width // 2
    pulses = np.sinc(times) * (np.sinc(_EYE_ROLLOFF * times + 0.5) + np.sinc(_EYE_ROLLOFF * times - 0.5)) * np.pi / 4
    rows = np.lib.stride_tricks.sliding_window_view(values, width)[::2][-_EYE_TRACES:] @ pulses
    return (rows.round(2) + 0.0).tolist()
