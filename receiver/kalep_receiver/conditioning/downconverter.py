"""From the input's carrier and sample rate to baseband, through the matched filter."""

from kalep_signal.chain import Block, Chain
from kalep_signal.oscillator import Oscillator
from kalep_signal.pulse import PULSE_SYMBOLS, Pulse
from kalep_signal.resampling import Resampler


def build_downconverter(pulse: Pulse, outputs_per_symbol: int, aligned: bool) -> Chain:
    """If `aligned`, output n is symbol n of kalep's own transmitter; otherwise no sample of the input is left out."""
    spacing = pulse.samples_per_symbol
    blocks: list[Block] = [Oscillator(-pulse.carrier)] if pulse.carrier else []
    if spacing > 1:
        reach = PULSE_SYMBOLS * spacing
        delay, tail = (-reach, 0) if aligned else (0, round(reach))
        blocks.append(
            Resampler(lambda time: pulse.shape(time / spacing), reach, spacing / outputs_per_symbol, delay, tail)
        )
    return Chain(*blocks)
