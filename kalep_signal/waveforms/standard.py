"""What a standard's module provides."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kalep_signal.code import Encoder
from kalep_signal.modulation import MODULATIONS, Modulation
from kalep_signal.waveform import Family, Waveform

HF_ENCODER = Encoder((0o133, 0o171))
HF_PSK = {1: MODULATIONS["bpsk"], 2: Modulation("qpsk", np.array([1, 1j, -1j, -1])), 3: MODULATIONS["psk8"]}
# The search covers 75 Hz and the fading's own spread. Echoes may lie 10 ms apart.
HF_SETTINGS = {"symbol_rate": 2400.0, "carrier_hz": 1800.0, "max_frequency_offset": 0.035, "span": 26}


class Standard(NamedTuple):
    settings: Mapping[str, Any]  # profile keys, for which a user may give other values
    modes: Sequence[tuple[int, str]]  # each one's bit rate and interleave; the first that fits is the default
    waveform: Callable[[int, str], Waveform]
    family: Callable[[Sequence[tuple[int, str]]], Family] | None = None  # for a receiver that expects these modes
