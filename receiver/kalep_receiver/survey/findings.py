"""All that is measured on an excerpt."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from kalep_receiver.survey.spectrum import Band, find_bands, find_tones
from kalep_receiver.survey.symbols import Symbols, find_symbols

LEAST_SAMPLES = 1024
_BANDS_TRIED = 4


class Findings(NamedTuple):
    tones: list[float]
    band: Band | None
    symbols: Symbols | None


def analytic(samples: np.ndarray) -> np.ndarray:
    """Without DC, at unit peak, and if they are real without their mirror image."""
    centred = samples.astype(complex) - samples.mean(dtype=complex)
    centred /= np.abs(centred).max() or 1
    return centred if samples.imag.any() else signal.hilbert(centred.real)


def measure(samples: np.ndarray, near: float | None = None) -> Findings:
    """Of several signals, the one that covers `near`, or else the strongest that has a symbol rate."""
    if len(samples) < LEAST_SAMPLES or (samples == samples[0]).all():
        return Findings([], None, None)
    is_real, samples = not samples.imag.any(), analytic(samples)
    tones, bands = find_tones(samples, is_real), find_bands(samples, is_real)
    if near is not None:
        bands.sort(key=lambda band: not band.low < near < band.high)
    for band in bands[:_BANDS_TRIED]:
        if symbols := find_symbols(samples, band):
            return Findings(tones, band, symbols)
        if is_real and band.low < 0.05 * band.high:  # real symbols with no carrier, whose band goes on below 0
            both = Band(-band.high, band.high)
            if symbols := find_symbols(samples.real, both):
                return Findings(tones, both, symbols._replace(carrier=0.0))
    return Findings(tones, bands[0] if bands else None, None)
