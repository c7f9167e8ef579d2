"""The steps of a plain receiver, by which the survey reads symbols."""

import numpy as np
from scipy import ndimage, signal

from kalep_receiver.survey.lines import without_mean
from kalep_signal.pulse import root_raised_cosine


def mixed_down(samples: np.ndarray, carrier: float) -> np.ndarray:
    return samples * np.exp(-2j * np.pi * carrier * np.arange(len(samples))) if carrier else samples


def phase_of(values: np.ndarray, frequency: float) -> float:
    """In cycles."""
    return float(np.angle(mixed_down(without_mean(values), frequency).sum()) / (2 * np.pi))


def matched_filtered(samples: np.ndarray, carrier: float, rate: float) -> np.ndarray:
    pulse = root_raised_cosine(np.arange(-int(6 / rate), int(6 / rate) + 1) * rate, 0.4)
    return signal.fftconvolve(mixed_down(samples, carrier), pulse, "same")


def strobed(samples: np.ndarray, rate: float, clock: float) -> np.ndarray:
    times = (np.arange(1, int(len(samples) * rate) - 1) - clock) / rate
    return ndimage.map_coordinates(samples, [times], mode="nearest")
