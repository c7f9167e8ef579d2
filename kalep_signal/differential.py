"""Differential PSK as GNU Radio has it: the label l steps the phase on by l xor (l >> 1) points."""

import numpy as np

from kalep_signal.modulation import Modulation


def _around(modulation: Modulation) -> np.ndarray:
    """The labels of the points in the order of their phases."""
    return np.argsort((np.angle(modulation.points) + 1e-3) % (2 * np.pi))


def encode_differentially(bits: np.ndarray, modulation: Modulation, place: int) -> tuple[np.ndarray, int]:
    """The bits of the points to send after the one at this place around the circle, and the last one's place."""
    labels = modulation.labels_of(bits).astype(int)
    places = np.cumsum(np.r_[place, labels ^ labels >> 1]) % len(modulation.points)
    return modulation.labels[_around(modulation)[places[1:]]].ravel(), int(places[-1])


def decode_differentially(llr: np.ndarray, modulation: Modulation) -> np.ndarray:
    """From the LLRs of some points' bits, those of the steps between them, by the likeliest pair of points for each."""
    signs, count = 0.5 - modulation.labels.astype(np.float32), len(modulation.points)
    scores = llr.reshape(-1, modulation.bits_per_symbol) @ signs[_around(modulation)].T
    steps = np.array([(scores[:-1] + np.roll(scores[1:], -(n ^ n >> 1), axis=1)).max(axis=1) for n in range(count)])
    return np.stack([steps[bit > 0].max(axis=0) - steps[bit < 0].max(axis=0) for bit in signs.T], axis=1).ravel()
