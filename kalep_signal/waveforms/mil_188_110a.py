"""MIL-STD-188-110A's serial tone: a preamble that counts down and names the mode, then data and probes without end."""

import functools
from collections.abc import Sequence

import numpy as np

from kalep_signal.code import RunningCode
from kalep_signal.framing import FrameFormat, phasors_of_eighths
from kalep_signal.interleaving import Arrangement, Interleaver
from kalep_signal.messages import MessageFormat, word
from kalep_signal.waveform import Family, Preamble, Waveform
from kalep_signal.waveforms.standard import HF_ENCODER, HF_PSK, HF_SETTINGS, Standard

# For each bit rate: the bits of a symbol, how often a coded pair is sent, and the preamble's D1 and D2, short and long.
_RATES = {
    2400: (3, 1, (6, 4), (4, 4)),
    1200: (2, 1, (6, 5), (4, 5)),
    600: (1, 1, (6, 6), (4, 6)),
    300: (1, 2, (6, 7), (4, 7)),
    150: (1, 4, (7, 4), (5, 4)),
    4800: (3, 1, (7, 6), (7, 6)),
}
_SKIPPED = {"75 bit/s, short": ((7, 5), 3), "75 bit/s, long": ((5, 5), 24), "2400 bit/s voice": ((7, 7), 3)}
_MODES = [(rate, each) for rate in _RATES for each in ("short", "long", "zero") if rate != 4800 or each == "short"]

_SYNC = (0, 1, 3, 0, 1, 3, 1, 2, 0)
_SLOT_SCRAMBLER = phasors_of_eighths("74305150221157435026216200505266")
_SEGMENT = 480  # symbols
_MESSAGE = MessageFormat(end_word=word(0x4B65A5B2), flush_bits=144)


def _walsh(value: int, length: int) -> np.ndarray:
    return np.resize([1.0 - 2 * ((value & k).bit_count() & 1) for k in range(8)], length)


def _preamble(marks: tuple[int, int], segments: int) -> np.ndarray:
    counts = ([4 + (count >> shift & 3) for shift in (4, 2, 0)] for count in reversed(range(segments)))
    slots = np.array([_walsh(value, 32) * _SLOT_SCRAMBLER for value in range(8)], np.complex64)
    return slots[[value for count in counts for value in (*_SYNC, *marks, *count, 0)]].ravel()


def _scrambler() -> np.ndarray:
    register, tribits = 0xBAD, []
    for _ in range(160):
        for _ in range(8):
            register = (register << 1 & 0xFFF) ^ (0x053 if register >> 11 else 0)
        tribits.append(register & 7)
    return phasors_of_eighths(np.array(tribits))


@functools.cache
def waveform(bit_rate: int, interleave: str) -> Waveform:
    """A frame is one block of the interleaver, and as long as the preamble."""
    bits, repeat, short, long = _RATES[bit_rate]
    marks, segments = (long, 24) if interleave == "long" else (short, 3)
    data, probe = (32, 16) if bits == 3 else (20, 20)
    runs = np.tile(np.repeat([0.0, 1.0], (data, probe)), (segments * _SEGMENT // (data + probe), 1))
    runs[-2:, data : data + 16] = [_walsh(mark, 16) for mark in marks]
    frame = FrameFormat(runs.ravel())
    sent_bits = frame.data_symbols * bits
    interleaver = Interleaver("none") if interleave == "zero" else Interleaver("diagonal", (40, sent_bits // 40, 9, 17))
    code = (
        None if bit_rate == 4800 else RunningCode.filling(HF_ENCODER, sent_bits, Arrangement("1", repeat, interleaver))
    )
    name = f"{bit_rate} bit/s, {interleave if code else 'uncoded'}"
    return Waveform(
        HF_PSK[bits],
        code,
        frame,
        rotations=_scrambler(),
        preamble=_preamble(marks, segments),
        message=_MESSAGE,
        name=name,
        mode=(bit_rate, interleave),
    )


def family(expected: Sequence[tuple[int, str]]) -> Family:
    """The preamble names the mode, except that it calls a bypassed interleaver short."""
    left_out = "short" if all(interleave == "zero" for _, interleave in expected) else "zero"
    modes = [waveform(*mode) for mode in _MODES if mode[1] != left_out or mode[0] == 4800]
    whole = [Preamble(mode.preamble, (mode,)) for mode in modes]
    whole += [Preamble(_preamble(*preamble), (), name) for name, preamble in _SKIPPED.items()]
    preambles = (
        each._replace(symbols=each.symbols[start:]) for each in whole for start in range(0, len(each.symbols), _SEGMENT)
    )
    return Family(modes[0].preamble[: 32 * len(_SYNC)], tuple(preambles))


STANDARD = Standard(HF_SETTINGS | {"rolloff": 0.25}, _MODES, waveform, family)
