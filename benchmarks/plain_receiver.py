"""A yardstick with no equalizer: a matched filter, a clock from the squared envelope, and a carrier from the square."""

import numpy as np
from scipy import ndimage, signal

from kalep_signal.pulse import root_raised_cosine

_PHASES = 8  # samples a symbol
_CLOCK_SYMBOLS, _FREQUENCY_SYMBOLS, _PHASE_SYMBOLS, _LEVEL_SYMBOLS = 256, 256, 32, 512


def receive(audio: np.ndarray, rate_hz: float, symbol_rate: float, carrier_hz: float) -> np.ndarray:
    """The bits of BPSK on a carrier, or with a carrier of 0, of FSK from a discriminator."""
    mixed = (audio - audio.mean()) * np.exp(-2j * np.pi * carrier_hz / rate_hz * np.arange(len(audio)))
    samples = signal.resample(mixed, round(len(mixed) * _PHASES * symbol_rate / rate_hz))
    if carrier_hz:
        pulse = root_raised_cosine(np.arange(-8 * _PHASES, 8 * _PHASES + 1) / _PHASES, 0.5)
        symbols = _without_carrier(_at_strobes(signal.fftconvolve(samples, pulse, "same")))
    else:
        filtered = signal.fftconvolve(samples.real, signal.firwin(6 * _PHASES + 1, 0.65, fs=_PHASES), "same")
        symbols = _at_strobes(filtered - ndimage.uniform_filter1d(filtered, _PHASES * _LEVEL_SYMBOLS))
    return (symbols.real < 0).astype(np.uint8)


def _sliding_phase(values: np.ndarray, count: int) -> np.ndarray:
    """In cycles, unwrapped."""
    return np.unwrap(np.angle(signal.fftconvolve(values, signal.windows.hann(count), "same"))) / (2 * np.pi)


def _at_strobes(samples: np.ndarray) -> np.ndarray:
    """Oerder and Meyr's clock."""
    nominal = np.arange(len(samples)) / _PHASES
    line = np.abs(samples) ** 2 * np.exp(-2j * np.pi * nominal)
    clock = np.maximum.accumulate(nominal + _sliding_phase(line, _PHASES * _CLOCK_SYMBOLS))
    return np.interp(np.arange(np.ceil(clock[0]), clock[-1]), clock, samples)


def _without_carrier(symbols: np.ndarray) -> np.ndarray:
    size = _FREQUENCY_SYMBOLS
    frequencies, times, spectra = signal.stft(symbols**2, nperseg=size, nfft=16 * size, return_onesided=False)
    doubled = np.interp(np.arange(len(symbols)), times, frequencies[np.abs(spectra).argmax(axis=0)])
    symbols = symbols * np.exp(-1j * np.pi * np.cumsum(doubled))
    return symbols * np.exp(-1j * np.pi * _sliding_phase(symbols**2, _PHASE_SYMBOLS))
