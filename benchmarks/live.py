"""`kalep rx` on one core, fed through a pipe in real time as by a cheap RTL-SDR.

Usage: python -m benchmarks.live [SECONDS]
"""

import json
import subprocess
import sys
import threading
import time
from typing import IO

import numpy as np
import psutil

from benchmarks.demo_run import MEMORY_HEADER, Run
from benchmarks.measuring import one_core, table
from tests import radios

_SECONDS, _SNR_DB = 600, 11
SAMPLE_RATE, SPS = 2_400_000, radios.SAMPLES_PER_SYMBOL
_WRITE_BYTES = 1 << 15  # half of a pipe
_PRBS_ORDER = 15
# 2416 is 16 * 151, and 151 divides the PRBS's period, so that frames and PRBS end together within seconds.
_FRAME = {"preamble": 256, "frame_data": 2416}
_LOOP_SYMBOLS = 128 * (2**_PRBS_ORDER - 1)
KINDS = {"blind": ["--channel=blind"], "framed": [f"--{key.replace('_', '-')}={n}" for key, n in _FRAME.items()]}


def endless_signal(is_framed: bool) -> bytes:
    """Some seconds of the cheap radio, whose end leads into their start: in PRBS, clock, frequency and phase."""
    flaws, symbols = radios.CHEAP_RADIO, radios.symbols_of(radios.prbs(_PRBS_ORDER, 2 * _LOOP_SYMBOLS), "qpsk")
    symbols = radios.in_frames(symbols, **_FRAME) if is_framed else symbols
    wrapped = radios.shaped(np.pad(symbols, (100, 0), "wrap"))[100 * SPS :][: len(symbols) * SPS]
    samples = radios.with_clock_offset(wrapped, flaws["clock_ppm"])
    times = np.arange(len(samples) + 1) / SPS
    frequency = radios.FREQUENCY_OFFSET + flaws["drift"] * np.minimum(times, times[::-1])  # up, then down again
    phase = 2 * np.pi * frequency.cumsum() / SPS + radios.phase_walk(len(times), flaws["phase_noise_deg"])
    phase -= np.linspace(0, (phase[-1] - phase[0]) % (2 * np.pi), len(phase))
    samples = radios.with_noise(radios.rotated(samples, phase[:-1]), _SNR_DB)
    samples = radios.with_iq_imbalance(samples, flaws["iq_gain"], flaws["iq_skew_deg"])
    return radios.as_cu8(radios.with_dc(samples, flaws["dc_db"]))


def feed(pipe: IO[bytes], loop: bytes, seconds: float) -> tuple[float, float]:
    """The largest lag of a write behind the time of its last sample, and the last lag."""
    data, written, lag, largest = memoryview(loop), 0, 0.0, 0.0
    started = time.monotonic()
    while time.monotonic() - started < seconds:
        block = data[written % len(data) :][:_WRITE_BYTES]
        written += len(block)
        due = started + written / 2 / SAMPLE_RATE
        time.sleep(max(due - time.monotonic(), 0))
        pipe.write(block)
        pipe.flush()
        largest = max(largest, lag := time.monotonic() - due)
    return largest, lag


def _watch(rx: psutil.Popen, run: Run, name: str) -> None:
    for line in rx.stdout:
        run.statuses.append(json.loads(line))
        if not rx.stdin.closed:
            run.megabytes[name].append(rx.memory_info().rss / 1e6)


def _receive(name: str, loop: bytes, seconds: float) -> tuple[list[object], Run]:
    command = [sys.executable, "-m", "kalep", "rx", "--json", "--input=-", "--format=cu8", "--threads=1", *KINDS[name]]
    command += [f"--sample-rate={SAMPLE_RATE}", f"--symbol-rate={SAMPLE_RATE // SPS}"]
    command += ["--modulation=qpsk", "--algorithm=beam"]
    subprocess.run(
        command, input=loop[: len(loop) // 16 * 2], capture_output=True
    )  # so that nothing is left to compile
    with one_core():
        rx = psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    run = Run([], {name: []})
    with rx:
        rx.stdout.readline()  # its first report shows that it is ready
        (watcher := threading.Thread(target=_watch, args=(rx, run, name))).start()
        started, used = time.monotonic(), sum(rx.cpu_times()[:2])
        lags = feed(rx.stdin, loop, seconds)
        share = (sum(rx.cpu_times()[:2]) - used) / (time.monotonic() - started)
        rx.stdin.close()
        watcher.join()
    if rx.returncode:
        raise SystemExit(f"kalep rx ended with status {rx.returncode}")
    total = run.statuses[-1]
    ber = "none" if total["ber"] is None else f"{total['ber']:.2e}"
    counts = f"{total['bits']:,}", ber, f"{total['missed_bits'] + total['unmatched_bits']:,}"
    return [name, *(f"{1000 * lag:.0f}" for lag in lags), f"{share:.0%}", *counts], run


def main(seconds: float = _SECONDS) -> None:
    rows, runs = zip(*(_receive(name, endless_signal(name == "framed"), seconds) for name in KINDS), strict=True)
    header = ["", "largest lag, ms", "last lag, ms", "share of a core", "bits", "BER", "missed or unmatched bits"]
    table(f"the cheap radio's QPSK at 2.4 MS/s and {_SNR_DB} dB with beam, for {seconds:g} s", header, rows)
    table("Memory", MEMORY_HEADER, [row for run in runs for row in run.memory_rows()])


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
