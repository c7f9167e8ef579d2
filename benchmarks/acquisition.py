"""What it costs not to know the channel, in dB and in speed, on one thread."""

import numpy as np

from benchmarks.measuring import Signal, make_signal, race, table, timed
from kalep.meter import Meter
from kalep.profile.presets import IMPAIRED_LINK
from kalep_io.streams.source import BATCH_SAMPLES
from kalep_io.streams.wire import Chunk

_IMPAIRED = {key: value for key, value in IMPAIRED_LINK.items() if key != "snr_db"}
_SYMBOLS = 2_400_000


def _receive(signal: Signal, algorithm: str, repeats: int = 1) -> tuple[float, float]:
    """The BER, and the symbols a second of the whole receiver, from samples to counted errors."""
    receiver = Meter(signal.profile.replace(threads=1, symbols=None), [algorithm])
    samples = signal.samples
    starts, streams = range(0, len(samples), BATCH_SAMPLES), iter(range(repeats))

    def run() -> None:
        stream = str(next(streams))
        for start in starts:
            list(receiver.receive([Chunk(stream, start, samples[start : start + BATCH_SAMPLES], start == starts[-1])]))

    [(_, seconds)] = race(timed(run), rounds=repeats)
    return receiver.counters[algorithm].tally.ber or 0.0, receiver.symbols / repeats / seconds


def _snr_at_1e_3(algorithm: str, levels: tuple[float, float], **flags: float) -> float:
    signals = (make_signal(_SYMBOLS, True, snr_db=level, **flags) for level in levels)
    low, high = (np.log10(_receive(signal, algorithm)[0]) for signal in signals)
    return float(levels[0] + (levels[1] - levels[0]) * (low + 3) / (low - high))


def main() -> None:
    rows = []
    for algorithm, levels in ("ep", (14.3, 15.3)), ("beam", (11.8, 12.8)):
        known = _snr_at_1e_3(algorithm, levels)
        estimated = _snr_at_1e_3(algorithm, levels, **_IMPAIRED)
        signals = (make_signal(_SYMBOLS, True, snr_db=round(known, 1), **flags) for flags in ({}, _IMPAIRED))
        rates = [f"{_receive(signal, algorithm, 9)[1] / 1e6:.2f}" for signal in signals]
        rows.append([algorithm, f"{known:.2f}", f"{estimated:.2f}", *rates])
    header = ["", "SNR for 1e-3, known", "estimated", "Msym/s, known", "estimated"]
    table("proakis-c in complex noise", header, rows)
