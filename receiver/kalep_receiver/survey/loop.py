"""Reads a short message that is sent in a loop.

Some channel turns symbols of almost any rate into a given comb, so a receiver's lock proves nothing. Only the true
symbols give it through the bare pulse. Frequencies are counted in the comb's lines.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft

from kalep_receiver.survey.comb import Comb
from kalep_receiver.survey.symbols import Symbols

_LEAST_SYMBOLS, _MOST_SYMBOLS = 16, 600  # of a period; fewer fit anything, and more take too long
_COUNTS_TRIED, _REFINED = 4, 3
_ROLLOFFS = (0.2, 0.35, 0.5, 0.75, 1.0)
_LEAST_MERIT = 1.5
_SYMBOLS_DECIDED = 20_000  # over all the centres and clocks of one search
_GAUSSIAN_WIDTH = 0.55  # in symbols, of the bell that is nearest to the main pulse of MSK and GMSK


class _Alphabet(NamedTuple):
    modulations: tuple[str, ...]
    bits: int
    order: int  # the power that shows a line
    levels: int = 0  # of each rail, unless it is PSK
    turn: float = 0.0  # in cycles a symbol


_LINEAR = (
    _Alphabet(("bpsk",), 1, 2),
    _Alphabet(("pam4",), 2, 2, levels=4),
    _Alphabet(("qpsk",), 2, 4),
    _Alphabet(("pi4-dqpsk",), 2, 4, turn=1 / 8),
    _Alphabet(("psk8",), 3, 8),
    _Alphabet(("qam16",), 4, 4, levels=4),
    _Alphabet(("qam64",), 6, 4, levels=8),
)
_SMOOTH = _Alphabet(("gmsk", "msk", "oqpsk"), 1, 2, turn=1 / 4)
_STAGGERED = _Alphabet(("oqpsk", "msk", "gmsk"), 1, 2, turn=1 / 4)


class _Fit(NamedTuple):
    merit: float  # in bits a symbol: the SNR of the fit, less what its symbols could fit by chance
    alphabet: _Alphabet
    symbols: int  # of a period
    rolloff: float
    carrier: float
    clock: float


def read_loop(comb: Comb, readings: list[Symbols]) -> Symbols | None:
    """None if no symbols fit. The rates of offset modulations are taken from the readings at hand."""
    low, high = comb.edges
    centres, clocks = np.linspace(-0.2, 0.2, 41), np.arange(16) / 16
    fits = [
        _fit(comb.lines, alphabet, count, 0.35, (low + high) / 2 + count * centres, clocks)
        for alphabet, count in _candidates(comb, readings)
        if _LEAST_SYMBOLS <= count <= _MOST_SYMBOLS
    ]
    fits = sorted(fits, key=lambda each: -each.merit)[:_REFINED]
    fits = [
        _fit(comb.lines, fit.alphabet, fit.symbols, rolloff, np.array([fit.carrier]), fit.clock + (clocks - 0.5) / 8)
        for fit, rolloff in product(fits, _ROLLOFFS)
    ]
    best = max(fits, key=lambda each: each.merit, default=None)
    if best is None or best.merit < _LEAST_MERIT:
        return None
    rate, carrier = best.symbols * comb.spacing, comb.lowest + best.carrier * comb.spacing
    modulations, rolloff = best.alphabet.modulations, best.rolloff
    if best.alphabet is _SMOOTH:  # the bell does not tell MSK from GMSK
        alike = (each for each in readings if each.modulations[0] == "msk" and abs(each.rate - rate) < comb.spacing / 2)
        modulations, rolloff = next((each.modulations for each in alike), modulations), 1.0
    return Symbols(rate, carrier, modulations, 0.0, rolloff, comb.span, len(comb.span) * rate)


def _candidates(comb: Comb, readings: list[Symbols]) -> Iterator[tuple[_Alphabet, int]]:
    """Lines that lie a symbol rate apart carry the same value, so all such pairs agree in phase."""
    low, high = comb.edges
    lines = comb.lines / np.sqrt(np.abs(comb.lines) + 1e-30)  # the weak ones at the edges count too

    def agreement(count: int) -> float:
        pairs = lines[count:] * lines[:-count].conj()
        return float(abs(pairs.sum()) / (np.linalg.norm(pairs) + 1e-30))

    counts = range(max((high - low) // 2, 1), min(round(1.25 * (high - low)), 2 * _MOST_SYMBOLS))
    yield from product(_LINEAR, sorted(counts, key=agreement, reverse=True)[:_COUNTS_TRIED])
    offset_counts = dict.fromkeys(round(each.rate / comb.spacing) for each in readings if each.is_offset)
    yield from product((_SMOOTH, _STAGGERED), list(offset_counts)[: 2 * _COUNTS_TRIED])


def _fit(
    lines: np.ndarray, alphabet: _Alphabet, count: int, rolloff: float, centres: np.ndarray, clocks: np.ndarray
) -> _Fit:
    """Decides the symbols for each of these centres and clocks, and compares the comb that they would make."""
    lines = np.pad(lines, (0, -len(lines) % count))
    numbers, times = np.arange(len(lines)), np.arange(count)
    reach = max(np.ptp(centres) / len(centres), 1 / alphabet.order) * 0.55
    centre, clock = (each.reshape(-1, 1) for each in np.meshgrid(centres, clocks))
    pulses = _pulse(alphabet, (numbers - centres[:, None]) / count, rolloff)
    pulses = (np.exp(-2j * np.pi * np.outer(clocks, numbers) / count)[:, None] * pulses).reshape(len(centre), -1)
    strobes = fft.ifft((lines * pulses.conj()).reshape(len(pulses), -1, count).sum(axis=1))
    strobes /= np.sqrt(np.mean(np.abs(strobes) ** 2, axis=1, keepdims=True)) + 1e-30

    # Raised to their order, the symbols have a line on the comb. It gives the exact carrier and the phase.
    steps = int(reach * alphabet.order)
    bins = np.round((centre + alphabet.turn * count) * alphabet.order).astype(int) + np.arange(-steps, steps + 1)
    raised = fft.fft(np.abs(strobes) ** 2 * (strobes / (np.abs(strobes) + 1e-30)) ** alphabet.order)
    raised = np.take_along_axis(raised, bins % count, axis=1)
    rows = np.argsort(-np.abs(raised).max(axis=1))[: _SYMBOLS_DECIDED // count]
    peaks = np.abs(raised[rows]).argmax(axis=1)
    turns, line = bins[rows, peaks] / alphabet.order, raised[rows, peaks]
    rotation = np.exp(2j * np.pi * np.outer(turns, times) / count)
    is_square = alphabet.levels and alphabet.order == 4  # its corners lie between the axes
    gain = np.exp(1j * np.angle(-line if is_square else line) / alphabet.order)[:, None]
    symbols = strobes[rows] * rotation.conj()
    for _ in range(3 if alphabet.levels else 1):
        decided = _nearest(alphabet, symbols / gain)
        gain = np.sum(symbols * decided.conj(), axis=1, keepdims=True) + 1e-30
        gain /= np.sum(np.abs(decided) ** 2, axis=1, keepdims=True)

    made = pulses[rows] * fft.fft(decided * rotation)[:, numbers % count]
    explained = np.abs(made.conj() @ lines) ** 2 / (np.sum(np.abs(made) ** 2, axis=1) + 1e-30)
    best = explained.argmax()
    misfit = max(1 - explained[best] / np.sum(np.abs(lines) ** 2), 1e-4)
    carrier = float(turns[best] - alphabet.turn * count)
    return _Fit(-np.log2(misfit) - alphabet.bits, alphabet, count, rolloff, carrier, float(clock[rows[best], 0]))


def _pulse(alphabet: _Alphabet, offsets: np.ndarray, rolloff: float) -> np.ndarray:
    """Its spectrum, at these offsets from the carrier in symbol rates."""
    if alphabet is _SMOOTH:
        return np.exp(-2 * (np.pi * _GAUSSIAN_WIDTH * offsets) ** 2)
    offsets = np.abs(offsets) * (2 if alphabet is _STAGGERED else 1)
    return np.cos(np.pi / 2 * ((offsets - 0.5) / rolloff + 0.5).clip(0, 1))


def _nearest(alphabet: _Alphabet, symbols: np.ndarray) -> np.ndarray:
    """Of an alphabet with unit power."""
    if not alphabet.levels:
        step = 2 * np.pi / alphabet.order
        return np.exp(1j * step * np.round(np.angle(symbols) / step))
    rails, top = alphabet.order // 2, alphabet.levels - 1
    unit = np.sqrt(3 / (rails * (alphabet.levels**2 - 1)))
    real, imaginary = ((2 * np.floor(rail / unit / 2) + 1).clip(-top, top) for rail in (symbols.real, symbols.imag))
    return unit * (real + 1j * imaginary * (rails - 1))
