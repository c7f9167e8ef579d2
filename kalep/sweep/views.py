"""What a sweep shows: a live table on a terminal, and else a line for each point."""

import json
import logging
import sys
from collections import deque
from collections.abc import Mapping, Sequence

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table

from kalep.sweep.plan import Plan
from kalep.sweep.points import Counts, Point
from kalep.sweep.rows import Row, row_of


class Lines:
    """Prints each point once it and all before it are finished, so that the order is always the same."""

    def __init__(self, plan: Plan, as_json: bool) -> None:
        self._plan, self._format = plan, json.dumps if as_json else _line
        self._waiting = deque(plan.points())

    def show(self, counts: Mapping[Point, Counts]) -> None:
        while self._waiting and self._plan.is_finished(counts[self._waiting[0]]):
            self._print_next(counts)

    def close(self, counts: Mapping[Point, Counts]) -> None:
        while self._waiting:
            self._print_next(counts)

    def _print_next(self, counts: Mapping[Point, Counts]) -> None:
        point = self._waiting.popleft()
        if counts[point].tally.bits:
            print(self._format(row_of(self._plan, point, counts[point])), flush=True)


class LiveTable:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._console = plan, Console()
        self._counts: Mapping[Point, Counts] = {}
        self._bar = Progress(BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), console=self._console)
        self._task = self._bar.add_task("", total=len(plan.points()))
        self._live = Live(
            console=self._console, get_renderable=self._render, transient=True, redirect_stderr=sys.stderr.isatty()
        )
        self._live.start()
        for handler in logging.getLogger().handlers:  # so that logs appear above the table
            if isinstance(handler, logging.StreamHandler):
                handler.setStream(sys.stderr)

    def show(self, counts: Mapping[Point, Counts]) -> None:
        self._counts = counts

    def close(self, counts: Mapping[Point, Counts]) -> None:
        self._counts = counts
        self._live.stop()
        if started := self._started():
            self._console.print(self._table(started))

    def _started(self) -> list[Point]:
        return [point for point, counts in self._counts.items() if counts.tally.bits]

    def _render(self) -> Group:
        self._bar.update(self._task, completed=sum(map(self._plan.progress, self._counts.values())))
        return Group(self._table(self._started()[-max(self._console.height - 5, 1) :]), self._bar)

    def _table(self, points: Sequence[Point]) -> Table:
        table = Table("", box=box.SIMPLE_HEAD, padding=0, show_edge=False)
        coded = ("raw BER", "BLER") if self._plan.code else ()
        missed = ("missed_frames",) if self._plan.waveform.frame else ("missed_bits",) * self._plan.profile.blind
        level, title = ("ebn0_db", "Eb/N0") if self._plan.profile.ebn0_db else ("snr_db", "SNR")
        for heading in title, "bits", "errors", "BER [95% interval]", *coded, *["missed"] * len(missed):
            table.add_column(heading, justify="right")
        for point in points:
            counts = self._counts[point]
            row = row_of(self._plan, point, counts)
            cells = [point.algorithm, f"{row[level]:g}", f"{row['bits']:,}", f"{row['errors']:,}", _ber(row)]
            cells += [f"{row['raw_ber']:.1e}", f"{row['block_error_rate']:.1e}"] if coded else []
            cells += [f"{row[key]:,}" for key in missed]
            table.add_row(*cells, style=None if self._plan.is_finished(counts) else "italic dim")
        return table


def _ber(row: Row) -> str:
    if not row["errors"]:
        return f"< {row['ber_high']:.1e}"
    return f"{row['ber']:.2e} [{row['ber_low']:.1e}, {row['ber_high']:.1e}]"


def _line(row: Row) -> str:
    line = f"{row['algorithm']} at SNR {row['snr_db']:g} dB, Eb/N0 {row['ebn0_db']:g} dB: BER {_ber(row)}"
    line += f", {row['errors']} errors in {row['bits']} bits"
    if "blocks" in row:
        line += f", before decoding {row['raw_ber']:.2e}, {row['block_errors']} of {row['blocks']} blocks wrong"
    if "frames" in row:
        line += f", {row['missed_frames']} of {row['frames']} frames missed"
    if "missed_bits" in row:
        line += f", {row['missed_bits']} bits missed"
    return line
