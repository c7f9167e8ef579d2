"""From a real passband signal to its complex envelope."""

import numpy as np

from kalep_emulator.convolution import CentredFilter
from kalep_signal.chain import Chain
from kalep_signal.oscillator import Oscillator
from kalep_signal.pulse import Pulse

_MAX_REACH_SYMBOLS = 24


def envelope_detector(pulse: Pulse) -> Chain:
    """Mixes down, and filters the mirror image away with no delay."""
    pulse.check_passband()
    # A rectangle's side lobes are everywhere, so all positive frequencies pass. Else it cuts half way to the image.
    cutoff = 0.25 if pulse.is_rectangular else min(pulse.carrier, 0.5 - pulse.carrier)
    transition = 2 * (cutoff - (0.5 if pulse.is_rectangular else pulse.band_edge / pulse.samples_per_symbol))
    reach = round(3 / max(transition, 3 / _MAX_REACH_SYMBOLS / pulse.samples_per_symbol))
    time = np.arange(-reach, reach + 1)
    low_pass = 2 * cutoff * np.sinc(2 * cutoff * time) * np.blackman(len(time))
    if pulse.is_rectangular:
        low_pass = low_pass * np.exp(2j * np.pi * (0.25 - pulse.carrier) * time)
    return Chain(Oscillator(-pulse.carrier), CentredFilter(low_pass / pulse.passband_level))
