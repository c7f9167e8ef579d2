"""`beam` with its defaults beside a search of width 32 that has no windows, on channels that are hard to start on."""

from collections.abc import Iterator

import numpy as np

import kalep
from benchmarks.measuring import table
from tests.search_oracle import unwindowed_search
from tests.signals import PROAKIS_C, bits_per_symbol, points_of, simulate

_SYMBOLS = 100_000
_TAIL = 400  # not counted, because its echoes are cut off


def _echo(delay: int) -> kalep.Channel:
    return kalep.Channel(np.r_[1, np.zeros(delay - 1), 1])


_BINOMIAL = kalep.Channel(np.poly([-1] * 8))
_RESONATOR = kalep.Channel([1], [1, -2 * 0.98 * np.cos(0.5), 0.98**2])
# Each link, and an SNR at which the search with no windows has a BER near 1e-3.
LINKS = {
    **{
        f"proakis-c, {name}": (PROAKIS_C, name, snr_db)
        for name, snr_db in {"bpsk": 15, "pam4": 23, "qpsk": 15, "psk8": 21, "qam16": 23, "qam64": 31}.items()
    },
    **{f"echo at {delay}, bpsk": (_echo(delay), "bpsk", 11) for delay in (20, 60, 120)},
    **{f"echo at {delay}, pam4": (_echo(delay), "pam4", 18.5) for delay in (20, 60, 120)},
    "(1 + D)^8, bpsk": (_BINOMIAL, "bpsk", 17),
    "(1 + D)^8, pam4": (_BINOMIAL, "pam4", 26),
    "resonator, bpsk": (_RESONATOR, "bpsk", 22),
    "resonator, pam4": (_RESONATOR, "pam4", 31),
}


def errors(channel: kalep.Channel, modulation: str, snr_db: float, symbols: int, **options: int) -> tuple[int, int]:
    """Of `beam`, and of the search with no windows."""
    bits, samples, noise_var = simulate(channel, snr_db, symbols + _TAIL, modulation)
    width = bits_per_symbol(modulation)
    ours = kalep.equalize(samples, channel, noise_var, modulation, "beam", **options) < 0
    labels = unwindowed_search(samples, channel, noise_var, points_of(modulation))
    theirs = ((labels[:, None] >> np.arange(width)[::-1]) & 1).ravel()
    return tuple(int(np.count_nonzero((each != bits)[: symbols * width])) for each in (ours, theirs))


def _rows() -> Iterator[list[object]]:
    for name, (channel, modulation, snr_db) in LINKS.items():
        levels = snr_db, snr_db + 2, snr_db + 4, snr_db + 10, 50, 60
        yield [name, snr_db, *("{} / {}".format(*errors(channel, modulation, each, _SYMBOLS)) for each in levels)]


def main() -> None:
    header = ["link", "SNR, dB", "errors there", "+2 dB", "+4 dB", "+10 dB", "at 50 dB", "at 60 dB"]
    table(f"Bit errors in {_SYMBOLS} symbols: beam / no windows", header, _rows())
