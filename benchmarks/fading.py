"""The estimating receiver beside one that is told the true channel, on two Watterson paths, by `kalep sweep`."""

import functools
import itertools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.measuring import sweep, table

_FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "watterson.png"
_SYMBOLS = 122_880
PATHS = {"symbol_rate": 2400, "samples_per_symbol": 2, "path_delays_s": "0,0.002", "fading": "watterson"}
FRAME = {"preamble": 128, "frame_data": 6144, "probe": 16, "probe_every": 32}
_SPREADS_HZ = (0.5, 2, 5)
# The bits of a symbol, and the SNR around which the BER passes 1e-3 without a code and with one.
_MODULATIONS = {"qpsk": (2, 17, 7), "psk8": (3, 22, 11), "qam16": (4, 24, 13), "qam64": (6, 30, 17)}

Curve = tuple[np.ndarray, np.ndarray]


def _curve(keys: dict[str, object], told: bool) -> Curve:
    points = sweep(**PATHS, **FRAME, **keys, told=told, threads=1, min_errors=1e9)
    levels, bers = np.array(sorted((point["snr_db"], point["ber"]) for point in points)).T
    return levels, bers


def _snr_at_1e_3(curve: Curve) -> float:
    levels, exponents = curve[0], np.log10(curve[1].clip(1e-6))
    above = np.flatnonzero(exponents > -3)
    if not len(above) or above[-1] == len(levels) - 1:
        return np.nan
    return float(np.interp(3, -exponents[above[-1] :][:2], levels[above[-1] :][:2]))


def _draw(curves: dict[tuple[str, float, str], list[Curve]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = dict(zip(itertools.product(("none", "k7"), _SPREADS_HZ), figure.subplots(2, 3).flat, strict=True))
    for (code, spread, modulation), pair in curves.items():
        axes, colour = panels[code, spread], f"C{list(_MODULATIONS).index(modulation)}"
        for (levels, bers), style, label in zip(pair, ("o-", "--"), (modulation, None), strict=True):
            axes.semilogy(levels, np.where(bers > 0, bers, np.nan), style, color=colour, label=label, markersize=4)
        axes.set(title=f"{spread} Hz, code {code}", xlabel="SNR, dB", ylabel="BER", ylim=(1e-6, 0.2))
        axes.grid(visible=True, alpha=0.3)
    figure.axes[0].legend(title="dashed: told")
    figure.savefig(_FIGURE, dpi=80)


def main() -> None:
    curves, rows = {}, []
    for code, (modulation, (bits, *middles)), spread in itertools.product(
        ("none", "k7"), _MODULATIONS.items(), _SPREADS_HZ
    ):
        levels = middles[1] + np.arange(-4.5, 1, 1.5) if code == "k7" else middles[0] + np.arange(-3, 4, 3)
        keys = {"modulation": modulation, "code": code, "doppler_spread_hz": spread}
        keys |= {"snr_db": f"{','.join(map(str, levels))},40", "max_bits": _SYMBOLS * bits // (1 + (code == "k7"))}
        with ThreadPoolExecutor() as pool:
            pair = list(pool.map(functools.partial(_curve, keys), (False, True)))
        curves[code, spread, modulation] = pair
        estimated, told = map(_snr_at_1e_3, pair)
        floors = [f"{bers[-1]:.1e}" for _, bers in pair]
        rows.append([modulation, code, f"{spread}", f"{told:.1f}", f"{estimated - told:.2f}", *floors])
    header = ["", "code", "spread, Hz", "SNR for 1e-3, told", "loss, dB", "BER at 40 dB", "told"]
    table("two paths, 2 ms apart", header, rows)
    _draw(curves)
