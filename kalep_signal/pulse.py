"""How symbols lie in the samples: their spacing, their pulse and their carrier."""

from dataclasses import dataclass

import numpy as np

PULSE_SYMBOLS = 8  # a pulse is cut this far on each side, and the transmitter delays by as much


def root_raised_cosine(time: np.ndarray, rolloff: float) -> np.ndarray:
    """The pulse of unit energy, against time in symbols. Written in sincs, it has no singular points."""
    shifted = rolloff * time
    return (1 - rolloff) * np.sinc((1 - rolloff) * time) + rolloff * (
        np.sinc(shifted + 0.25) * np.cos(np.pi * (time + 0.25))
        + np.sinc(shifted - 0.25) * np.cos(np.pi * (time - 0.25))
    )


@dataclass(frozen=True)
class Pulse:
    samples_per_symbol: float = 1.0  # at 1, a symbol is its sample
    rolloff: float = 0.35
    carrier: float = 0.0  # in cycles a sample
    is_audio: bool = False  # only real samples have the carrier; complex ones are at baseband
    is_rectangular: bool = False  # unfiltered symbols, on which the rolloff has no effect

    def shape(self, time: np.ndarray) -> np.ndarray:
        """Against time in symbols. Its samples have unit energy: a rectangle's on average, if symbols differ in length.

        >>> Pulse(4, is_rectangular=True).shape(np.arange(-3, 4) / 4).tolist()
        [0.0, 0.5, 0.5, 0.5, 0.5, 0.0, 0.0]
        """
        shape = (time >= -0.5) & (time < 0.5) if self.is_rectangular else root_raised_cosine(time, self.rolloff)
        return shape / self.samples_per_symbol**0.5

    @property
    def band_edge(self) -> float:
        """In symbol rates. For a rectangle, that of its main lobe."""
        return 1.0 if self.is_rectangular else (1 + self.rolloff) / 2

    @property
    def half_bandwidth(self) -> float:
        """In cycles a sample. A rectangle's side lobes fill the whole band."""
        return 0.5 if self.is_rectangular else self.band_edge / self.samples_per_symbol

    def check_passband(self) -> None:
        """A real signal must not overlap its mirror image."""
        edge = self.band_edge / self.samples_per_symbol
        if not edge <= self.carrier <= 0.5 - edge:
            raise ValueError(
                f"the signal reaches {self.band_edge:g} times the symbol rate to each side of --carrier-hz, "
                "and must lie between 0 Hz and half the sample rate; move the carrier or raise --sample-rate"
            )

    @property
    def passband_level(self) -> float:
        """The factor that keeps the transmitter's real signal, 2 Re(x exp(jwt)), within full scale up to 64-QAM."""
        return min(self.samples_per_symbol / 24, 1.0) ** 0.5
