"""From the input's carrier and sample rate to baseband, through the matched filter."""

import numpy as np

from kalep import link
from kalep.profile import Profile
from kalep_signal.chain import Block, Chain
from kalep_signal.oscillator import Oscillator
from kalep_signal.resampling import PULSE_SYMBOLS, Resampler, root_raised_cosine


def build_downconverter(profile: Profile, outputs_per_symbol: int, aligned: bool) -> Chain:
    """If `aligned`, output n is symbol n of kalep's own transmitter; otherwise no sample of the input is left out."""
    spacing = link.samples_per_symbol_of(profile)
    blocks: list[Block] = []
    if profile.carrier_hz:
        carrier = link.per_symbol(profile.carrier_hz, profile, "--carrier-hz") / spacing
        if abs(carrier) > 0.5:
            raise ValueError(f"--carrier-hz {profile.carrier_hz:g} lies beyond half the sample rate")
        blocks.append(Oscillator(-carrier))
    if spacing > 1:

        def matched(time: np.ndarray) -> np.ndarray:
            return root_raised_cosine(time / spacing, profile.rolloff) / spacing**0.5

        reach = PULSE_SYMBOLS * spacing
        delay, tail = (-reach, 0) if aligned else (0, round(reach))
        blocks.append(Resampler(matched, reach, spacing / outputs_per_symbol, delay, tail))
    return Chain(*blocks)
