"""The whole receiver on one core, under a real radio's flaws, beside liquid-dsp and GNU Radio.

Usage: python -m benchmarks.receiver [SYMBOLS]
"""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

import kalep
from benchmarks import liquid
from benchmarks.alignment import nearest_bits, settled_ber
from benchmarks.measuring import gnuradio, one_core, race, table, timed
from tests import radios

_SYMBOLS, _ROUNDS, _CHUNK_SAMPLES = 4_000_000, 2, 1 << 19
_TRIED_SYMBOLS = 400_000  # on which a peer's settings are chosen
_SNRS_DB = {"qpsk": 11, "qam16": 18}
_FRAME = {"preamble": 256, "frame_data": 2400}
_KINDS = {"framed": _FRAME, "blind": {"channel": "blind"}}
_RECEIVERS = tuple(itertools.product(_KINDS, ("ep", "beam")))


def _only(*flaws: str) -> dict[str, float]:
    return {flaw: radios.CHEAP_RADIO[flaw] for flaw in flaws}


_FLAWS = {
    "clean": {},
    "phase noise, 0.3 degrees": _only("phase_noise_deg"),
    "drift": _only("drift"),
    "clock, 30 ppm": _only("clock_ppm"),
    "I/Q imbalance": _only("iq_gain", "iq_skew_deg"),
    "DC, -20 dB": _only("dc_db"),
    "cheap radio": radios.CHEAP_RADIO,
    "phase noise, 1 degree": {"phase_noise_deg": 1},
}
_SYMTRACK_SETTINGS = (0.05, True), (0.15, True), (0.4, True), (0.9, True), (0.15, False), (0.9, False)
_CHAIN_GAINS = (0.001, 3e-4, 0.01), (0.003, 3e-4, 0.02), (0.003, 1e-3, 0.01), (0.001, 1e-4, 0.005)
_KNOWN_STEPS_DB = np.array([0.5, 0, -0.5, -1, -2, -3])

Run = Callable[[], tuple[np.ndarray, float]]  # gives the bits and the seconds


class Cell(NamedTuple):
    rate: float  # in Msym/s, known symbols included
    ber: float

    def __str__(self) -> str:
        return f"{self.rate:.2f} ({self.ber:.1e})"


def _received(samples: np.ndarray, receiver: kalep.Receiver) -> np.ndarray:
    chunks = np.split(samples, range(_CHUNK_SAMPLES, len(samples), _CHUNK_SAMPLES))
    return np.concatenate([*(receiver.process(chunk).bits for chunk in chunks), receiver.flush().bits])


def _kalep(samples: np.ndarray, modulation: str, kind: str, algorithm: str) -> Run:
    keys = {"modulation": modulation, "samples_per_symbol": 2, "algorithm": algorithm, "threads": 1}
    receiver = kalep.Receiver(kalep.Profile(**keys, **_KINDS[kind]))
    _received(samples[: len(samples) // 20], receiver)  # loads the kernels
    return timed(lambda: _received(samples, receiver))


def _symtrack(samples: np.ndarray, modulation: str, settings: tuple[float, bool]) -> Run:
    def run() -> tuple[np.ndarray, float]:
        symbols, seconds = liquid.symtrack(samples, modulation, radios.ROLLOFF, *settings)
        size = np.sqrt(np.mean(np.abs(symbols[len(symbols) // 10 :]) ** 2))
        return nearest_bits(symbols / size, radios.POINTS[modulation]), seconds

    return run


def _chain(samples: np.ndarray, modulation: str, gains: tuple[float, ...]) -> Run:
    return gnuradio("cma_chain", samples=samples, gains=np.array(gains), modulation=modulation)


def _at_its_best(
    peer: Callable[..., Run], settings: Iterable[tuple], bits: np.ndarray, samples: np.ndarray, modulation: str
) -> Run:
    some_bits, some_samples = bits[: _TRIED_SYMBOLS * radios.bits_per_symbol(modulation)], samples[: 2 * _TRIED_SYMBOLS]

    def ber(each: tuple) -> float:
        return settled_ber(some_bits, peer(some_samples, modulation, each)()[0], radios.POINTS[modulation])

    return peer(samples, modulation, min(settings, key=ber))


def _cells(bits: np.ndarray, samples: dict[str, np.ndarray], modulation: str) -> dict[str, Cell]:
    runs = {f"{kind}, {name}": _kalep(samples[kind], modulation, kind, name) for kind, name in _RECEIVERS}
    runs["symtrack"] = _at_its_best(_symtrack, _SYMTRACK_SETTINGS, bits, samples["blind"], modulation)
    runs["GNU Radio"] = _at_its_best(_chain, _CHAIN_GAINS, bits, samples["blind"], modulation)
    cells = {}
    for name, (decided, seconds) in zip(runs, race(*runs.values(), rounds=_ROUNDS), strict=True):
        is_framed = name.startswith("framed")
        ber = settled_ber(bits, decided, radios.POINTS[modulation], may_rotate=not is_framed)
        cells[name] = Cell(len(samples["framed" if is_framed else "blind"]) / 2 / seconds / 1e6, ber)
    return cells


def _rows(bits: np.ndarray, modulation: str, results: dict[str, dict[str, Cell]]) -> Iterator[list[object]]:
    """It fills in the `results`, by flaw."""
    sent = {"framed": radios.framed(bits, modulation, **_FRAME), "blind": radios.unframed(bits, modulation)}
    for name, flaws in _FLAWS.items():
        samples = {kind: radios.heard(each, _SNRS_DB[modulation], **flaws) for kind, each in sent.items()}
        cells = results[name] = _cells(bits, samples, modulation)
        yield [name, *cells.values(), *(f"{cells[f'{k}, beam'].rate / cells['symtrack'].rate:.2f}" for k in _KINDS)]


def _known_bers(bits: np.ndarray, modulation: str) -> list[float]:
    """Of `beam` on the true taps with no flaw, at each step from the table's SNR."""
    taps, symbols, bers = radios.unit_taps(), radios.symbols_of(bits, modulation), []
    clean = np.convolve(symbols, taps)[: len(symbols)]
    for snr_db in _SNRS_DB[modulation] + _KNOWN_STEPS_DB:
        samples, noise_var = radios.with_noise(clean, snr_db), 10 ** (-snr_db / 10)
        llr = kalep.equalize(samples, kalep.Channel(taps), noise_var, modulation, "beam", threads=1)
        bers.append(max(np.count_nonzero((llr < 0) != bits), 0.5) / len(bits))
    return bers


def _loss(ber: float, known_bers: list[float]) -> str:
    if not known_bers[0] <= ber <= known_bers[-1]:
        return f"over {-_KNOWN_STEPS_DB[-1]:g}" if ber > known_bers[-1] else f"under {-_KNOWN_STEPS_DB[0]:g}"
    return f"{np.interp(np.log(ber), np.log(known_bers), -_KNOWN_STEPS_DB):.2f}"


def main(symbols: float = _SYMBOLS) -> None:
    count, losses = round(symbols / _FRAME["frame_data"]) * _FRAME["frame_data"], []
    header = ["", *map(", ".join, _RECEIVERS), "symtrack", "GNU Radio", *(f"{k} beam / symtrack" for k in _KINDS)]
    with one_core():
        for modulation, snr_db in _SNRS_DB.items():
            bits, results = radios.prbs(23, count * radios.bits_per_symbol(modulation)), {}
            table(f"{modulation} with one echo at {snr_db} dB: Msym/s (BER)", header, _rows(bits, modulation, results))
            known = _known_bers(bits, modulation)
            losses.append([modulation, *(_loss(results["cheap radio"][f"{k}, beam"].ber, known) for k in _KINDS)])
    table("the cheap radio with beam: loss in dB against a known channel with no flaw", ["", *_KINDS], losses)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
