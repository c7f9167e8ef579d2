"""A recording's spectrum and waterfall, drawn with matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np

from kalep_receiver.survey.overview import BINS, Overview


def draw(path: Path, overview: Overview, summary: dict[str, Any]) -> None:
    from matplotlib.figure import Figure

    rate_hz, first = summary["sample_rate"], BINS // 2 * overview.is_real
    frequencies = (np.arange(first, BINS) / BINS - 0.5) * rate_hz
    power = overview.waterfall[:, first:] * (1 + overview.is_real) / rate_hz + 1e-30
    figure = Figure(figsize=(8, 6.5), layout="constrained")
    spectrum, waterfall = figure.subplots(2, sharex=True, height_ratios=(1, 2))

    spectrum.plot(frequencies, 10 * np.log10(power.mean(axis=0)), linewidth=1)
    if summary["band_hz"]:
        spectrum.axvspan(*summary["band_hz"], alpha=0.12)
    if summary["carrier_hz"] is not None:
        spectrum.axvline(summary["carrier_hz"], color="black", linestyle=":")
    spectrum.set_title(Path(summary["file"]).name, parse_math=False)
    spectrum.set_ylabel("dBFS/Hz")
    spectrum.grid(alpha=0.3)

    levels = 10 * np.log10(power)
    extent = frequencies[0], frequencies[-1], len(levels) * overview.row_samples / rate_hz, 0
    lowest = max(np.quantile(levels, 0.05), levels.max() - 70)
    image = waterfall.imshow(levels, aspect="auto", extent=extent, vmin=lowest)
    waterfall.set(xlabel="frequency (Hz)", ylabel="time (s)")
    figure.colorbar(image, ax=waterfall, label="dBFS/Hz")
    figure.savefig(path, dpi=110)
