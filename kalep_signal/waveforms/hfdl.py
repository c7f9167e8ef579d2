"""HF Data Link (ARINC 635): the burst of one slot at 300 bit/s."""

import numpy as np

from kalep_signal.code import BlockCode
from kalep_signal.framing import FrameFormat, signs
from kalep_signal.messages import MessageFormat
from kalep_signal.modulation import MODULATIONS
from kalep_signal.waveform import Waveform
from kalep_signal.waveforms.standard import HF_ENCODER, Standard

_A = "+-+--+---+----+++---+-+++-+-+---++++++----+--++--+++-++-++---++-"
_A += "----++-+++++-+++--+-+-+-++--+--+-++-+-++++-+--++++--++-+-------"
_M = "+--+++++-+-+-+--+-++-++-+-++----++-+++--+-+-++++-------+---+--+-"
_M += "---+-+++-+--++-+-----+++-++++++--++--+--+++---++---+-+---++++-+"
_PROBE = "+++-++--+-+----"
_SCRAMBLER = "+++-++--+++--+----+++-++++-++-+-++++-----+++--+++++-+-+----+"
_SCRAMBLER += "------++--+-+--+-+-+---+--++-++--++-+--+---+++-+++--+--+-+++"
_ROWS, _COLUMNS = 40, 54


def waveform(bit_rate: int, interleave: str) -> Waveform:
    preamble = signs(2 * _A + _M + _M[:15] + 9 * _PROBE)
    frame = FrameFormat.with_probes(preamble.tolist(), _ROWS * _COLUMNS, signs(_PROBE).tolist(), 30)
    rotations, places = np.ones(frame.length), np.arange(frame.data_symbols)
    rotations[frame.data_places] = np.resize(signs(_SCRAMBLER), frame.data_symbols)
    entered = (places // _ROWS - 17 * places) % _COLUMNS * _ROWS + places * pow(9, -1, _ROWS) % _ROWS
    code = BlockCode(HF_ENCODER, frame.data_symbols // 4 - 6, entered // 2)  # each coded bit goes twice in a row
    message = MessageFormat(frame_bits=code.information_bits)
    return Waveform(
        MODULATIONS["bpsk"], code, frame, rotations=rotations, lead_in=np.ones(448), message=message, name="300 bit/s"
    )


STANDARD = Standard(
    {"symbol_rate": 1800.0, "carrier_hz": 1440.0, "rolloff": 0.31, "max_frequency_offset": 0.05, "burst_gap": 212},
    [(300, "short")],
    waveform,
)
