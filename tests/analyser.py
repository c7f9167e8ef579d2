"""A signal generator with a faulty modulator, and an analyser that is told all that was sent. Neither uses kalep.

Signals have four samples a symbol and carry PRBS23. The first symbol's pulse peaks at `DELAY`, where a receiver of a
known channel expects it.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from tests import radios
from tests.waveforms.keyed import STEPS_DEG, frequency_keyed

SPACING, BT, PREAMBLE, FRAME_DATA = 4, 0.3, 256, 2400
DELAY = radios.PULSE_DELAY * SPACING
ECHO = radios.unit_taps((1, 0.3j))

_LEVELS = {2: np.array([3, 1, -3, -1]), 3: np.array([7, 5, 1, 3, -7, -5, -1, -3])}
POINTS = radios.POINTS | {
    "pam4": _LEVELS[2] / 5**0.5 + 0j,
    "psk8": np.exp(1j * np.pi / 4 * np.array([0, 1, 3, 2, 7, 6, 4, 5])),
    "qam64": np.add.outer(_LEVELS[3], 1j * _LEVELS[3]).ravel() / 42**0.5,
}
BITS_PER_SYMBOL = {name: len(points).bit_length() - 1 for name, points in POINTS.items()}
BITS_PER_SYMBOL |= {"oqpsk": 2, "pi4-dqpsk": 2, "msk": 1, "gmsk": 1}


class Figures(NamedTuple):
    mer_db: float
    iq_gain_db: float | None
    iq_skew_deg: float | None
    iq_offset_db: float


def mapped(name, bits):
    width = BITS_PER_SYMBOL[name]
    return POINTS[name][bits.reshape(-1, width) @ (1 << np.arange(width)[::-1])]


def generated(name, symbols, is_framed=False, bits=None):
    """The ideal waveform, with unit energy in a symbol. Frames have the preamble of `--preamble 256`."""
    bits = radios.prbs(23, symbols * BITS_PER_SYMBOL[name]) if bits is None else bits
    if name in POINTS:
        points = mapped(name, bits)
        return radios.shaped(radios.in_frames(points) if is_framed else points, (1,), SPACING)
    if is_framed:  # a known symbol is a bit, or for pi4-dqpsk two equal ones
        known = np.repeat(radios.in_frames(np.ones(FRAME_DATA))[:PREAMBLE] < 0, 1 + (name == "pi4-dqpsk"))
        rows = bits.reshape(-1, FRAME_DATA * BITS_PER_SYMBOL[name])
        bits = np.hstack([np.tile(known, (len(rows), 1)), rows]).ravel()
    if name == "pi4-dqpsk":
        steps = STEPS_DEG[2 * bits[::2] + bits[1::2]]
        return radios.shaped(np.exp(1j * np.radians(np.cumsum(steps))), (1,), SPACING)
    if name == "oqpsk":
        i, q = (radios.shaped((1 - 2.0 * bits[rail::2]) / 2**0.5, (1,), SPACING).real for rail in (0, 1))
        return i + 1j * np.roll(q, SPACING // 2)
    bits = np.append(bits, [0, 1, 1, 0])  # tail bits, so that the last pulse is whole
    envelope = 1j * frequency_keyed(bits, SPACING, BT if name == "gmsk" else None) / SPACING**0.5
    return np.pad(envelope, DELAY)


def bent(x, gain_db, skew_deg, offset_db):
    """I is stronger by the gain, and Q lies 90 degrees and the skew from it. The signal keeps its power."""
    y = 10 ** (gain_db / 20) * x.real + 1j * np.exp(1j * np.radians(skew_deg)) * x.imag
    size = np.sqrt(np.mean(np.abs(x) ** 2))
    return y * size / np.sqrt(np.mean(np.abs(y) ** 2)) + size * 10 ** (offset_db / 20) * np.exp(0.4j)


def echoed(x, taps=ECHO):
    return signal.lfilter(signal.upfirdn([1], taps, SPACING), 1, x)


def analysed(samples, ideal, name, taps=ECHO):
    """Fits an I axis, a Q axis and a constant to samples that have no carrier offset, by least squares.

    The error is what that leaves behind the matched filter, and the part of the signal that no one complex gain gives.
    """
    inner = slice(4 * DELAY, -4 * DELAY)
    is_real = name in ("bpsk", "pam4")
    parts = np.ones(len(ideal)), ideal.real, ideal.imag
    terms = np.array([echoed(each, taps)[inner] for each in parts[: 3 - is_real]])
    factors = np.linalg.lstsq(terms.T, samples[inner], rcond=None)[0]
    leak, i_axis, q_axis = *factors[:2], 1j * factors[1] if is_real else factors[2]
    gain, image = (i_axis - 1j * q_axis) / 2, (i_axis + 1j * q_axis) / 2

    # MSK's pulse is half a cosine over two bits. GMSK's is near enough to it to pass the same noise.
    pulse = np.cos(np.pi / 2 * np.arange(-SPACING, SPACING + 1) / SPACING) if "msk" in name else radios.pulse(SPACING)
    matched = echoed(np.pad(pulse, (0, SPACING * len(taps))), taps)
    noise = signal.correlate(samples[inner] - factors @ terms, matched / np.linalg.norm(matched), "valid")
    error = (np.mean(np.abs(noise) ** 2) + abs(image) ** 2) / abs(gain) ** 2
    signal_power = np.mean(np.abs(i_axis * ideal.real + q_axis * ideal.imag)[inner] ** 2)
    return Figures(
        mer_db=-10 * np.log10(error),
        iq_gain_db=None if is_real else 20 * np.log10(abs(i_axis / q_axis)),
        iq_skew_deg=None if is_real else np.degrees(np.angle(q_axis / i_axis)) - 90,
        iq_offset_db=10 * np.log10(abs(leak) ** 2 / signal_power),
    )
