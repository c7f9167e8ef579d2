"""A point of a curve, and what has been counted there."""

import operator
from dataclasses import dataclass, field
from typing import NamedTuple

from kalep_receiver.metering.tally import Tally

DECIBEL_DECIMALS = 4  # few enough that a level survives a spreadsheet


class Point(NamedTuple):
    algorithm: str
    snr_db: float


@dataclass(frozen=True)
class Counts:
    """Counts add up. The raw ones are of the sent bits before any decoding, on a coded link."""

    tally: Tally = field(default_factory=Tally)
    raw_bits: int = 0
    raw_errors: int = 0
    missed_frames: int = 0
    missed_bits: int = 0  # that a blind receiver never gave

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(operator.add, vars(self).values(), vars(other).values()))

    def __sub__(self, other: "Counts") -> "Counts":
        return Counts(*map(operator.sub, vars(self).values(), vars(other).values()))


def round_level(decibels: float) -> float:
    return round(decibels, DECIBEL_DECIMALS) + 0.0  # without a negative zero
