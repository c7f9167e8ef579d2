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

    def shape(self, time: np.ndarray) -> np.ndarray:
        """Against time in symbols. Its samples have unit energy."""
        return root_raised_cosine(time, self.rolloff) / self.samples_per_symbol**0.5

    @property
    def half_bandwidth(self) -> float:
        """In cycles a sample."""
        return (1 + self.rolloff) / 2 / self.samples_per_symbol

    def check_passband(self) -> None:
        """A real signal must not overlap its mirror image."""
        if not self.half_bandwidth <= self.carrier <= 0.5 - self.half_bandwidth:
            raise ValueError(
                f"the signal reaches {(1 + self.rolloff) / 2:g} times the symbol rate to each side of --carrier-hz, "
                "and must lie between 0 Hz and half the sample rate; move the carrier or raise --sample-rate"
            )

    @property
    def passband_level(self) -> float:
        """The factor that keeps the transmitter's real signal, 2 Re(x exp(jwt)), within full scale up to 64-QAM."""
        return min(self.samples_per_symbol / 24, 1.0) ** 0.5
