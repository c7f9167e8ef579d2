"""Signals as a generator sends them and a real radio spoils them, made without kalep.

Frequencies are in cycles a symbol. Symbols and pulses have unit energy, so an SNR is Es/N0.
"""

from collections.abc import Sequence

import numpy as np
from scipy import signal

SAMPLES_PER_SYMBOL, ROLLOFF, PULSE_DELAY = 2, 0.35, 8  # the delay is in symbols
ECHO = (1, 0.5j)
FREQUENCY_OFFSET = 0.002
CHEAP_RADIO = {
    "phase_noise_deg": 0.3,
    "drift": 1e-9,
    "clock_ppm": 30,
    "iq_gain": 1.02,
    "iq_skew_deg": 1,
    "dc_db": -20,
}

_GRAY_LEVELS = np.array([3, 1, -3, -1])
POINTS = {  # by label, whose highest bit is sent first
    "bpsk": np.array([1, -1], complex),
    "qpsk": np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2),
    "qam16": np.add.outer(_GRAY_LEVELS, 1j * _GRAY_LEVELS).ravel() / np.sqrt(10),
}
_PRBS_TAPS = {7: 6, 9: 5, 11: 9, 15: 14, 23: 18}


def bits_per_symbol(modulation: str) -> int:
    return len(POINTS[modulation]).bit_length() - 1


def prbs(order: int, count: int) -> np.ndarray:
    """In the polarity of ITU-T O.150, from a place where it looks random."""
    state = np.append(np.random.default_rng(order).integers(0, 2, order - 1), 1)
    bits = signal.max_len_seq(order, state, count, [order - _PRBS_TAPS[order]])[0]
    return bits.astype(np.uint8) ^ np.uint8(order >= 15)


def symbols_of(bits: np.ndarray, modulation: str) -> np.ndarray:
    width = bits_per_symbol(modulation)
    return POINTS[modulation].astype(np.complex64)[bits.reshape(-1, width) @ (1 << np.arange(width)[::-1])]


def in_frames(symbols: np.ndarray, preamble: int = 256, frame_data: int = 2400) -> np.ndarray:
    """The symbols must fill whole frames. The preamble is that of `--preamble` with a count."""
    rows = symbols.reshape(-1, frame_data)
    signs = 1 - 2 * (np.random.PCG64(preamble).random_raw(preamble) & 1).astype(np.float32)
    return np.hstack([np.broadcast_to(signs, (len(rows), preamble)), rows]).ravel()


def unit_taps(taps: Sequence[complex] = ECHO) -> np.ndarray:
    return (np.array(taps) / np.linalg.norm(taps)).astype(np.complex64)


def pulse(sps: int = SAMPLES_PER_SYMBOL) -> np.ndarray:
    """The root-raised cosine, from its spectrum."""
    excess = (np.fft.rfftfreq(1024 * sps, 1 / sps) - (1 - ROLLOFF) / 2) / ROLLOFF
    response = np.fft.irfft(np.cos(np.pi / 2 * excess.clip(0, 1)))
    kept = np.roll(response, PULSE_DELAY * sps)[: 2 * PULSE_DELAY * sps + 1]
    return (kept / np.linalg.norm(kept)).astype(np.float32)


def shaped(symbols: np.ndarray, taps: Sequence[complex] = ECHO, sps: int = SAMPLES_PER_SYMBOL) -> np.ndarray:
    """Through taps that lie a symbol apart, and the pulse."""
    return signal.upfirdn(pulse(sps), np.convolve(symbols, unit_taps(taps)), sps).astype(np.complex64)


def unframed(
    bits: np.ndarray, modulation: str, taps: Sequence[complex] = ECHO, sps: int = SAMPLES_PER_SYMBOL
) -> np.ndarray:
    return shaped(symbols_of(bits, modulation), taps, sps)


def framed(
    bits: np.ndarray,
    modulation: str,
    taps: Sequence[complex] = ECHO,
    sps: int = SAMPLES_PER_SYMBOL,
    preamble: int = 256,
    frame_data: int = 2400,
) -> np.ndarray:
    """With 100 silent symbols on each side."""
    return shaped(np.pad(in_frames(symbols_of(bits, modulation), preamble, frame_data), 100), taps, sps)


def rotated(samples: np.ndarray, radians: np.ndarray) -> np.ndarray:
    angles = (radians % (2 * np.pi)).astype(np.float32)
    return samples * (np.cos(angles) + 1j * np.sin(angles))


def phase_walk(count: int, degrees: float, sps: int = SAMPLES_PER_SYMBOL, seed: int = 0) -> np.ndarray:
    """In radians, for each sample. `degrees` is the deviation of its step over one symbol."""
    return np.random.default_rng([seed, 1]).normal(0, np.radians(degrees) / np.sqrt(sps), count).cumsum()


def with_frequency_offset(samples: np.ndarray, offset: float, sps: int = SAMPLES_PER_SYMBOL) -> np.ndarray:
    return rotated(samples, 0.7 + 2 * np.pi * offset / sps * np.arange(len(samples)))


def with_phase_noise(samples: np.ndarray, degrees: float, sps: int = SAMPLES_PER_SYMBOL, seed: int = 0) -> np.ndarray:
    return rotated(samples, phase_walk(len(samples), degrees, sps, seed))


def with_drift(samples: np.ndarray, drift: float, sps: int = SAMPLES_PER_SYMBOL) -> np.ndarray:
    """The frequency rises by `drift` in each symbol."""
    return rotated(samples, np.pi * drift * (np.arange(len(samples)) / sps) ** 2)


def with_clock_offset(samples: np.ndarray, ppm: float) -> np.ndarray:
    """To the nearest whole sample over the signal, which is taken as periodic."""
    return signal.resample(samples, round(len(samples) * (1 + ppm / 1e6)))


def with_noise(samples: np.ndarray, snr_db: float, seed: int = 0) -> np.ndarray:
    noise = np.random.default_rng([seed, 2]).standard_normal(2 * len(samples), np.float32).view(np.complex64)
    return samples + noise * np.float32(np.sqrt(10 ** (-snr_db / 10) / 2))


def with_iq_imbalance(samples: np.ndarray, gain: float, skew_deg: float) -> np.ndarray:
    """`gain` is Q's over I's, and the skew turns Q's axis towards I's."""
    axis = np.complex64(gain * 1j * np.exp(-1j * np.radians(skew_deg)))
    return samples.real + 1j * (samples * axis.conjugate()).real


def with_dc(samples: np.ndarray, dc_db: float, sps: int = SAMPLES_PER_SYMBOL) -> np.ndarray:
    """Its power is relative to the signal's."""
    return samples + np.float32(np.sqrt(10 ** (dc_db / 10) / sps))


def heard(
    samples: np.ndarray,
    snr_db: float,
    *,
    frequency_offset: float = FREQUENCY_OFFSET,
    phase_noise_deg: float = 0,
    drift: float = 0,
    clock_ppm: float = 0,
    iq_gain: float = 1,
    iq_skew_deg: float = 0,
    dc_db: float = -np.inf,
    sps: int = SAMPLES_PER_SYMBOL,
    seed: int = 0,
) -> np.ndarray:
    """With noise and any flaws, in the order in which a radio adds them: `heard(samples, 12, **CHEAP_RADIO)`."""
    samples = with_frequency_offset(samples, frequency_offset, sps)
    samples = with_clock_offset(samples, clock_ppm) if clock_ppm else samples
    samples = with_phase_noise(samples, phase_noise_deg, sps, seed) if phase_noise_deg else samples
    samples = with_drift(samples, drift, sps) if drift else samples
    samples = with_iq_imbalance(with_noise(samples, snr_db, seed), iq_gain, iq_skew_deg)
    return with_dc(samples, dc_db, sps).astype(np.complex64, copy=False)


def as_cu8(samples: np.ndarray, gain: float = 0.3) -> bytes:
    """As an RTL-SDR gives them."""
    levels = 127.4 + 128 * gain * samples.astype(np.complex64, copy=False).view(np.float32)
    return levels.round().clip(0, 255).astype(np.uint8).tobytes()
