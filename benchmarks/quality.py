"""What it costs to measure a signal's quality, and how well the figures agree with an independent analyser's."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import kalep
from benchmarks.measuring import one_core, table
from kalep import Profile, link
from kalep.profile.profile import for_command
from kalep.reception import receiver_of
from kalep_receiver.metering.gauge import Gauge
from kalep_signal.keying import MODULATION_NAMES
from kalep_signal.prbs import Prbs
from tests.receiver.side_by_side import SNRS_DB, WAYS, Comparison, compared

_CHUNK = 1 << 17
_SHAPED = {"modulation": "qpsk", "samples_per_symbol": 2, "taps": "1,0.3j", "frequency_offset": 0.002}
_LINKS: dict[str, tuple[int, dict[str, Any]]] = {
    "known channel, BPSK": (40_000_000, {"channel": "proakis-c"}),
    "framed QPSK": (6_000_000, _SHAPED | {"preamble": 256}),
    "blind QPSK": (6_000_000, _SHAPED | {"blind": True}),
    "framed QPSK, k7": (3_000_000, _SHAPED | {"preamble": 256, "code": "k7"}),
}
_Grid = dict[tuple[str, str, int], Comparison]  # by modulation, way and SNR, where kalep gives figures


class _TimedGauge(Gauge):
    seconds = 0.0

    def _timed(self, work: Callable[..., Any], *arguments: Any) -> Any:
        started = time.process_time()
        result = work(*arguments)
        self.seconds += time.process_time() - started
        return result

    def add(self, *arguments: Any) -> None:
        self._timed(super().add, *arguments)

    def labelled(self, spans: Any) -> Any:
        return self._timed(super().labelled, spans)


def _heard(symbols: int, profile: Profile, has_pattern: bool = True) -> np.ndarray:
    count = link.waveform_of(profile).information_bits(symbols)
    bits = Prbs.standard(23).bits(10**6, count) if has_pattern else np.random.default_rng(0).integers(0, 2, count, "u1")
    return kalep.emulate(kalep.transmit(bits, profile), profile)


def _share(samples: np.ndarray, profile: Profile, measures_all: bool) -> str:
    """Of the receiver's processor time. A first run loads the kernels."""
    for some in samples[: 4 * _CHUNK], samples:
        gauge = _TimedGauge(measures_all=measures_all)
        receiver, started = receiver_of(for_command(profile, "rx"), "beam", gauge=gauge), time.process_time()
        for first in range(0, len(some), _CHUNK):
            receiver.process(some[first : first + _CHUNK])
    return f"{gauge.seconds / (time.process_time() - started):.1%}"


def _cost(name: str) -> list[str]:
    symbols, keys = _LINKS[name]
    profile = Profile(**keys, snr_db=18, threads=1)
    heard, told = (_heard(symbols, profile, each) for each in (True, False)), link.as_received(profile)
    samples = next(heard)
    shares = _share(samples, told, False), _share(samples[: 8 * _CHUNK], told, True)
    return [name, f"{symbols:.0e}", shares[0], _share(next(heard), told, False), shares[1]]


def _largest_differences(comparisons: list[Comparison]) -> list[str]:
    """In MER, gain, skew and offset."""
    columns = zip(*(each.differences() for each in comparisons), strict=True)
    largest = (max((abs(each) for each in column if each is not None), default=None) for column in columns)
    return ["-" if each is None else f"{each:.{digits}f}" for each, digits in zip(largest, (2, 3, 2, 2), strict=True)]


def _by_snr(grid: _Grid, snr_db: int) -> list[object]:
    some = [each for (_, _, own), each in grid.items() if own == snr_db]
    return [f"{snr_db} dB", len(some), *_largest_differences(some)]


def _by_modulation(grid: _Grid, name: str) -> list[str]:
    by_way = ([grid[name, way, each] for each in SNRS_DB if (name, way, each) in grid] for way in WAYS)
    missing = {way: [str(each) for each in SNRS_DB if (name, way, each) not in grid] for way in WAYS}
    gaps = "; ".join(f"{way} at {', '.join(snrs)} dB" for way, snrs in missing.items() if snrs)
    return [name, *(_largest_differences(some)[0] if some else "-" for some in by_way), gaps]


def main() -> None:
    with one_core():
        header = "link", "symbols", "a PRBS", "other data", "`--measure-all`"
        table("The measurements' share of the receiver's time", header, map(_cost, _LINKS))
    cases = itertools.product(MODULATION_NAMES, WAYS, SNRS_DB)
    grid = {case: comparison for case in cases if (comparison := compared(*case)).quality}
    header = "SNR", "runs with figures", "MER in dB", "gain in dB", "skew in degrees", "offset in dB"
    table("The largest difference from the analyser", header, (_by_snr(grid, each) for each in SNRS_DB))
    header = "modulation", *WAYS, "no figures"
    table("The same for the MER in dB, at any SNR", header, (_by_modulation(grid, each) for each in MODULATION_NAMES))
