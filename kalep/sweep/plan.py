"""Which points a sweep has, how each is cut into batches, and when it ends.

Result files resume by these batch sizes, so other sizes need a new format version.
"""

import math
from typing import NamedTuple

import numpy as np

from kalep import link
from kalep.path import DEFAULT_SNR_DB, channel_of, impairments_of, noise_of
from kalep.profile import Profile
from kalep.sweep.points import Counts, Point, round_level
from kalep.sweep.swept_link import is_plain
from kalep_signal.channel import is_complex_link

MIN_BAD_BLOCKS = 10  # one bad block can hold hundreds of errors, and says little about their rate
MIN_DOPPLER_PERIODS = 500
MIN_BLIND_STARTS = 8  # one that fails holds thousands of errors, and says little about how often that happens

_FIRST_SENT_BITS = 1 << 14
_DOUBLINGS = 6
_BLIND_SYMBOLS = 1 << 15  # of every batch, so that a start weighs the same however long a point runs


class Batch(NamedTuple):
    """Sizes are in information bits. All are simulated; only `--max-bits` keeps some from being counted."""

    number: int
    bits: int
    counted: range


class Plan:
    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.waveform = link.waveform_of(link.as_received(profile))
        self.is_plain = is_plain(profile)
        self.channel = channel_of(profile)
        self.modulation = self.waveform.modulation
        self.code = self.waveform.block_code
        if profile.told and not self.waveform.frame:
            raise ValueError("--told is for frames; without a --preamble the receiver is told the channel anyway")
        if profile.told and (self.waveform.is_continuous or profile.waveform):
            raise ValueError("--told is for frames of your own that stand alone")
        if profile.told and self.waveform.pulse.is_offset:
            raise ValueError(
                f"--told is not for {profile.modulation}; without frames, its receiver is told the channel"
            )
        self.impairments = impairments_of(profile)
        self.complex_samples = is_complex_link(self.channel, self.modulation) or self._has_complex_noise()
        at_snr = noise_of(profile.replace(snr_db=0)).variance(self.complex_samples)
        at_ebn0 = noise_of(profile.replace(ebn0_db=0)).variance(self.complex_samples)
        self.snr_over_ebn0_db = 10 * math.log10(at_snr / at_ebn0)
        # Frames and code blocks are counted whole.
        self.unit_bits = self.waveform.unit_bits if self.waveform.code or self.waveform.frame else 1
        self.max_bits = profile.max_bits + -profile.max_bits % self.unit_bits

    def _has_complex_noise(self) -> bool:
        frame, impairments = self.waveform.frame, self.impairments
        turned = impairments.is_complex or self.waveform.pulse.carrier
        return bool(turned or self.waveform.rotations is not None or (frame and np.iscomplexobj(frame.known)))

    @property
    def _least_bits(self) -> float:
        """Errors come with the deep fades, so a point must see many of those however many errors each brings."""
        spread, waveform = self.impairments.doppler_spread, self.waveform
        least = MIN_BLIND_STARTS * self._batch_bits(0) if self.profile.blind else 1
        if not spread:
            return least
        unit_symbols = (waveform.frame.length if waveform.frame else waveform.unit_symbols) / waveform.pulse.rails
        periods_a_unit = spread * (unit_symbols + self.profile.burst_gap)
        return max(max(MIN_DOPPLER_PERIODS / periods_a_unit, 1) * waveform.unit_bits, least)

    def symbols_before(self, samples: np.ndarray) -> np.ndarray:
        """How many of the waveform's symbols were sent before those that the strongest path has at these samples."""
        pulse, impairments = self.waveform.pulse, self.impairments
        symbols = samples / pulse.samples_per_symbol / (1 + 1e-6 * impairments.clock_offset_ppm) - pulse.delay
        strongest = int(np.abs(self.channel.impulse_response).argmax())
        delay = impairments.path_delays[strongest] if impairments.path_delays else strongest
        return symbols - pulse.rails * (impairments.delay_symbols + delay)

    def points(self) -> list[Point]:
        profile = self.profile
        levels = [level + self.snr_over_ebn0_db for level in profile.ebn0_db or ()]
        return list(
            dict.fromkeys(
                Point(algorithm, round_level(level))
                for level in levels or profile.snr_db or (DEFAULT_SNR_DB,)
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
        bits = self.waveform.information_bits(_BLIND_SYMBOLS) if self.profile.blind else self.waveform.bits_in(symbols)
        return bits + -bits % self.unit_bits

    def progress(self, counts: Counts) -> float:
        """How near a point is to its end, from 0 to 1."""
        tally = counts.tally
        blocks = tally.bad_batches / MIN_BAD_BLOCKS if self.unit_bits > 1 else 1
        errors = min(tally.errors / self.profile.min_errors, blocks, tally.bits / self._least_bits)
        return min(max(errors, tally.bits / self.max_bits), 1.0)

    def is_finished(self, counts: Counts) -> bool:
        """A batch that an earlier, smaller `--max-bits` cut short is completed, as it would be in a single run."""
        bits = counts.tally.bits
        return bits >= self.max_bits or (self.progress(counts) == 1 and self.batch_after(bits).counted.start == 0)
