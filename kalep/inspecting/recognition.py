"""Tells which standard waveform some samples hold."""

from typing import NamedTuple

import numpy as np

from kalep.description import described, family_of
from kalep.profile import Profile
from kalep_receiver.survey.findings import Findings, analytic
from kalep_receiver.survey.spectrum import Band
from kalep_receiver.survey.symbols import Symbols
from kalep_receiver.survey.sync_words import carriers_of
from kalep_signal.waveforms import STANDARDS

RATE_TOLERANCE = 0.005
# By the lowest power of the symbols that has a strong line. The first is the one to try.
MODULATIONS_BY_ORDER = {2: ("bpsk", "pam4"), 4: ("qpsk", "qam16"), 8: ("psk8",), None: ("qpsk", "psk8", "qam16")}


class Recognised(NamedTuple):
    name: str
    symbol_rate: float  # the standard's own
    carrier_hz: float


def usual_carrier_hz(name: str, is_real: bool) -> float:
    return float(STANDARDS[name].settings["carrier_hz"]) if is_real else 0.0


def recognise(samples: np.ndarray, found: Findings, rate_hz: float) -> Recognised | None:
    """Each standard's sync word is sought where the signal was measured, and where the standard usually lies."""
    if found.band is None:
        return None
    is_real, samples = not samples.imag.any(), analytic(samples)
    best, most = None, 0
    for name in STANDARDS:
        profile = Profile(waveform=name)
        nominal = float(STANDARDS[name].settings["symbol_rate"])
        rate = nominal / rate_hz
        if not 1e-4 < rate < 1:
            continue
        sync_word = family_of(profile, described(profile)).sync_word
        for place in _places(found.band, found.symbols, rate, usual_carrier_hz(name, is_real) / rate_hz):
            carriers = carriers_of(sync_word, profile.rolloff, samples, rate, place)
            if len(carriers) > most:
                best = Recognised(name, nominal, float(np.median(carriers)) * rate_hz)
                most = len(carriers)
            if carriers:
                break
    return best


def _places(band: Band, symbols: Symbols | None, rate: float, usual: float) -> list[float]:
    """Of two stations, the one that the radio was tuned to comes first."""
    if symbols and abs(symbols.rate / rate - 1) > RATE_TOLERANCE:
        return [usual]
    measured = symbols.carrier if symbols else band.centre
    return [measured, usual] if abs(measured - usual) < rate else [usual, measured]
