"""A signal's symbol rate, carrier and modulation, from the spectral lines in its envelope and its powers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kalep_receiver.survey.constellation import Guess, guess_modulation, opening
from kalep_receiver.survey.lines import (
    SIGNIFICANT,
    Line,
    Pair,
    lines_by_piece,
    refined,
    strongest_lines,
    strongest_pair,
)
from kalep_receiver.survey.shape import level_between, middle_of_edges, rolloff_of
from kalep_receiver.survey.spectrum import Band, Narrow, weighted
from kalep_receiver.survey.strobes import matched_filtered, mixed_down, phase_of, strobed

_LEAST_SYMBOLS = 128
_RATES_TRIED = 8  # repeated data has lines of its own, and AX.25's flags have one at each eighth of the rate
_FAINT = 12.0  # a line that counts in the few bins of a burst that is known to be there
_RATES_OF_WIDTH = Band(0.3, 1.25)
_REAL_RATES_OF_WIDTH = Band(0.48, 1.08)  # an octave, and a little
_MOST_WANDER = 0.5  # of the symbol rate
_EVEN_ENVELOPE = 0.15  # the contrast below which offset symbols are MSK; OQPSK has 0.35 or more


class Symbols(NamedTuple):
    """One way to read a signal."""

    rate: float  # of an offset modulation, its bit rate
    carrier: float  # 0 for real symbols at baseband
    modulations: tuple[str, ...]  # the likeliest first
    wander: float  # how far the carrier strays to each side
    rolloff: float
    span: range  # the input samples in which it is clearest
    evidence: float  # grows with the number of symbols, and with how clean they are
    may_be_fsk: bool = False

    @property
    def is_offset(self) -> bool:
        return "oqpsk" in self.modulations

    @property
    def core(self) -> float:
        """The width that holds most of its power."""
        return self.rate * (0.6 if self.is_offset else 1)

    @property
    def band(self) -> Band:
        reach = self.core * (1 + self.rolloff) / 2 + self.wander
        return Band(self.carrier - reach, self.carrier + reach)


def find_symbols(narrow: Narrow, width: float) -> Iterator[Symbols]:
    """In a band of this width, which may be a real signal's around 0."""
    if len(narrow.samples) < 4 * _LEAST_SYMBOLS:
        return
    is_real, width = np.isrealobj(narrow.samples), width / narrow.scale
    rates = Band(*(share * width for share in (_REAL_RATES_OF_WIDTH if is_real else _RATES_OF_WIDTH)))
    whole = weighted(narrow.samples, 1.3 * width)  # only a band's edges carry the clock, so they are raised
    parts = [(slice(0, len(narrow.samples)), *whole, SIGNIFICANT)]
    if burst := _burst(whole[1]):
        parts.append((burst, *weighted(narrow.samples[burst], 1.3 * width), _FAINT))
    for part, flat, peaked, least in parts:
        for line in strongest_lines(np.abs(flat) ** 2, rates, _RATES_TRIED, least):
            span = _loud_part(peaked, line.span)
            if (span.stop - span.start) * line.frequency > _LEAST_SYMBOLS + 2:
                yield from _linear(narrow, flat[span], whole[1], line._replace(span=_within(part, span)))
        for each in () if is_real else (peaked, flat):  # the one for noise, the other for echoes
            if pair := strongest_pair(each**2, Band(-1.3 * width, 1.3 * width), 0.5 * width, least):
                yield from _offset(narrow, whole[1], pair._replace(span=_within(part, _loud_part(peaked, pair.span))))


def _burst(samples: np.ndarray) -> slice | None:
    """The loudest, if it is too short to shape the spectrum of the whole."""
    levels = ndimage.uniform_filter1d(np.abs(samples).astype(float) ** 2, 512)
    quiet, peak = np.median(levels), levels.argmax()
    edges = np.r_[0, np.flatnonzero(levels < 0.6 * quiet + 0.4 * levels[peak]), len(levels)]
    start, stop = int(edges[edges <= peak].max()), int(edges[edges > peak].min())
    return slice(start, stop) if levels[peak] > 1.6 * quiet and stop - start > 4 * _LEAST_SYMBOLS else None


def _within(part: slice, span: slice) -> slice:
    return slice(part.start + span.start, part.start + span.stop)


def _linear(narrow: Narrow, flat: np.ndarray, peaked: np.ndarray, line: Line) -> Iterator[Symbols]:
    (_, strength, span), rate = line, refined(np.abs(flat) ** 2, line.frequency)
    samples, is_real = narrow.samples[span], np.isrealobj(narrow.samples)
    if is_real and not _reaches_baseband(samples, rate):
        return
    carrier = 0.0 if is_real else middle_of_edges(flat, rate)
    if not is_real:  # again, since the band that was cut out may lack a part of one edge
        carrier += middle_of_edges(weighted(mixed_down(samples, carrier), 1.6 * rate)[0], rate)
    clock = phase_of(np.abs(flat) ** 2, rate)
    matched = matched_filtered(samples, carrier, rate)
    matched -= np.quantile(matched, [0.07, 0.93]).mean() if is_real else 0  # flags are seven eighths on one side
    guess = guess_modulation(strobed(matched, rate, clock))
    carrier += guess.offset * rate
    matched = matched_filtered(samples, carrier, rate) if abs(guess.offset) > 0.03 else matched
    at_strobes, between = (opening(strobed(matched, rate, clock + shift)) for shift in (0, 0.5))
    # At a wrong rate a steady envelope looks clean too, but no cleaner at the strobes than between them.
    quality = max(at_strobes, 0) ** 3 * np.clip((at_strobes - between) / 0.25, 0, 1)
    if strength < SIGNIFICANT and quality < 0.08:
        return
    evidence = len(samples) * rate * quality + np.log(strength)
    found = _in_input(narrow, peaked, rate, carrier, guess, rolloff_of(samples, carrier, rate), span, evidence)
    yield found._replace(may_be_fsk=not is_real and _is_steady(samples))


def _offset(narrow: Narrow, peaked: np.ndarray, pair: Pair) -> Iterator[Symbols]:
    """The square of OQPSK or MSK has a line half the bit rate to each side of twice the carrier. BPSK's has three."""
    span = pair.span
    samples, squared = narrow.samples[span], peaked[span] ** 2
    pair = pair._replace(low=refined(squared, pair.low), high=refined(squared, pair.high))
    rate, carrier = pair.high - pair.low, (pair.low + pair.high) / 4
    if len(samples) * rate < _LEAST_SYMBOLS + 2 or not _is_alone(pair, samples**2):
        return
    clock = phase_of(squared, pair.high) - phase_of(squared, pair.low)
    turned = strobed(matched_filtered(samples, carrier, rate / 2), rate, clock)
    turned = turned * (-1j) ** (np.arange(len(turned)) % 4)
    symbols = (turned * np.exp(-0.5j * np.unwrap(np.angle(ndimage.uniform_filter1d(turned**2, 512))))).real
    if pair.strength < SIGNIFICANT and opening(symbols) < 0.6:
        return
    # Between two equal neighbours, OQPSK's other rail stays high. MSK's envelope takes no notice.
    power = strobed(np.abs(samples) ** 2, rate, clock)[1:-1]
    contrast = -2 * np.mean((power / power.mean() - 1) * np.sign(symbols[:-2] * symbols[2:]))
    rolloff = rolloff_of(samples, carrier, rate / 2)
    smooth = ("msk", "gmsk") if level_between(samples, carrier, rate, 0.42, 0.55) > 0.09 else ("gmsk", "msk")
    guess = Guess((*smooth, "oqpsk") if contrast < _EVEN_ENVELOPE else ("oqpsk", *smooth), 0.0, 2, 0.5)
    # Read as BPSK beside its carrier, it has as many symbols, and should lose.
    evidence = 1.15 * len(symbols) * max(opening(symbols), 0) ** 3 + np.log(pair.strength)
    found = _in_input(narrow, peaked, rate, carrier, guess, rolloff, span, evidence)
    # Wider FSK passes for MSK at a higher rate, whose bits then come in long runs.
    yield found._replace(may_be_fsk=abs(np.mean(np.sign(symbols[:-2] * symbols[2:]))) > 0.3)


def _in_input(
    narrow: Narrow,
    peaked: np.ndarray,
    rate: float,
    carrier: float,
    guess: Guess,
    rolloff: float,
    span: slice,
    evidence: float,
) -> Symbols:
    track, scale = _track(peaked, rate, carrier, guess), narrow.scale
    return Symbols(
        rate * scale,
        (narrow.centre + track.centre * scale + 0.5) % 1 - 0.5,
        guess.modulations,
        track.width / 2 * scale,
        rolloff,
        range(narrow.first + round(span.start / scale), narrow.first + round(span.stop / scale)),
        float(evidence),
    )


def _track(samples: np.ndarray, rate: float, carrier: float, guess: Guess) -> Band:
    """The carrier's range over all the samples, as far as its line shows."""
    if guess.order not in (2, 4) or (guess.order == 4 and guess.line):
        return Band(carrier, carrier)
    raised, length = mixed_down(samples, carrier + guess.line * rate / 2) ** guess.order, round(64 * guess.order / rate)
    reach = guess.order * rate * (_MOST_WANDER if guess.order == 2 and not guess.line else 0.12)
    frequencies, strengths = lines_by_piece(raised, min(length, len(raised)), Band(-reach, reach))
    # A line counts if the next piece has it too.
    is_line = (strengths[1:] > 16) & (strengths[:-1] > 16) & (np.abs(np.diff(frequencies)) < 0.07 * rate)
    offsets = np.r_[0, frequencies[1:][is_line], frequencies[:-1][is_line]] / guess.order
    is_steady = np.ptp(offsets) < 0.005 * rate
    return Band(carrier, carrier) if is_steady else Band(carrier + offsets.min(), carrier + offsets.max())


def _is_steady(samples: np.ndarray) -> bool:
    """Filtered PSK has a less even envelope."""
    return opening(samples) > 0.9


def _loud_part(samples: np.ndarray, span: slice) -> slice:
    """Without the silence before and after."""
    levels = ndimage.uniform_filter1d(np.abs(samples[span]).astype(float) ** 2, 256)
    loud = np.flatnonzero(levels >= 0.4 * np.quantile(levels, 0.9))
    return slice(span.start + int(loud[0]), span.start + int(loud[-1]) + 1) if len(loud) else span


def _reaches_baseband(samples: np.ndarray, rate: float) -> bool:
    """The square of a signal on a carrier has a line too, at twice that carrier."""
    return level_between(samples - samples.mean(), 0, rate, 0.35, 0.6) < 2


def _is_alone(pair: Pair, squared: np.ndarray) -> bool:
    """Otherwise its stronger line is BPSK's, with a weaker one to each side."""
    places = pair.low + (pair.high - pair.low) * np.arange(-1, 3)
    below, low, high, above = (abs(mixed_down(squared, place).sum()) for place in places)
    stronger, weaker, third = (low, high, below) if low > high else (high, low, above)
    return bool(stronger < 1.7 * weaker or (stronger < 6 * weaker and third < 0.3 * weaker))
