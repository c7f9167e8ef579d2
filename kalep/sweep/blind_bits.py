"""Where a blind receiver's bits belong among those that were sent, which only the count of errors needs to know.

Each lock gets one delay and one reading of its ambiguity, from its first bits. A later slip counts as errors.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from kalep.sweep.plan import Plan
from kalep_receiver.metering.diagnosis import Ambiguity
from kalep_receiver.results import Decisions

_COMPARED_BITS = 4096
_SLACK_SYMBOLS = 32  # beyond the span, by which the receiver's first symbol may lie beside the strongest path's


def aligned_locks(plan: Plan, spans: list[Decisions], sent: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """For each lock, the place of its first bit among the sent ones, and its bits."""
    waveform, ambiguity = plan.waveform, Ambiguity.of(plan.waveform)
    per_symbol = waveform.unit_bits / waveform.unit_symbols
    reach = round((plan.profile.span + _SLACK_SYMBOLS) * waveform.pulse.rails * per_symbol)
    locks = itertools.accumulate(bool(span.place and span.place.is_first) for span in spans)
    for _, numbered in itertools.groupby(zip(locks, spans, strict=True), lambda each: each[0]):
        parts = [span for _, span in numbered]
        bits, place = (np.concatenate([part.llr for part in parts]) < 0).view(np.uint8), parts[0].place
        if len(bits) and place:
            expected = round(float(plan.symbols_before(np.array(place.first_sample))) * per_symbol) + place.offset
            near = _signs(sent, expected - reach, min(len(bits), _COMPARED_BITS) + 2 * reach)
            readings = ambiguity.readings(bits)
            matches = np.array([np.correlate(near, _signs(each, 0, len(near) - 2 * reach)) for each in readings])
            reading, delay = divmod(int(matches.argmax()), matches.shape[1])
            yield expected - reach + delay, readings[reading]


def _signs(bits: np.ndarray, start: int, count: int) -> np.ndarray:
    """So many as +1 and -1, with 0 beyond their ends."""
    places = start + np.arange(count)
    return (1 - 2 * bits.take(places, mode="clip").astype(np.float32)) * ((places >= 0) & (places < len(bits)))
