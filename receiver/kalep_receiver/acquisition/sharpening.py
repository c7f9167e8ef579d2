"""Better symbols from a rough guess. On a channel with a null, a linear equalizer leaves too much error to go on from.

This is expectation propagation with one variance for all symbols, which makes its linear step a division of spectra.
Each round fits the channel again. While the carrier is unknown, the prior is that a symbol lies on one of the
constellation's rings; for real samples it has the levels themselves.
"""

import numpy as np
from scipy import fft, special

from kalep_receiver.sums import toeplitz

_ROUNDS, _DAMPING = 30, 0.7


def sharpened(rows: np.ndarray, guess: np.ndarray, points: np.ndarray, lags: int) -> np.ndarray:
    """In each row, symbol t is heard from sample t on."""
    heard = fft.fft(rows[:, : len(guess)], norm="ortho")
    posterior = _on_rings if np.iscomplexobj(rows) else _on_levels
    response, noise = _fitted(heard, fft.fft(guess, norm="ortho"), np.zeros(len(guess)), lags)
    mean, variance = np.zeros_like(guess), 1.0
    for _ in range(_ROUNDS):
        variances = 1 / (np.sum(np.abs(response) ** 2, axis=0) / noise + 1 / variance)
        matched = np.sum(response.conj() * heard, axis=0) / noise
        spectrum = variances * (matched + fft.fft(mean, norm="ortho") / variance)
        outgoing = _divided(fft.ifft(spectrum, norm="ortho"), float(variances.mean()), mean, variance)
        guess, spread = posterior(*outgoing, points)
        new_mean, new_variance = _divided(guess, spread, *outgoing)
        mean = mean + _DAMPING * (new_mean - mean)
        variance = variance + _DAMPING * (new_variance - variance)
        response, noise = _fitted(heard, spectrum, variances, lags)
    return guess


def _divided(mean: np.ndarray, variance: float, other: np.ndarray, other_variance: float) -> tuple[np.ndarray, float]:
    """One Gaussian over another."""
    share = min(variance / other_variance, 0.95)
    return (mean - share * other) / (1 - share), variance / (1 - share)


def _on_rings(mean: np.ndarray, variance: float, points: np.ndarray) -> tuple[np.ndarray, float]:
    """The posterior's means, and its mean variance."""
    radii, counts = np.unique(np.abs(points).round(6), return_counts=True)
    sizes, radii = np.abs(mean) + 1e-9, radii[:, None]
    sharpness = 2 * radii * sizes / variance
    bessel = special.i0e(sharpness)
    weights = special.softmax(np.log(counts[:, None] * bessel) - (sizes - radii) ** 2 / variance, axis=0)
    lengths = np.sum(weights * radii * special.i1e(sharpness) / bessel, axis=0)
    return mean * (lengths / sizes), max(float(np.mean(np.sum(weights * radii**2, axis=0) - lengths**2)), 1e-6)


def _on_levels(mean: np.ndarray, variance: float, points: np.ndarray) -> tuple[np.ndarray, float]:
    weights = special.softmax(-((mean.real - points.real[:, None]) ** 2) / (2 * variance), axis=0)
    means = points.real @ weights
    return means, max(float(np.mean(points.real**2 @ weights - means**2)), 1e-6)


def _fitted(heard: np.ndarray, spectrum: np.ndarray, variances: np.ndarray, lags: int) -> tuple[np.ndarray, float]:
    """The response of the least-squares taps, and the noise that they leave."""
    gram = toeplitz(fft.ifft(np.abs(spectrum) ** 2 + variances)[:lags]) + 1e-6 * np.eye(lags)
    response = fft.fft(np.linalg.solve(gram, fft.ifft(heard * spectrum.conj())[:, :lags].T).T, heard.shape[1])
    return response, float(np.mean(np.abs(heard - response * spectrum) ** 2 + np.abs(response) ** 2 * variances)) + 1e-9
