"""The receiver's speed under fading, beside that of an earlier release on the same samples.

Usage: python -m benchmarks.fading_speed [SHARE OF THE USUAL LENGTH]
"""

import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import kalep
from benchmarks import fading, hf
from benchmarks.alignment import settled_ber
from benchmarks.measuring import one_core, race, table
from benchmarks.release import RELEASE, ROOT, environment_for, unpacked

_ROUNDS = 9


class Link(NamedTuple):
    keys: dict[str, Any]
    told: tuple[str, ...]  # the keys that the receiver is given
    bits: int


_FRAMED = fading.PATHS | fading.FRAME | {"modulation": "qpsk", "doppler_spread_hz": 2}
_FORMAT = (*fading.FRAME, "modulation", "code", "samples_per_symbol")
_UNCODED, _CODED = _FRAMED | {"code": "none", "snr_db": 18}, _FRAMED | {"code": "k7", "snr_db": 7}
_AT_THRESHOLD = _CODED | {"modulation": "qam16", "doppler_spread_hz": 5, "snr_db": 9.5}
_SPARSE = _UNCODED | {"probe": 31, "probe_every": 256, "doppler_spread_hz": 1, "phase_noise_deg": 1}
# Told so low a symbol rate, the library decides each frame on its own, so that no bit waits for a later frame.
_LINKS = {
    "QPSK, 2 Hz, 18 dB": Link(_UNCODED, _FORMAT, 960_000),
    "QPSK, 2 Hz, k7, 7 dB": Link(_CODED, _FORMAT, 480_000),
    "QPSK, 2 Hz, 18 dB, told 2400 Bd": Link(_UNCODED, (*_FORMAT, "symbol_rate"), 480_000),
    "QPSK, 2 Hz, k7, 7 dB, told 2400 Bd": Link(_CODED, (*_FORMAT, "symbol_rate"), 240_000),
    "MIL-STD-188-110, 2400 bit/s, 2 ms, 1 Hz": Link(hf.link_of(hf.TIMED_ROW), ("waveform", "sample_rate"), 240_000),
    "16-QAM, 5 Hz, k7, 9.5 dB": Link(_AT_THRESHOLD, _FORMAT, 240_000),
    "QPSK, 1 Hz, 18 dB, few probes, phase noise": Link(_SPARSE, _FORMAT, 240_000),
}


@contextlib.contextmanager
def _runner(tree: Path, told: dict[str, Any], source: Path) -> Iterator[Callable[[], tuple[np.ndarray, float]]]:
    """Each tree stays in a process of its own, so that the two can take quick turns."""
    script, result = Path(__file__).with_name("timed_receiver.py"), source.with_name("out.npy")
    command, pipe = [sys.executable, "-P", script, tree, json.dumps(told), source, result], subprocess.PIPE
    with subprocess.Popen(command, env=environment_for(tree), stdin=pipe, stdout=pipe, text=True) as process:
        if not process.stdout.readline():
            raise SystemExit(f"the receiver of {tree} failed")
        bits = np.load(result)

        def run() -> tuple[np.ndarray, float]:
            print(file=process.stdin, flush=True)
            return bits, float(process.stdout.readline())

        yield run


def _row(link: Link, share: float, release: Path, source: Path) -> list[str]:
    bits, profile = np.random.default_rng(0).integers(0, 2, round(link.bits * share)), kalep.Profile(**link.keys)
    np.save(source, samples := kalep.emulate(kalep.transmit(bits, profile), profile))
    symbols = len(samples) / (profile.samples_per_symbol or profile.sample_rate / profile.symbol_rate)
    told = {key: link.keys[key] for key in link.told} | {"threads": 1}
    with _runner(ROOT, told, source) as ours, _runner(release, told, source) as theirs:
        now, then = race(ours, theirs, rounds=_ROUNDS)
    cells = [
        f"{symbols / seconds / 1e6:.3f} ({settled_ber(bits, decided, np.array([1, -1]), may_rotate=False):.1e})"
        for decided, seconds in (now, then)
    ]
    return [*cells, f"{then[1] / now[1]:.2f}"]


def main(share: float = 1) -> None:
    with tempfile.TemporaryDirectory() as folder, one_core():
        release = unpacked(Path(folder))
        rows = ([name, *_row(link, share, release, Path(folder, "in.npy"))] for name, link in _LINKS.items())
        table("under fading, one core: Msym/s (BER)", ["", "this tree", RELEASE, "ratio"], rows)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
