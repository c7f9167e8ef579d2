"""Gives the same samples to kalep and to the analyser of tests/analyser.py."""

import functools
from typing import NamedTuple

import numpy as np

import kalep
from kalep_receiver.results import Quality
from tests import analyser, radios
from tests.analyser import Figures

SYMBOLS = 9600
FAULTS = {"gain_db": 0.4, "skew_deg": -2, "offset_db": -28}
WAYS = ("known", "framed", "blind")
SNRS_DB = range(5, 41, 5)

_DB_A_DEGREE = 20 / np.log(10) * np.pi / 180  # a gain and a skew whose images are equally strong


class Comparison(NamedTuple):
    quality: Quality | None
    expected: Figures
    ambiguity: int  # how many pairs of axes the sender may have, for all that the signal shows

    def differences(self):
        """kalep's figures less the analyser's, with gain and skew on the nearest of those axes."""
        found, expected = self.quality, self.expected
        gain_db = skew_deg = None
        if found.iq_gain_db is not None:
            image = complex(found.iq_gain_db, _DB_A_DEGREE * found.iq_skew_deg)
            turned = image * np.exp(2j * np.pi * np.arange(self.ambiguity) / self.ambiguity)
            miss = min(turned - complex(expected.iq_gain_db, _DB_A_DEGREE * expected.iq_skew_deg), key=abs)
            gain_db, skew_deg = miss.real, miss.imag / _DB_A_DEGREE
        return Figures(found.mer_db - expected.mer_db, gain_db, skew_deg, found.iq_offset_db - expected.iq_offset_db)


def received(samples, name, way, snr_db, **keys):
    """The samples are as a known channel's receiver needs them. The others get silence around them, and a carrier."""
    if way == "known":
        keys |= {"taps": analyser.ECHO, "snr_db": snr_db}
    else:
        silence = radios.with_noise(np.zeros(800), snr_db, seed=99).reshape(2, -1)
        samples = np.concatenate([silence[0], samples, silence[1]])
        samples = radios.with_frequency_offset(samples, radios.FREQUENCY_OFFSET, analyser.SPACING)
        keys |= {"preamble": analyser.PREAMBLE} if way == "framed" else {"channel": "blind"}
    keys |= {"bt": analyser.BT} if name == "gmsk" else {}
    profile = kalep.Profile(modulation=name, samples_per_symbol=analyser.SPACING, measure_all=True, **keys)
    return kalep.receive(samples.astype(np.complex64), profile)


@functools.lru_cache(1)
def _with_pattern(name, is_framed):
    return analyser.generated(name, SYMBOLS, is_framed)


def compared(name, way, snr_db, faults=FAULTS, bits=None):
    is_framed = way == "framed"
    ideal = _with_pattern(name, is_framed) if bits is None else analyser.generated(name, SYMBOLS, is_framed, bits)
    samples = radios.with_noise(analyser.echoed(analyser.bent(ideal, **faults)), snr_db, seed=snr_db)
    ambiguity = 1 if way == "known" else {"pi4-dqpsk": 4, "msk": 2, "gmsk": 2}.get(name, 1)
    return Comparison(received(samples, name, way, snr_db).quality, analyser.analysed(samples, ideal, name), ambiguity)
