"""HF Data Link (ARINC 635): bursts of one slot (short) or two (long), whose M1 sequence names the mode."""

from collections.abc import Sequence

import numpy as np

from kalep_signal.code import BlockCode
from kalep_signal.framing import FrameFormat, signs
from kalep_signal.messages import MessageFormat
from kalep_signal.waveform import Family, Preamble, Waveform
from kalep_signal.waveforms.hfdl_pdu import passes_crc
from kalep_signal.waveforms.standard import HF_ENCODER, HF_PSK, Standard

_A = "+-+--+---+----+++---+-+++-+-+---++++++----+--++--+++-++-++---++-"
_A += "----++-+++++-+++--+-+-+-++--+--+-++-+-++++-+--++++--++-+-------"
_M = "+--+++++-+-+-+--+-++-++-+-++----++-+++--+-+-++++-------+---+--+-"
_M += "---+-+++-+--++-+-----+++-++++++--++--+--+++---++---+-+---++++-+"
_PROBE = "+++-++--+-+----"
_SCRAMBLER = "+++-++--+++--+----+++-++++-++-+-++++-----+++--+++++-+-+----+"
_SCRAMBLER += "------++--+-+--+-+-+---+--++-++--++-+--+---+++-+++--+--+-+++"
_ROWS, _RUN = 40, 30  # of the interleaver; data symbols between probes

# For each bit rate: the bits of a symbol, how often a coded bit is sent, and the shift of M1, short and long.
_RATES = {300: (1, 2, 0, 116), 600: (1, 1, 10, 31), 1200: (2, 1, 41, 21), 1800: (3, 1, 51, 64)}
_LENGTHS = {"short": (72, 17), "long": (168, 23)}  # the runs of data, and the interleaver's column step
_MODES = [(rate, each) for rate in _RATES for each in _LENGTHS]


def _preamble(bit_rate: int, interleave: str) -> np.ndarray:
    shift = _RATES[bit_rate][2 + (interleave == "long")]
    m1 = _M[shift:] + _M[:shift]
    return signs(2 * _A + m1 + m1[:15] + 9 * _PROBE)


def waveform(bit_rate: int, interleave: str) -> Waveform:
    (bits, repeat, *_), (runs, column_step) = _RATES[bit_rate], _LENGTHS[interleave]
    frame = FrameFormat.with_probes(_preamble(bit_rate, interleave).tolist(), runs * _RUN, signs(_PROBE).tolist(), _RUN)
    rotations, places = np.ones(frame.length), np.arange(frame.data_symbols * bits)
    rotations[frame.data_places] = np.resize(signs(_SCRAMBLER), frame.data_symbols)
    columns = (places // _ROWS - column_step * places) % (len(places) // _ROWS)
    entered = columns * _ROWS + places * pow(9, -1, _ROWS) % _ROWS
    code = BlockCode(HF_ENCODER, len(places) // (2 * repeat) - 6, entered // repeat)  # copies follow each other
    return Waveform(
        HF_PSK[bits],
        code,
        frame,
        rotations=rotations,
        lead_in=np.ones(448),
        message=MessageFormat(frame_bits=code.information_bits, passes_crc=passes_crc),
        name=f"{bit_rate} bit/s" + ", long" * (interleave == "long"),
        mode=(bit_rate, interleave),
    )


def family(expected: Sequence[tuple[int, str]]) -> Family:
    modes = {mode: waveform(*mode) for mode in _MODES}
    preambles = tuple(Preamble(_preamble(*mode), (each,)) for mode, each in modes.items())
    # Without the probes, the carrier and the first A would pass for the two As.
    sync_word = np.r_[signs(2 * _A), np.zeros(len(_M) + 15), signs(9 * _PROBE)]
    return Family(sync_word, preambles, tuple(modes[mode] for mode in expected))


STANDARD = Standard(
    {"symbol_rate": 1800.0, "carrier_hz": 1440.0, "rolloff": 0.31, "max_frequency_offset": 0.05, "burst_gap": 212},
    _MODES,
    waveform,
    family,
)
