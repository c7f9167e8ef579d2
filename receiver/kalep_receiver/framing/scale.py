"""The stages measure by their own symbols, and a receiver reports by the user's. They differ for offset modulations."""

import math
from typing import NamedTuple

from kalep_receiver.results import Inspection, Measurement
from kalep_signal.pulse import Pulse


class Scale(NamedTuple):
    rails: int  # own symbols in one of the user's
    snr_shift_db: float

    @classmethod
    def of(cls, pulse: Pulse, is_told_channel: bool) -> "Scale":
        """If told the channel of an offset modulation, the receiver keeps a real part, which has half the noise."""
        return cls(pulse.rails, 10 * math.log10(pulse.rails / (2 if pulse.is_offset and is_told_channel else 1)))

    def measurement(self, seen: Measurement) -> Measurement:
        return seen._replace(
            snr_db=seen.snr_db + self.snr_shift_db,
            frequency_offset=seen.frequency_offset * self.rails,
            taps_per_symbol=seen.taps_per_symbol * self.rails,
        )

    def inspection(self, seen: Inspection) -> Inspection:
        done = seen.conditioning
        return seen._replace(
            snr_db=seen.snr_db + self.snr_shift_db,
            taps_per_symbol=seen.taps_per_symbol * self.rails,
            frequency_offset=seen.frequency_offset and seen.frequency_offset * self.rails,
            doppler_spread=seen.doppler_spread and seen.doppler_spread * self.rails,
            conditioning=done and done._replace(tones=tuple(tone * self.rails for tone in done.tones)),
        )
