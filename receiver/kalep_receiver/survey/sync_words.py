"""Looks for a waveform's known symbols with the receiver's own synchronizer."""

import numpy as np

from kalep_receiver.acquisition.synchronizer import Synchronizer
from kalep_receiver.survey.spectrum import Channelizer
from kalep_signal.sample_buffer import SampleBuffer

_MAX_OFFSET = 0.06  # of the symbol rate
_SPAN = 20
_ENOUGH = 8


def find_sync_words(
    sync_word: np.ndarray, rolloff: float, samples: np.ndarray, rate: float, near: float
) -> list[tuple[int, float]]:
    """The sample and the carrier at each of the first few places where the samples seem to hold it."""
    narrow = Channelizer(samples).cut(range(len(samples)), near, (1 + rolloff + 2 * _MAX_OFFSET) * rate, 2 * rate)
    synchronizer, buffer = Synchronizer(sync_word, 2, rolloff, _SPAN, _MAX_OFFSET), SampleBuffer()
    buffer.append(narrow.samples)
    found: list[tuple[int, float]] = []
    for first in range(-2 * _SPAN, len(narrow.samples), synchronizer.stride):
        detections = (each for each in synchronizer.search(buffer, first, np.inf) if each.is_sure)
        found += [(round(each.start / narrow.scale), narrow.centre + each.frequency * rate) for each in detections]
        if len(found) >= _ENOUGH:
            break
    return found
