"""What a receiver hands on."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

PATH_STEP = 240

# A frame's verdict goes by the number of errors that its LLRs predict.
_DOUBTFUL_ERRORS, _BAD_ERRORS = 0.05, 1.0


def expected_errors(llr: np.ndarray) -> float:
    """How many of these bits the LLRs themselves hold to be wrong."""
    return float(expected_errors_by_row(llr[None])[0])


def expected_errors_by_row(llr: np.ndarray) -> np.ndarray:
    odds = np.abs(llr)
    np.exp(np.negative(np.minimum(odds, 60, out=odds), out=odds), out=odds)
    return np.divide(odds, odds + 1, out=odds).sum(axis=1)


class Measurement(NamedTuple):
    """What a frame shows of its link."""

    first_sample: int  # where the strongest path has the peak of its first symbol
    snr_db: float
    frequency_offset: float  # in cycles a symbol
    taps: np.ndarray  # behind the matched filter, in the middle of the frame
    taps_per_symbol: int


@dataclass(frozen=True)
class Quality:
    """A signal as a bench instrument reads it. `docs/quality.md` defines the figures, and says when one is None."""

    evm_percent: float
    evm_peak_percent: float
    mer_db: float
    evm_reference: str  # pattern, decoder or decisions
    evm_symbols: int  # that were measured
    iq_gain_db: float | None
    iq_skew_deg: float | None
    iq_offset_db: float | None
    frequency_offset: float | None  # in cycles a symbol
    clock_offset_ppm: float | None


def quality_keys(quality: Quality | None) -> dict[str, Any]:
    """For a report or a frame record, each of which has a frequency offset of its own."""
    keys = (field.name for field in fields(Quality) if field.name != "frequency_offset")
    figures = {key: quality and getattr(quality, key) for key in keys}
    return {key: float(f"{value:.5g}") if isinstance(value, float) else value for key, value in figures.items()}


@dataclass(frozen=True)
class FrameRecord:
    """What the receiver saw of one frame. `docs/report.md` describes it."""

    number: int
    first_bit: int
    bits: int
    verdict: str
    estimated_ber: float
    first_sample: int
    snr_db: float
    frequency_offset: float
    taps: tuple[complex, ...]
    taps_per_symbol: int
    version: int = 1
    quality: Quality | None = None  # if some of its symbols were measured

    @classmethod
    def of(cls, number: int, first_bit: int, bits: int, errors: float, seen: Measurement, missing: int = 0) -> Self:
        """`errors` are expected among the bits that came. The input ended before the `missing` ones."""
        errors += missing / 2
        verdict = "cut" if missing else "good" if errors < _DOUBTFUL_ERRORS else "doubtful"
        verdict = "bad" if verdict != "cut" and errors > _BAD_ERRORS else verdict
        first_sample, snr_db, frequency, taps, spacing = seen
        measured = first_sample, snr_db, frequency, tuple(taps.tolist()), spacing
        return cls(number, first_bit, bits, verdict, errors / bits, *measured)

    def as_dict(self) -> dict[str, Any]:
        """Ready for JSON: the taps are a list of I values and a list of Q values."""
        parts = [tap.real for tap in self.taps], [tap.imag for tap in self.taps]
        taps = [[float(f"{x:.6g}") for x in part] for part in parts]
        own = {key: value for key, value in vars(self).items() if key != "quality"}
        return {"version": self.version} | own | {"taps": taps} | quality_keys(self.quality)


class Place(NamedTuple):
    """Where some bits of a continuous signal lie."""

    first_sample: int  # of the first frame that was received of their transmission
    offset: int  # in information bits from there
    is_first: bool  # they begin a message
    has_start: bool  # which was heard from its start
    is_last: bool
    has_end: bool  # at its end word
    torn_from: int = 2**62  # the offset from which the decoder lacks some coded bits, as things stand


class Decisions(NamedTuple):
    """Consecutive information bits. On a coded link they are whole blocks."""

    first_bit: int  # counted from the start of the stream
    llr: np.ndarray
    raw: np.ndarray | None = None  # on a coded link, the sent bits' LLRs before any decoding
    missing: int = 0  # bits that would complete the last frame, had the stream gone on
    frames: tuple[FrameRecord, ...] = ()
    place: Place | None = None

    def filled(self) -> "Decisions":
        """Frames keep their size in the output, so that a reader can tell them apart."""
        return self._replace(llr=np.pad(self.llr, (0, self.missing)), missing=0) if self.missing else self

    def split(self, bits: int) -> tuple["Decisions", "Decisions"]:
        bits = min(int(bits), len(self.llr))
        head = tail = self.raw
        if self.raw is not None:
            head, tail = np.split(self.raw, [bits * len(self.raw) // max(len(self.llr), 1)])
        return Decisions(self.first_bit, self.llr[:bits], head), Decisions(self.first_bit + bits, self.llr[bits:], tail)

    def intact(self, has_ended: bool) -> "Decisions":
        """Without the bits that were decoded from only a part of their code, the rest lying outside the input."""
        if (place := self.place) is None:
            return self
        stop = max(place.torn_from - place.offset, 0) if has_ended and not place.has_end else len(self.llr)
        return self.split(stop)[0].split(max(-place.offset, 0))[1]._replace(place=place)


class Conditioning(NamedTuple):
    """What was taken out of the samples."""

    dc: bool
    tones: tuple[float, ...]  # in cycles a symbol
    pulses: int  # since the start
    coloured_noise: bool


class Inspection(NamedTuple):
    """A look at the latest samples, by the receiver's own decisions."""

    snr_db: float
    taps: np.ndarray
    taps_per_symbol: int
    before: np.ndarray  # samples
    after: np.ndarray  # each symbol's matched-filter output, with its decided neighbours cancelled
    frequency_offset: float | None = None  # in cycles a symbol
    misfit: str | None = None  # why the samples do not fit what the receiver was told
    doppler_spread: float | None = None
    conditioning: Conditioning | None = None
    paths: np.ndarray | None = None  # under fading: the power at each delay, with a row for every `PATH_STEP` symbols


@dataclass
class Mean:
    total: float = 0.0
    weight: float = 0.0

    def add(self, value: float, weight: float) -> None:
        self.total, self.weight = self.total + value * weight, self.weight + weight

    @property
    def value(self) -> float | None:
        return self.total / self.weight if self.weight else None
