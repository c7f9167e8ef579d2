"""OQPSK, pi/4-DQPSK, MSK and GMSK from their textbook definitions, with no code of kalep's."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tests.signals import q

NAMES = ("oqpsk", "pi4-dqpsk", "msk", "gmsk")
STEPS_DEG = np.array([45, 135, -45, -135])  # for 00, 01, 10 and 11


def theory(name, ebn0_db):
    """Coherent detection. Where the bits are steps, a wrong symbol spoils the two that it lies between."""
    wrong = q((2 * 10 ** (ebn0_db / 10)) ** 0.5)
    return wrong if name == "oqpsk" else 2 * wrong * (1 - wrong)


def frequency_keyed(bits, spacing, bt=None):
    """The phase is summed on a fine grid. Sample 0 is at the end of the first bit."""
    fine = 64
    frequency = np.repeat(2.0 * bits - 1, fine * spacing)
    if bt:
        frequency = gaussian_filter1d(frequency, fine * spacing * np.log(2) ** 0.5 / (2 * np.pi * bt), truncate=6)
    phases = np.cumsum(frequency) * np.pi / 2 / fine / spacing
    return np.exp(1j * phases[fine * spacing - 1 :: fine])
