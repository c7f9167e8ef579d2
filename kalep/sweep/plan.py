"""Which points a sweep has, how each is cut into batches, and when it ends.

Result files resume by these batch sizes, so other sizes need a new format version.
"""

import dataclasses
import math
from typing import NamedTuple

from kalep import link
from kalep.profile import Profile
from kalep.sweep.points import Counts, Point, round_level
from kalep_signal.channel import is_complex_link

MIN_BAD_BLOCKS = 10  # one bad block can hold hundreds of errors, and says little about their rate

_FIRST_SENT_BITS = 1 << 14
_DOUBLINGS = 6


class Batch(NamedTuple):
    """Sizes are in information bits. All are simulated; only `--max-bits` keeps some from being counted."""

    number: int
    bits: int
    counted: range


class Plan:
    def __init__(self, profile: Profile) -> None:
        self.profile, self.code = profile, link.code_of(profile)
        self.channel, self.modulation = link.channel_of(profile), link.modulation_of(profile)
        self.complex_samples = is_complex_link(self.channel, self.modulation)
        at_0_db = dataclasses.replace(profile, snr_db=None, ebn0_db=(0.0,))
        self.snr_over_ebn0_db = 10 * math.log10(self.channel.energy / link.noise_var_of(at_0_db, self.complex_samples))
        self.max_bits = profile.max_bits + (-profile.max_bits % self.code.information_bits if self.code else 0)

    def points(self) -> list[Point]:
        profile = self.profile
        levels = [level + self.snr_over_ebn0_db for level in profile.ebn0_db or ()]
        return list(
            dict.fromkeys(
                Point(algorithm, round_level(level))
                for level in levels or profile.snr_db or (link.DEFAULT_SNR_DB,)
                for algorithm in profile.algorithm or ("ep",)
            )
        )

    def batch_after(self, bits: int) -> Batch:
        """The batch that continues a point which has counted this many bits."""
        number = start = 0
        while number < _DOUBLINGS and bits >= start + self._batch_bits(number):
            number, start = number + 1, start + self._batch_bits(number)
        size = self._batch_bits(number)
        skipped, done = divmod(bits - start, size)
        return Batch(number + skipped, size, range(done, min(size, done + self.max_bits - bits)))

    def _batch_bits(self, number: int) -> int:
        """Batches start small, so that a point with many errors is quick."""
        symbols = (_FIRST_SENT_BITS << number) // self.modulation.bits_per_symbol
        return link.information_bits(self.profile, symbols)

    def progress(self, counts: Counts) -> float:
        """How near a point is to its end, from 0 to 1."""
        tally = counts.tally
        errors = min(tally.errors / self.profile.min_errors, tally.bad_batches / MIN_BAD_BLOCKS if self.code else 1)
        return min(max(errors, tally.bits / self.max_bits), 1.0)

    def is_finished(self, counts: Counts) -> bool:
        """A batch that an earlier, smaller `--max-bits` cut short is completed, as it would be in a single run."""
        bits = counts.tally.bits
        return bits >= self.max_bits or (self.progress(counts) == 1 and self.batch_after(bits).counted.start == 0)
