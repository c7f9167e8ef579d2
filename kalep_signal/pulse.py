"""How symbols lie in the samples: their spacing, their pulse and their carrier."""

from dataclasses import dataclass

import numpy as np

from kalep_signal.continuous_phase import laurent_pulse

PULSE_SYMBOLS = 8  # a pulse is cut this far on each side, and the transmitter delays by as much
MSK_ROLLOFF = 0.2  # a band of 1.2 bit rates holds 99% of MSK's power, and more of GMSK's

_MSK_SIDE_LOBE_EDGE = 1.25  # bit rates


def root_raised_cosine(time: np.ndarray, rolloff: float) -> np.ndarray:
    """The pulse of unit energy, against time in symbols. Written in sincs, it has no singular points."""
    shifted = rolloff * time
    return (1 - rolloff) * np.sinc((1 - rolloff) * time) + rolloff * (
        np.sinc(shifted + 0.25) * np.cos(np.pi * (time + 0.25))
        + np.sinc(shifted - 0.25) * np.cos(np.pi * (time - 0.25))
    )


@dataclass(frozen=True)
class Pulse:
    """With two `rails`, symbols take turns on I and Q, and each pulse lasts for two of them.

    Such a symbol is one bit. The user's symbol, to which the rolloff and all reports refer, is the pair.
    """

    samples_per_symbol: float = 1.0  # at 1, a symbol is its sample
    rolloff: float = 0.35
    carrier: float = 0.0  # in cycles a sample
    is_audio: bool = False  # only real samples have the carrier; complex ones are at baseband
    is_rectangular: bool = False  # unfiltered symbols, on which the rolloff has no effect
    rails: int = 1
    bt: float | None = None  # of a signal with continuous phase, whose shape is then Laurent's; infinite for MSK

    @property
    def is_shaped(self) -> bool:
        """If not, a symbol is its sample."""
        return self.samples_per_symbol * self.rails > 1

    @property
    def is_offset(self) -> bool:
        """Neighbouring pulses overlap, and only a quarter turn between their real symbols keeps them apart."""
        return self.rails > 1 or self.bt is not None

    @property
    def is_gmsk(self) -> bool:
        """Laurent's first pulse is then not all of the signal."""
        return self.bt is not None and self.bt < np.inf

    @property
    def delay(self) -> int:
        """The transmitter's, in symbols."""
        return PULSE_SYMBOLS * self.rails * self.is_shaped

    def shape(self, time: np.ndarray) -> np.ndarray:
        """Against time in symbols. Its samples have unit energy: a rectangle's on average, if symbols differ in length.

        >>> Pulse(4, is_rectangular=True).shape(np.arange(-3, 4) / 4).tolist()
        [0.0, 0.5, 0.5, 0.5, 0.5, 0.0, 0.0]
        """
        return self.unit_shape(time) / self.samples_per_symbol**0.5

    def unit_shape(self, time: np.ndarray) -> np.ndarray:
        """The same with unit energy over time, whatever the sample rate."""
        if self.bt is not None:
            return laurent_pulse(time, self.bt)
        time = time / self.rails
        shape = (time >= -0.5) & (time < 0.5) if self.is_rectangular else root_raised_cosine(time, self.rolloff)
        return shape / self.rails**0.5

    def overlap(self, gaps: np.ndarray) -> np.ndarray:
        """The autocorrelation of `unit_shape`, against the gap in symbols."""
        fine = 64  # points a symbol
        shape = self.unit_shape((np.arange(-self.delay * fine, self.delay * fine) + 0.5) / fine)
        lags = np.arange(1 - len(shape), len(shape)) / fine
        return np.interp(gaps, lags, np.correlate(shape, shape, "full") / fine, 0, 0)

    @property
    def band_edge(self) -> float:
        """In symbol rates. For a rectangle, that of its main lobe."""
        return (1.0 if self.is_rectangular else (1 + self.rolloff) / 2) / self.rails

    @property
    def half_bandwidth(self) -> float:
        """In cycles a sample. A rectangle's side lobes fill the whole band."""
        if self.bt is not None:
            return min(_MSK_SIDE_LOBE_EDGE / self.samples_per_symbol, 0.5)
        return 0.5 if self.is_rectangular else self.band_edge / self.samples_per_symbol

    def check_passband(self) -> None:
        """A real signal must not overlap its mirror image."""
        edge = self.band_edge / self.samples_per_symbol
        if not edge <= self.carrier <= 0.5 - edge:
            raise ValueError(
                f"the signal reaches {self.band_edge * self.rails:g} times the symbol rate to each side of "
                "--carrier-hz, and must lie between 0 Hz and half the sample rate; "
                "move the carrier or raise --sample-rate"
            )

    @property
    def passband_level(self) -> float:
        """The factor that keeps the transmitter's real signal, 2 Re(x exp(jwt)), within full scale up to 64-QAM."""
        return min(self.samples_per_symbol * self.rails / 24, 1.0) ** 0.5
