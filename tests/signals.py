"""Test signals, made with NumPy and SciPy alone from the conventions in the docs."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

import kalep

PROAKIS_C = kalep.Channel([0.227, 0.46, 0.688, 0.46, 0.227])
IIR = kalep.Channel([1], [1, -0.9])
COMPLEX = kalep.Channel([2 - 0.4j, 1.5 + 1.8j, 1, 1.2 - 1.3j, 0.8 + 1.6j])

# For each label of one axis, read as a binary number, its amplitude.
AMPLITUDES = {1: [1, -1], 2: [3, 1, -3, -1], 3: [7, 5, 1, 3, -7, -5, -1, -3]}
SHAPES = {"bpsk": (1, 1), "pam4": (1, 2), "qpsk": (2, 1), "qam16": (2, 2), "qam64": (2, 3)}


def amplitudes(modulation):
    axes, bits = SHAPES[modulation]
    values = np.array(AMPLITUDES[bits], float)
    return values / np.sqrt(axes * np.mean(values**2))


def points_of(modulation):
    """By label."""
    if not isinstance(modulation, str):
        return np.asarray(modulation)
    if modulation == "psk8":
        return np.exp(0.25j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]))
    axis = amplitudes(modulation)
    return axis if SHAPES[modulation][0] == 1 else (axis[:, None] + 1j * axis).ravel()


def bits_per_symbol(modulation):
    return len(points_of(modulation)).bit_length() - 1


def modulate(bits, modulation):
    width = bits_per_symbol(modulation)
    return points_of(modulation)[np.reshape(bits, (-1, width)) @ (1 << np.arange(width))[::-1]]


def through(channel, symbols, snr_db, rng, complex_noise=False):
    """The samples and their noise variance."""
    clean = lfilter(channel.taps, channel.denominator, symbols)
    noise_var = np.sum(np.abs(lfilter(channel.taps, channel.denominator, np.eye(1, 5000)[0])) ** 2) / 10 ** (
        snr_db / 10
    )
    noise = rng.standard_normal(len(clean))
    if complex_noise or np.iscomplexobj(clean):
        noise = (noise + 1j * rng.standard_normal(len(clean))) / np.sqrt(2)
    return clean + np.sqrt(noise_var) * noise, noise_var


def simulate(channel, snr_db, symbols, modulation="bpsk", seed=0, complex_noise=False):
    """The bits, the samples and the noise variance."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, symbols * bits_per_symbol(modulation))
    return bits, *through(channel, modulate(bits, modulation), snr_db, rng, complex_noise)


def ber(channel, snr_db, symbols, modulation="bpsk", algorithm="ep", **options):
    bits, samples, noise_var = simulate(channel, snr_db, symbols, modulation)
    return np.mean((kalep.equalize(samples, channel, noise_var, modulation, algorithm, **options) < 0) != bits)


def q(x):
    return norm.sf(x)


def tolerance(rate, bits, burst=1):
    """Four standard deviations of a measured error rate, when errors come `burst` at a time."""
    return 4 * np.sqrt(burst * rate / bits)


def cut_at_random(samples, rng, pieces=20):
    """With empty and one-sample pieces among them."""
    places = rng.integers(0, len(samples), pieces)
    return np.split(samples, np.sort([*places, places[0], places[1] + 1]))
