"""Tells which standard waveform some samples hold."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kalep.description import described, family_of
from kalep.inspecting.trial import Trial, attempt
from kalep.profile import Profile
from kalep_receiver.survey.findings import Findings, centred
from kalep_receiver.survey.symbols import Symbols
from kalep_receiver.survey.sync_words import find_sync_words
from kalep_signal.waveforms import STANDARDS

_RATE_TOLERANCE = 0.005
_MISTUNED_HZ = 40  # a standard's receiver searches about twice as far
_SEARCHED_S, _TRIED_S = 60.0, 25.0  # the latter is enough for the longest interleaver
_MOST_BER = 0.02  # that the decoder may expect
_STRONG_DB, _OPEN_EYE = 6.0, 100.0  # an SNR that no imitation reaches, and a reading's evidence
_REPEATS = 3  # of the sync word, that name a standard whose data cannot be decoded


class Recognised(NamedTuple):
    name: str
    symbol_rate: float  # the standard's own
    carrier_hz: float
    reading: Symbols | None  # the one that has that rate and carrier
    trial: Trial


def recognise(samples: np.ndarray, found: Findings, rate_hz: float) -> Recognised | None:
    """Other signals can imitate a sync word. So the data must decode too, or the word recur at the measured rate."""
    if found.band is None:
        return None
    undecoded = None
    for name, words in sorted(_sync_words(centred(samples), found, rate_hz), key=lambda each: -len(each[1])):
        nominal, carrier = float(STANDARDS[name].settings["symbol_rate"]), float(np.median([each[1] for each in words]))
        reading = next(
            (each for each in _at_rate(found, nominal / rate_hz) if abs(each.carrier - carrier) < 0.1 * each.rate), None
        )
        keys: dict[str, Any] = {"sample_rate": rate_hz, "waveform": name}
        if abs(carrier * rate_hz - _usual_carrier_hz(name, np.isrealobj(samples))) > _MISTUNED_HZ:
            keys["carrier_hz"] = round(carrier * rate_hz, 1)
        start = max(words[0][0] - round(rate_hz), 0)
        trial = attempt(keys, samples[start : start + round(_TRIED_S * rate_hz)])
        is_imitated = not reading and (trial.snr_db or 0) < _STRONG_DB and _is_taken(found, carrier)
        if trial.bits and trial.ber < _MOST_BER and not is_imitated:
            return Recognised(name, nominal, carrier * rate_hz, reading, trial)
        if reading and len(words) >= _REPEATS:
            undecoded = undecoded or Recognised(name, nominal, carrier * rate_hz, reading, Trial(keys))
    return undecoded


def _sync_words(samples: np.ndarray, found: Findings, rate_hz: float) -> Iterator[tuple[str, list[tuple[int, float]]]]:
    """Each is sought where the standard usually lies, and where signals were measured."""
    assert found.band
    middle = found.signals[0].readings[0].span.start if found.signals else 0
    first = max(min(middle - round(_SEARCHED_S / 2 * rate_hz), len(samples) - round(_SEARCHED_S * rate_hz)), 0)
    searched = samples[first : first + round(_SEARCHED_S * rate_hz)]
    for name, standard in STANDARDS.items():
        profile, rate = Profile(waveform=name), float(standard.settings["symbol_rate"]) / rate_hz
        if not 1e-4 < rate < 1:
            continue
        usual = _usual_carrier_hz(name, np.isrealobj(samples)) / rate_hz
        measured = [each.carrier for each in _at_rate(found, rate)][:4] or [found.band.centre]
        for place in [usual, *measured]:  # of two stations, the one that the radio was tuned to comes first
            sync_word = family_of(profile, described(profile)).sync_word
            if words := find_sync_words(sync_word, profile.rolloff, searched, rate, place):
                yield name, [(first + sample, carrier) for sample, carrier in words]
                break


def _is_taken(found: Findings, carrier: float) -> bool:
    """By a signal with an open eye. If that repeats itself, a standard's decoder may take it for a weak one."""
    return any(
        each.band.low < carrier < each.band.high and each.readings[0].evidence > _OPEN_EYE for each in found.signals
    )


def _at_rate(found: Findings, rate: float) -> list[Symbols]:
    readings = (reading for signal in found.signals for reading in signal.readings)
    return [each for each in readings if abs(each.rate / rate - 1) < _RATE_TOLERANCE and not each.is_offset]


def _usual_carrier_hz(name: str, is_real: bool) -> float:
    return float(STANDARDS[name].settings["carrier_hz"]) if is_real else 0.0
