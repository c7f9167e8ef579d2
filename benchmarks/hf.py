"""MIL-STD-188-110's performance table, from audio through the emulator; and the receiver's speed on its second row."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

import kalep
from benchmarks.measuring import race, sweep, table, timed


class Row(NamedTuple):
    bit_rate: int
    delay_ms: float  # 0 for one fixed path
    spread_hz: float
    ber: float
    snr_db: float
    standard_db: float
    bits: int = 1_000_000


_ROWS = (
    Row(4800, 0, 0, 1e-3, 17, 17),
    Row(4800, 2, 0.5, 1e-3, 27, 27),
    Row(2400, 0, 0, 1e-5, 8, 10),
    Row(2400, 2, 1, 1e-5, 13, 18),
    Row(2400, 2, 5, 1e-3, 10, 30),
    Row(2400, 5, 1, 1e-5, 14, 30),
    Row(1200, 2, 1, 1e-5, 8, 11),
    Row(600, 2, 1, 1e-5, 5, 7),
    Row(300, 5, 5, 1e-5, 3, 7, 200_000),
    Row(150, 5, 5, 1e-5, 5, 5, 200_000),
)
TIMED_ROW = _ROWS[3]
_WAVEFORM = {"waveform": "mil-188-110a", "threads": 1}


def link_of(row: Row, sample_rate: int = 9600) -> dict[str, object]:
    paths = {"path_delays_s": f"0,{row.delay_ms / 1000}", "fading": "watterson", "doppler_spread_hz": row.spread_hz}
    mode = {"bit_rate": row.bit_rate, "interleave": "short" if row.bit_rate == 4800 else "long"}
    noise = {"snr_db": row.snr_db, "snr_bandwidth_hz": 3000, "frequency_offset_hz": 60, "sample_rate": sample_rate}
    return _WAVEFORM | mode | noise | (paths if row.delay_ms else {"channel": "awgn"})


def _measure(receiver: dict[str, object], row: Row) -> str:
    [point] = sweep(**link_of(row), **receiver, max_bits=row.bits, min_errors=1e9)
    return f"{point['ber']:.1e} ({point['errors']} in {point['bits']:.2e})"


def _times_real_time(sample_rate: int) -> float:
    link = kalep.Profile(**link_of(TIMED_ROW, sample_rate))
    audio = kalep.emulate(kalep.transmit(np.random.default_rng(0).integers(0, 2, 240_000), link), link)
    told = kalep.Profile(**_WAVEFORM, sample_rate=sample_rate)
    [(_, seconds)] = race(timed(lambda: kalep.receive(audio, told)), rounds=7)
    return len(audio) / sample_rate / seconds


def main() -> None:
    receivers: list[dict[str, object]] = [{"algorithm": "ep"}, {"algorithm": "lmmse", "iterations": 1}]
    with ThreadPoolExecutor(2) as pool:
        columns = [pool.map(functools.partial(_measure, receiver), _ROWS) for receiver in receivers]
        rows = [
            [
                str(row.bit_rate),
                f"{row.delay_ms} ms, {row.spread_hz} Hz" if row.delay_ms else "one, fixed",
                f"{row.ber:.0e} at {row.standard_db}",
                str(row.snr_db),
                *measured,
            ]
            for row, *measured in zip(_ROWS, *columns, strict=True)
        ]
    table("BER, with the SNR in 3 kHz", ["bit/s", "paths", "the standard asks", "SNR, dB", "ep", "lmmse, once"], rows)
    speeds = [[str(rate), f"{_times_real_time(rate):.0f}"] for rate in (9600, 48000)]
    table("2400 bit/s on 2 ms and 1 Hz at 13 dB, one thread", ["samples/s", "times real time"], speeds)
