"""STANAG 4285's coded rates: frames of 256 symbols and a convolutional interleaver. The signal names no mode."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kalep_signal.code import RunningCode
from kalep_signal.framing import FrameFormat, phasors_of_eighths
from kalep_signal.interleaving import Interleaver
from kalep_signal.messages import MessageFormat, word
from kalep_signal.modulation import Modulation
from kalep_signal.waveform import Family, Waveform
from kalep_signal.waveforms.standard import HF_ENCODER, HF_PSK, HF_SETTINGS, Standard

# For each bit rate: the bits of a symbol, how often a coded pair is sent, and the short interleaver's increment.
_RATES = {2400: (3, 1, 4), 1200: (2, 1, 2), 600: (1, 1, 1), 300: (1, 2, 1), 150: (1, 4, 1), 75: (1, 8, 1)}
_MODES = [(rate, each) for rate in _RATES for each in ("short", "long")]
_PSK = HF_PSK | {3: Modulation("psk8", phasors_of_eighths("10236754"))}
_WORDS = word(0x03873C74), word(0x4B65A5B2)


def _sequence(first: Sequence[int], tap: int, count: int) -> np.ndarray:
    """Each bit is the sum of those `tap` and `len(first)` places before it."""
    bits = list(first)
    while len(bits) < count:
        bits.append(bits[-tap] ^ bits[-len(first)])
    return np.array(bits)


def waveform(bit_rate: int, interleave: str) -> Waveform:
    bits, repeat, increment = _RATES[bit_rate]
    frame = FrameFormat(np.r_[1.0 - 2 * _sequence((0, 1, 0, 1, 1), 3, 80), np.arange(176) % 48 >= 32])
    rotations = phasors_of_eighths(np.r_[np.zeros(80), _sequence([1] * 9, 5, 3 * 176).reshape(-1, 3) @ (1, 2, 4)])
    entered = 512 if bits == 3 else 128 * bits
    order = Interleaver("convolutional", (32, increment * (12 if interleave == "long" else 1), 9)).order(entered)
    order = order[np.arange(entered) % 4 != 3] if bits == 3 else order  # every fourth row is punctured
    code = RunningCode(HF_ENCODER, entered // (2 * repeat), order // (2 * repeat) * 2 + order % 2)
    message = MessageFormat(*_WORDS, lead_bits=max(code.steps, 32), flush_bits=144)
    name = f"{bit_rate} bit/s, {interleave}"
    return Waveform(
        _PSK[bits], code, frame, rotations=rotations, message=message, name=name, mode=(bit_rate, interleave)
    )


def family(expected: Sequence[tuple[int, str]]) -> Family:
    modes = {mode: waveform(*mode) for mode in _MODES}
    return replace(Family.of(*modes.values()), expected=tuple(modes[mode] for mode in expected))


STANDARD = Standard(HF_SETTINGS | {"rolloff": 0.2}, _MODES, waveform, family)
