"""From a real passband signal to its complex envelope."""

import numpy as np

from kalep_signal.chain import Chain
from kalep_signal.oscillator import Oscillator
from kalep_signal.pulse import Pulse
from kalep_signal.resampling import Resampler

_MAX_REACH_SYMBOLS = 24


def envelope_detector(pulse: Pulse) -> Chain:
    """Mixes down, and filters the mirror image away with no delay."""
    pulse.check_passband()
    cutoff = min(pulse.carrier, 0.5 - pulse.carrier)  # half way to the image
    transition = 2 * (cutoff - pulse.half_bandwidth)
    reach = round(3 / max(transition, 3 / _MAX_REACH_SYMBOLS / pulse.samples_per_symbol))

    def low_pass(time: np.ndarray) -> np.ndarray:
        turn = np.pi * time / reach
        blackman = 0.42 + 0.5 * np.cos(turn) + 0.08 * np.cos(2 * turn)
        return 2 * cutoff * np.sinc(2 * cutoff * time) * blackman / pulse.passband_level

    return Chain(Oscillator(-pulse.carrier), Resampler(low_pass, reach, 1, tail=reach))
