"""What a radio hears of satellites and other stations, made without kalep. Rates are in hertz."""

import numpy as np
from scipy import ndimage, signal

from tests import radios

AUDIO_HZ = 48000
_LEVELS = np.arange(-7, 8, 2)
_POINTS = radios.POINTS | {
    "pam4": np.array([-3, -1, 1, 3]) / 5**0.5,
    "psk8": np.exp(0.25j * np.pi * np.arange(8)),
    "qam64": np.add.outer(_LEVELS, 1j * _LEVELS).ravel() / 42**0.5,
}


def random_bits(count, seed=0):
    return np.random.default_rng(seed).integers(0, 2, count)


def frequency_keyed(bits, sps, index=0.5, bt=None):
    steps = np.repeat(2.0 * bits - 1, sps)
    steps = ndimage.gaussian_filter1d(steps, sps * np.log(2) ** 0.5 / (2 * np.pi * bt)) if bt else steps
    return np.exp(1j * np.pi * index / sps * np.cumsum(steps)) / sps**0.5


def modulated(name, count, sps=4, seed=0):
    """Random symbols of unit energy, at the rate that `--symbol-rate` means."""
    rng = np.random.default_rng(seed)
    if name in ("msk", "gmsk"):
        return frequency_keyed(random_bits(count, seed), sps, bt=0.3 if name == "gmsk" else None)
    if name == "oqpsk":
        both = modulated("qpsk", count, sps, seed)
        return both.real + 1j * np.roll(both.imag, sps // 2)
    if name == "pi4-dqpsk":
        return radios.shaped(np.exp(0.25j * np.pi * np.cumsum(rng.choice([1, 3, 5, 7], count))), [1], sps)
    return radios.shaped(rng.choice(_POINTS[name], count), [1], sps)


def among_silence(burst, seconds):
    return np.pad(burst, (round(0.6 * seconds * AUDIO_HZ), round(0.4 * seconds * AUDIO_HZ)))


def sideband_audio(bits, baud, carrier_hz, snr_db=12, drift_hz_s=0, silence_s=2, seed=0):
    """A burst of BPSK through an SSB receiver, about twice as wide. The carrier is that of the burst's middle."""
    burst = radios.shaped(1 - 2.0 * bits, [1], AUDIO_HZ // baud)
    times = (np.arange(len(burst)) - len(burst) / 2) / AUDIO_HZ
    burst = burst * np.exp(2j * np.pi * (carrier_hz + drift_hz_s * times / 2) * times)
    edges = max(carrier_hz - 1.1 * baud, 150), min(carrier_hz + 1.1 * baud, 23000)
    passband = signal.butter(8, edges, "bandpass", fs=AUDIO_HZ, output="sos")
    heard = radios.with_noise(among_silence(burst, silence_s), snr_db + 3, seed).real  # which folds the noise
    return signal.sosfilt(passband, heard).astype(np.float32)


def discriminator_audio(bits, baud, snr_db=18, silence_s=2, index=0.6, seed=0):
    """A burst of GFSK through a slightly mistuned FM receiver, whose noise is louder than the signal."""
    burst = frequency_keyed(bits, AUDIO_HZ // baud, index, 0.5)
    burst = radios.with_frequency_offset(among_silence(burst, silence_s), 0.03, AUDIO_HZ // baud)
    heard = signal.lfilter(signal.firwin(101, max(baud, 4000), fs=AUDIO_HZ), 1, radios.with_noise(burst, snr_db, seed))
    audio = np.angle(heard[1:] * heard[:-1].conj()) / 4
    return signal.lfilter(*signal.butter(3, max(0.8 * baud, 3000), fs=AUDIO_HZ), audio).astype(np.float32)


def two_tone_audio(bits, baud, low_hz, high_hz, snr_db=25, seed=0):
    """As Bell 202 and radioteletype sound."""
    keyed = bits[(np.arange(int(len(bits) * AUDIO_HZ / baud)) * baud / AUDIO_HZ).astype(int)]
    tones = np.exp(2j * np.pi * np.cumsum(np.where(keyed, high_hz, low_hz)) / AUDIO_HZ) * (baud / AUDIO_HZ) ** 0.5
    return radios.with_noise(tones, snr_db, seed).real.astype(np.float32)
