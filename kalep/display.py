"""What the live commands show: a table on a terminal, plain lines in a pipe, or JSON Lines."""

import contextlib
import json
import logging
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TextIO

from kalep.profile import Profile
from kalep.terminal import payload_line

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

Status = Mapping[str, Any]

_LINE_EVERY_S = 1.0
_LEAST_ESTIMATE = 1e-9  # a lower BER depends on rare events, of which the LLRs know nothing


class Throughput:
    """A count, and its rate since it began to grow."""

    def __init__(self) -> None:
        self.count, self._since = 0, time.monotonic()

    def add(self, amount: int) -> None:
        if not self.count:
            self._since = time.monotonic()
        self.count += amount

    def rate(self) -> float:
        return round(self.count / max(time.monotonic() - self._since, 1e-3), 1)


def _stream_for(profile: Profile) -> TextIO:
    """Standard output, unless the data goes there."""
    return (
        sys.stderr if "-" in (profile.output, profile.llr_out, profile.frames_out, profile.payload_out) else sys.stdout
    )


def print_totals(totals: Status, profile: Profile) -> None:
    shown = {key: round(value) if key == "symbols_per_s" and value else value for key, value in totals.items()}
    plain = "total: " + ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in shown.items() if value != {})
    print(json.dumps(totals) if profile.json else plain, file=_stream_for(profile), flush=True)


@contextlib.contextmanager
def progress_bar(total: int | None) -> Iterator[Callable[[int], None]]:
    if total is None or not sys.stderr.isatty():
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("reading", total=total)
        yield lambda amount: progress.advance(task, amount)


@contextlib.contextmanager
def waiting(what: str) -> Iterator[None]:
    """On a terminal, a spinner with the time that has passed."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), what, TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        progress.add_task(what, total=None)
        yield


class Display:
    """Shows a receiver's status."""

    def __init__(self, profile: Profile) -> None:
        self._json, self._stream = profile.json, _stream_for(profile)
        # A table would erase the user's data, and lines would run into it.
        self._yields_terminal = self._stream is sys.stderr and sys.stdout.isatty() and sys.stderr.isatty()
        self._live: Live | None = None
        self._next_line_at = 0.0

    def show(self, status: Status) -> None:
        if self._json or status["final"]:
            payload_line.end()
        if self._json:
            print(json.dumps(status), file=self._stream, flush=True)
        elif self._yields_terminal:
            if status["final"]:
                print(_line(status), file=self._stream, flush=True)
        elif self._stream.isatty() and "equalizers" in status:
            self._draw(status)
        elif status["final"] or time.monotonic() >= self._next_line_at:
            self._next_line_at = time.monotonic() + _LINE_EVERY_S
            print(_line(status), file=self._stream, flush=True)

    def close(self) -> None:
        if self._live:
            self._live.stop()

    def _draw(self, status: Status) -> None:
        if self._live is None:
            from rich.console import Console
            from rich.live import Live

            self._live = Live(console=Console(file=self._stream), auto_refresh=False, redirect_stdout=False)
            self._live.start()
            for handler in logging.getLogger().handlers:  # so that logs appear above the table
                if isinstance(handler, logging.StreamHandler) and sys.__stderr__ and sys.__stderr__.isatty():
                    handler.setStream(sys.stderr)
        self._live.update(_table(status), refresh=True)
        if status["final"]:
            self.close()
            print(_line(status), file=self._stream, flush=True)


def _ber(counts: Status, key: str, interval: bool = True, digits: int = 3) -> str:
    if counts.get(key) is None:
        estimate = counts.get("estimated_ber") if key == "ber" else None
        return "-" if estimate is None else _estimated(estimate)
    low, high = counts[f"{key}_low"], counts[f"{key}_high"]
    if counts[key] == 0:
        return f"< {_share(high)}"
    return (
        f"{_share(counts[key], digits)} [{_share(low, digits)}, {_share(high, digits)}]"
        if interval
        else _share(counts[key])
    )


def _estimated(ber: float) -> str:
    """
    >>> _estimated(3.2e-5), _estimated(8.8e-27)
    ('~3.2e-5 (estimate)', '< 1e-9 (estimate)')
    """
    return f"< {_share(_LEAST_ESTIMATE, 1)} (estimate)" if ber < _LEAST_ESTIMATE else f"~{_share(ber)} (estimate)"


def _count(value: int) -> str:
    return f"{value:,}" if value < 10**7 else f"{value:.3e}".replace("e+0", "e").replace("e+", "e")


def _share(value: float | None, digits: int = 2) -> str:
    """Short, so that a coded link's table fits 80 columns."""
    if not value:
        return "-" if value is None else "0"
    return f"{value:.{digits - 1}e}".replace("e-0", "e-")


def _conditions(status: Status) -> str:
    rate = status["symbols_per_s"]
    parts = [
        f"{rate / 1e6:.2f} Msym/s" if rate >= 1e5 else f"{rate:.0f} sym/s",
        f"{status['lost_samples']} lost samples",
    ]
    if status.get("evm_percent") is not None:
        parts.insert(
            0, f"EVM {status['evm_percent']:.3g}%" + " of decisions" * (status["evm_reference"] == "decisions")
        )
    if status.get("snr_db") is not None:
        parts.insert(0, f"SNR {status['snr_db']:.1f} dB")
    if status.get("frames") is not None:
        parts += [] if status["final"] else [status["lock"]]
        parts += [] if "ax25_frames" in status else [f"frames: {status['frames']}"]
    if "ax25_frames" in status:
        parts.append(f"AX.25 frames: {status['ax25_frames']} good, {status['repaired_frames']} of them repaired")
    elif "payload_bytes" in status:
        unit = "packets" if "good_packets" in status else "messages"
        counts = (f"{status[key]} {kind}" for kind in ("good", "bad", "missing") if (key := f"{kind}_{unit}") in status)
        parts += [f"{unit}: {', '.join(counts)}", f"{status['payload_bytes']} bytes"]
    elif status.get("samples"):
        parts.append(status["reference"] or "no reference")
    if status.get("slips"):
        parts.append(f"slips: {status['slips']}")
    if status.get("missed_bits"):
        frames = f"{status['missed_frames']} frames and " if status.get("missed_frames") else ""
        parts.append(f"{frames}{status['missed_bits']} bits missed")
    if status.get("unheard_samples") and status["bits"]:
        parts.append(f"{status['unheard_samples']} unheard samples")
    if status.get("unmatched_bits") and status["bits"]:
        parts.append(f"{status['unmatched_bits']} unmatched bits")
    return ", ".join(parts + [f"{count} {cause}" for cause, count in status["faults"].items()])


def _line(status: Status) -> str:
    parts = []
    for name, counts in status.get("equalizers", {"no equalizer": status}).items():
        counted = f"{counts['errors']} errors in {counts['bits']} bits" if counts["bits"] else "no bits counted"
        part = f"{name}: BER {_ber(counts, 'ber')}"
        if "payload_bytes" in status:
            parts.append(part)
            continue
        part += f", {counted}"
        if not status["final"]:
            part += f", recent {_ber(counts, 'recent_ber', interval=False)}"
        if "raw_ber" in counts:
            part += f", before decoding {_share(counts['raw_ber'])}, block errors {_share(counts['block_error_rate'])}"
        parts.append(part)
    return " | ".join(["total" if status["final"] else f"{status['seconds']:.1f} s", *parts, _conditions(status)])


def _table(status: Status) -> "RenderableType":
    from rich import box
    from rich.console import Group
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    coded = "raw_ber" in status
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), show_edge=False)
    table.add_column("")
    for title in "bits", "errors", "BER [95% interval]", "recent", *(("raw BER", "BLER") if coded else ()):
        table.add_column(title, justify="right")
    for name, counts in status["equalizers"].items():
        cells = [name, _count(counts["bits"]), _count(counts["errors"]), _ber(counts, "ber", digits=2)]
        cells.append(_ber(counts, "recent_ber", interval=False))
        cells += [_share(counts["raw_ber"]), _share(counts["block_error_rate"])] if coded else []
        table.add_row(*map(Text, cells), style="bold" if name == status["algorithm"] else None)
    footer = Text(f" {status['seconds']:.1f} s, {_conditions(status)}")
    shown = [Text(_line(status))] if "payload_bytes" in status else [table, footer]
    if status["total_samples"]:
        return Group(*shown, ProgressBar(status["total_samples"], status["samples"], width=60), "")
    return Group(*shown)
