"""Looks for a waveform's known symbols with the receiver's own synchronizer."""

import numpy as np

from kalep_receiver.acquisition.synchronizer import Synchronizer
from kalep_receiver.survey.spectrum import baseband
from kalep_signal.sample_buffer import SampleBuffer

_MAX_OFFSET = 0.06  # of the symbol rate
_SPAN = 20
_ENOUGH = 8


def carriers_of(sync_word: np.ndarray, rolloff: float, samples: np.ndarray, rate: float, near: float) -> list[float]:
    """The carrier at each of the first few places where analytic `samples` surely hold the sync word."""
    narrow = baseband(samples, near, 2 * rate, (1 + rolloff + 2 * _MAX_OFFSET) * rate)[0]
    synchronizer, buffer = Synchronizer(sync_word, 2, rolloff, _SPAN, _MAX_OFFSET), SampleBuffer()
    buffer.append(narrow.astype(np.complex64))
    carriers: list[float] = []
    for first in range(-2 * _SPAN, len(narrow), synchronizer.stride):
        detections = synchronizer.search(buffer, first, np.inf)
        carriers += [near + float(each.frequency) * rate for each in detections if each.is_sure]
        if len(carriers) >= _ENOUGH:
            break
    return carriers
