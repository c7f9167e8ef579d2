"""What a signal's symbols, read with no equalizer, show of its modulation. Frequencies are in cycles a symbol."""

from typing import NamedTuple

import numpy as np
from scipy import fft

_PIECES = (64, 256, 1024, 4096)  # symbols: short ones for a carrier that drifts, and long ones for a weak line
_CHANCE = 14.0  # noise passes for a line once in e to this power
_SHORT = 64


class CarrierLine(NamedTuple):
    """M-PSK to the power of M is a tone at M times the carrier."""

    offset: float
    coherence: float  # the line's share of the power


class Guess(NamedTuple):
    modulations: tuple[str, ...]  # the likeliest first
    offset: float = 0.0
    order: int | None = None  # the power that showed a line
    line: float = 0.0  # where that lies when the offset is 0


def carrier_line(symbols: np.ndarray, order: int, reach: float, at: float = 0.0) -> CarrierLine | None:
    """One that most of the symbols show, and so not only a preamble."""
    raised = np.abs(symbols) ** 2 * np.exp(1j * (order * np.angle(symbols) - 2 * np.pi * at * np.arange(len(symbols))))
    best = None
    for length in sorted({min(length, len(symbols)) for length in _PIECES}):
        frequencies, strengths = _peaks(raised, length, order * reach)
        by_chance = np.log(4 * order * reach * length + 1)
        excess = float(np.quantile(strengths, 0.4, method="lower")) - by_chance
        if excess > 1 + _CHANCE / np.sqrt(len(strengths)) and (not best or excess / length > 0.7 * best.coherence):
            best = CarrierLine(float(np.median(frequencies)) / order, max(excess / length, best[1] if best else 0))
    return best


def _peaks(values: np.ndarray, length: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """In each piece of this length, the strongest frequency, and its power over the mean of all frequencies."""
    rows, size = values[: len(values) // length * length].reshape(-1, length), fft.next_fast_len(4 * length)
    bins = np.arange(-int(reach * size), int(reach * size) + 1)
    power = np.abs(fft.fft(rows, size)[:, bins]) ** 2
    return bins[power.argmax(axis=1)] / size, power.max(axis=1) / (np.sum(np.abs(rows) ** 2, axis=1) + 1e-30)


def opening(symbols: np.ndarray) -> float:
    """How alike their sizes are: 1 for clean PSK, about 0.7 for clean QAM, and 0 for noise or a wrong clock."""
    gaussian, power = 3 if np.isrealobj(symbols) else 2, np.abs(symbols[: len(symbols) // _SHORT * _SHORT]) ** 2
    pieces = power.reshape(-1, _SHORT)
    kurtosis = np.mean(pieces**2, axis=1) / (pieces.mean(axis=1) ** 2 + 1e-30)
    return float(np.mean((gaussian - kurtosis).clip(-0.3)) / (gaussian - 1))


def guess_modulation(symbols: np.ndarray) -> Guess:
    """Noise and echoes make PSK look like QAM, but never QAM like clean PSK."""
    evenness = opening(symbols)
    if np.isrealobj(symbols):
        return Guess(("bpsk",) if evenness > 0.75 else ("bpsk", "pam4"))
    if (line := carrier_line(symbols, 2, 0.2)) and line.coherence > 0.05:
        return Guess(("bpsk",) if evenness > 0.5 else ("bpsk", "pam4"), line.offset, 2)
    plain, turned = (carrier_line(symbols, 4, 1 / 16, at) for at in (0, 0.5))
    if turned and not (plain and plain.coherence > turned.coherence):
        return Guess(("pi4-dqpsk",), turned.offset, 4, 0.5)
    if plain:
        # Of two signals with the same spread of sizes, QPSK has the far stronger line.
        is_psk = plain.coherence > 0.75 * evenness**4
        rest = ("qpsk", "qam16", "qam64") if is_psk else ("qam16", "qam64", "qpsk")
        return Guess(("qpsk",) if evenness > 0.75 else rest, plain.offset, 4)
    if line := carrier_line(symbols, 8, 0.06):
        return Guess(("psk8",), line.offset, 8)
    return Guess(("psk8", "qpsk") if evenness > 0.75 else ("qpsk", "psk8", "qam16", "bpsk"))
