"""`kalep rx` on an rtl_tcp server that sends in real time, with the monitor's page open in a browser.

Usage: python -m benchmarks.rtl_tcp [SECONDS]
"""

import contextlib
import json
import re
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator

import psutil

from benchmarks import live
from benchmarks.browser import open_page
from benchmarks.demo_run import MEMORY_HEADER, Run
from benchmarks.measuring import table
from tests.inputs.live import RtlTcpServer
from tests.processes import COMMAND, free_endpoint, free_port

_SECONDS = 600
_LINK = [
    f"--sample-rate={live.SAMPLE_RATE}",
    f"--symbol-rate={live.SAMPLE_RATE // live.SPS}",
    *live.KINDS["framed"],
]
_RX = [*COMMAND, "rx", "--json", "--threads=1", "--modulation=qpsk", "--algorithm=beam", *_LINK]


@contextlib.contextmanager
def _monitor() -> Iterator[str]:
    """Gives the endpoint for the receiver's telemetry."""
    telemetry = free_endpoint()
    command = [*COMMAND, "monitor", f"--input={telemetry}", f"--listen=127.0.0.1:{free_port()}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as monitor:
        assert monitor.stderr
        try:
            with open_page(next(found[0] for line in monitor.stderr if (found := re.search(r"http://\S+/", line)))):
                yield telemetry
        finally:
            monitor.terminate()


def main(seconds: float = _SECONDS) -> None:
    loop, run, lags, has_sent = live.endless_signal(is_framed=True), Run([], {"rx": []}), [], threading.Event()

    def serve(client: socket.socket) -> None:
        with client.makefile("wb") as stream:
            lags.extend(live.feed(stream, loop, seconds))
        has_sent.set()

    rehearsal = loop[: len(loop) // 16 * 2]  # so that nothing is left to compile
    subprocess.run([*_RX, "--input=-", "--format=cu8"], input=rehearsal, capture_output=True)
    with _monitor() as telemetry:
        flags = f"--input={RtlTcpServer(serve).where}", "--center-hz=433.92M", f"--telemetry={telemetry}"
        with psutil.Popen([*_RX, *flags], stdout=subprocess.PIPE) as rx:
            for line in rx.stdout:
                run.statuses.append(json.loads(line))
                if not has_sent.is_set():
                    run.megabytes["rx"].append(rx.memory_info().rss / 1e6)
    if rx.returncode:
        raise SystemExit(f"kalep rx ended with status {rx.returncode}")
    total = run.statuses[-1]
    behind_s = max(each["seconds"] - each["samples"] / live.SAMPLE_RATE for each in run.statuses)
    missed = total["missed_bits"] + total["unmatched_bits"]
    row = {
        "samples": f"{total['samples']:,}",
        "lost samples": f"{total['lost_samples']:,}",
        "server's largest lag, ms": f"{1000 * lags[0]:.0f}",
        "receiver's largest lag, ms": f"{1000 * behind_s:.0f}",
        "bits": f"{total['bits']:,}",
        "missed or unmatched bits": f"{missed:,}",
        "BER": "none" if total["ber"] is None else f"{total['ber']:.2e}",
    }
    table(f"framed QPSK from rtl_tcp at 2.4 MS/s, with the monitor on, for {seconds:g} s", list(row), [[*row.values()]])
    table("Memory", MEMORY_HEADER, run.memory_rows())
    if total["lost_samples"] or missed:
        raise SystemExit("samples or bits were lost")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
