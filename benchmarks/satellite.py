"""Draws the README's picture: a satellite's recording, and what the blind receiver makes of it.

python -m benchmarks.satellite picsat_9k6.wav
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.io import wavfile

import kalep
from kalep.reception import receiver_of

_FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "picsat.png"


def main(path: str) -> None:
    rate, audio = wavfile.read(path)
    audio = (audio / np.abs(audio).max()).astype(np.float32)
    keys = {"symbol_rate": 9600, "sample_rate": rate, "carrier_hz": 12000, "max_frequency_offset": 0.05}
    profile = kalep.Profile(channel="blind", framing="ax25", **keys)
    result, receiver = kalep.receive(audio, profile), receiver_of(profile, "ep")
    receiver.process(audio[: len(audio) // 2])
    seen = receiver.inspect()
    assert seen

    figure = Figure(figsize=(10, 2.9), layout="constrained")
    waterfall, before, after = figure.subplots(1, 3, width_ratios=(2.2, 1, 1))
    levels = 10 * np.log10(waterfall.specgram(audio, NFFT=512, Fs=rate)[0])
    waterfall.images[0].set_clim(*np.quantile(levels, [0.2, 0.999]))
    waterfall.set(
        title=f"PicSat: {len(result.frames)} frames pass their CRC", xlabel="time (s)", ylabel="frequency (Hz)"
    )
    for axes, values, title in (before, seen.before, "with clock and carrier"), (after, seen.after, "equalized"):
        values = values / np.sqrt(np.mean(np.abs(values) ** 2))
        axes.plot(values.real, values.imag, ".", markersize=2)
        axes.set(title=title, xlim=(-2, 2), ylim=(-2, 2), aspect="equal", xlabel="I")
    figure.savefig(_FIGURE, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1])
