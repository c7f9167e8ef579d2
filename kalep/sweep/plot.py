"""BER curves, drawn with matplotlib."""

import io
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from kalep.sweep import files
from kalep.sweep.extras import require
from kalep.sweep.rows import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Curves = Mapping[str, Sequence[Row]]

_SUFFIXES = (".png", ".svg", ".pdf")
_LEVEL_LABELS = {"snr_db": "SNR (dB)", "ebn0_db": "Eb/N0 (dB)"}
# Open markers of different shapes keep curves apart where they coincide, and in print.
_MARKERS = "osD^xP*"


def check_plot(path: Path) -> None:
    files.check_target(path, _SUFFIXES, "--plot")
    require("matplotlib", "plot", "--plot")


def by_algorithm(rows: Iterable[Row]) -> Curves:
    curves: dict[str, list[Row]] = {}
    for row in rows:
        curves.setdefault(row["algorithm"], []).append(row)
    return curves


def draw_curves(curves: Curves, title: str, level: str = "snr_db") -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=_LEVEL_LABELS[level], ylabel="BER, with 95% interval", yscale="log")
    axes.grid(which="major", alpha=0.4)
    axes.grid(which="minor", alpha=0.12)
    for (label, rows), marker in zip(curves.items(), itertools.cycle(_MARKERS), strict=False):
        _draw_curve(axes, sorted(rows, key=lambda row: row[level]), level, label, marker)
    if any(not row["errors"] for rows in curves.values() for row in rows):
        axes.plot([], [], "v", color="gray", label="no errors: upper bound")
    axes.legend()
    return figure


def _draw_curve(axes: "Axes", rows: Sequence[Row], level: str, label: str, marker: str) -> None:
    from matplotlib.collections import LineCollection

    measured = [row for row in rows if row["errors"]]
    clean = [row for row in rows if not row["errors"]]
    levels, ber, low, high = ([row[key] for row in measured] for key in (level, "ber", "ber_low", "ber_high"))
    (line,) = axes.plot(levels, ber, marker=marker, markersize=5, fillstyle="none", label=label)
    # A lone burst's interval reaches down for decades, which should not set the scale.
    bars = [[(x, bottom), (x, top)] for x, bottom, top in zip(levels, low, high, strict=True)]
    axes.add_collection(LineCollection(bars, colors=line.get_color(), linewidths=1), autolim=False)
    axes.plot([row[level] for row in clean], [row["ber_high"] for row in clean], "v", color=line.get_color())


def save_figure(figure: "Figure", path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix.lower()[1:], dpi=110)
    files.replace(path, image.getvalue())
