"""What the shape of a signal's spectrum tells, once its symbol rate is known."""

import numpy as np
from scipy import fft, ndimage, optimize

from kalep_receiver.survey.spectrum import density
from kalep_receiver.survey.strobes import mixed_down

_ROLLOFFS = (0.35, 0.5, 0.75, 1.0)


def middle_of_edges(samples: np.ndarray, rate: float) -> float:
    """The band's two edges carry the same values a symbol rate apart, whatever the channel does to their levels."""
    shared = fft.fft(mixed_down(samples, rate / 2)) * fft.fft(mixed_down(samples, -rate / 2)).conj()
    shared = np.abs(ndimage.uniform_filter1d(shared, round(0.1 * rate * len(samples)), mode="wrap"))
    frequencies = fft.fftfreq(len(samples))
    weights = np.maximum(shared - 0.35 * shared.max(), 0) * (np.abs(frequencies - frequencies[shared.argmax()]) < rate)
    return float(weights @ frequencies / (weights.sum() + 1e-30))


def _shape(samples: np.ndarray, carrier: float, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Offsets from the carrier in symbol rates, and the density there."""
    return ((np.arange(256) / 256 - 0.5) - carrier) / rate, density(samples, 256)


def level_between(samples: np.ndarray, carrier: float, rate: float, near: float, far: float) -> float:
    """The density at these offsets, over that within 0.2 symbol rates of the carrier."""
    offsets, power = _shape(samples, carrier, rate)
    return float(
        power[(abs(offsets) > near) & (abs(offsets) < far)].mean() / (power[abs(offsets) < 0.2].mean() + 1e-30)
    )


def rolloff_of(samples: np.ndarray, carrier: float, rate: float) -> float:
    """Of the raised cosine that, over a floor, fits the density best."""
    offsets, power = _shape(samples, carrier, rate)
    inside = (np.abs(offsets) < 1) & (power > 1e-4 * power.max())

    def misfit(rolloff: float) -> float:
        shape = np.cos(np.pi / 2 * ((np.abs(offsets[inside]) - 0.5) / rolloff + 0.5).clip(0, 1)) ** 2
        return float(optimize.nnls(np.c_[shape, np.ones(len(shape))], power[inside] / power.max())[1])

    return min(_ROLLOFFS, key=misfit) if inside.any() else _ROLLOFFS[0]
