"""Where within a piece a signal is on. A model that is fitted to silence decodes it, and is sure of the result."""

import numpy as np

from kalep_receiver.conditioning.levels import find_step
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.synchronization.synchronizer import Sighting, Synchronizer

_WINDOW, _LAST = 256, 48  # symbols
_SAME_POWER = 0.7
_SWITCHED_OFF = 0.6  # of the amplitude


def _power(stream: Stream, start: float, symbols: int) -> float:
    return float(np.mean(np.abs(stream.samples.between(round(start), round(start) + stream.phases * symbols)) ** 2))


def end_of_signal(stream: Stream, synchronizer: Synchronizer, sighting: Sighting, known: np.ndarray) -> float:
    """The sample at which these symbols stop, or infinity. The known ones tell whether they do, and the power where."""
    (start, frequency, _), phases, length = sighting, stream.phases, len(known)
    if _power(stream, start + phases * (length - _LAST), _LAST) > _SAME_POWER * _power(stream, start, length):
        return np.inf
    stop = length
    while stop >= 2 * _WINDOW and not synchronizer.is_present(
        stream.samples, start + phases * (stop - _WINDOW), frequency, known[stop - _WINDOW : stop]
    ):
        stop -= _WINDOW
    first, last = max(stop - 2 * _WINDOW, 0), min(stop + _WINDOW, length)
    samples = synchronizer.matched(stream.samples, start + phases * first, phases * (last - first))
    sizes = np.abs(samples).clip(min=0.1 * samples.std())  # so that the stream's own end is no larger step
    step = find_step(sizes.reshape(-1, phases).T, 0, 3 * _WINDOW)
    if step and step[1] < _SWITCHED_OFF:
        return start + phases * (first + step[0])
    return start + phases * stop if stop < length else np.inf


def was_on_before(stream: Stream, synchronizer: Synchronizer, sighting: Sighting, known: np.ndarray) -> bool:
    """Whether a stream that starts less than a frame before this one starts with the signal. `known` is a frame's."""
    start, frequency, _ = sighting
    symbols = int(start) // stream.phases
    return _power(stream, 0, symbols) > _SAME_POWER * _power(stream, start, symbols) or synchronizer.is_present(
        stream.samples, start - stream.phases * len(known), frequency, known
    )
