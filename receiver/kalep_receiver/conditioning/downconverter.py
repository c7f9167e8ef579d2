"""From the input's carrier and sample rate to baseband."""

import numpy as np

from kalep_signal.chain import Block, Chain
from kalep_signal.oscillator import Oscillator
from kalep_signal.pulse import PULSE_SYMBOLS, Pulse, root_raised_cosine
from kalep_signal.rectangular import IntegrateAndDump
from kalep_signal.resampling import Resampler

_DECIMATOR_SYMBOLS = 8


def build_downconverter(pulse: Pulse) -> Chain:
    """Through the matched filter. Output n is symbol n of kalep's own transmitter."""
    spacing = pulse.samples_per_symbol
    blocks: list[Block] = [Oscillator(-pulse.carrier)] if pulse.carrier else []
    if spacing > 1 and pulse.is_rectangular:
        blocks.append(IntegrateAndDump(spacing))
    elif spacing > 1:
        reach = PULSE_SYMBOLS * spacing
        blocks.append(Resampler(lambda time: pulse.shape(time / spacing), reach, spacing, -reach))
    return Chain(*blocks)


def build_decimator(pulse: Pulse, max_offset: float) -> Chain:
    """To two samples a symbol with the noise left white, unless the input has only one. Output 0 is at input 0."""
    spacing = pulse.samples_per_symbol
    blocks: list[Block] = [Oscillator(-pulse.carrier)] if pulse.carrier else []
    if spacing not in (1, 2):
        rate = min(spacing, 2.0)  # over the symbol rate
        rolloff = max(1 - (1 + pulse.rolloff + 2 * max_offset) / rate, 0.1)
        reach = _DECIMATOR_SYMBOLS * spacing

        def low_pass(time: np.ndarray) -> np.ndarray:
            periods = time * rate / spacing
            shape = root_raised_cosine(periods, rolloff) if spacing > 2 else np.sinc(periods)
            return shape * np.cos(0.5 * np.pi * time / reach) ** 0.5 * (rate / spacing)

        blocks.append(
            Resampler(
                lambda time: low_pass(time.clip(-reach, reach) * (1 - 1e-9)), reach, spacing / 2, tail=round(reach)
            )
        )
    return Chain(*blocks)
