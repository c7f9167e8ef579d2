"""What the blind search looks at, and what it makes of it."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalep_receiver.acquisition.mixture import Mixture
from kalep_receiver.conditioning import tones
from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.sums import SUBBLOCK, mean_power
from kalep_signal.waveform import Waveform

_ROUNDING = 1e-5
_NEAR = 0.06  # of the symbol rate; a carrier so near needs no other tuning
_BINS = 64


@dataclass(frozen=True)
class Window:
    """`length` symbols from the sample `start` on, which may hold a signal of this waveform."""

    baseband: Baseband
    waveform: Waveform
    max_offset: float
    start: int
    length: int
    is_all: bool  # the signal's power ends with it
    has_tones: bool = False  # the lines in its spectrum are to be taken for interference

    @property
    def samples(self) -> np.ndarray:
        return self.baseband.samples.between(self.start, self.start + self.baseband.phases * self.length)

    @functools.cached_property
    def centre(self) -> float:
        """Of its band, roughly, where the carrier may lie far off. It goes by the edges, since echoes tilt the rest."""
        if self.max_offset <= _NEAR or self.baseband.phases == 1:
            return 0.0
        rows = self.samples[: self.samples.size // _BINS * _BINS].reshape(-1, _BINS).astype(complex)
        powers = np.mean(np.abs(np.fft.fft(rows * np.hanning(_BINS))) ** 2, axis=0)
        powers -= np.quantile(powers, 0.15)
        turn = np.angle(powers.clip(0, 0.1 * powers.max()) @ np.exp(2j * np.pi * np.arange(_BINS) / _BINS))
        return float(np.clip(turn / np.pi, -self.max_offset, self.max_offset))

    def limits(self, frequency: float) -> tuple[float, float]:
        """Between which the carrier lies, once the samples are turned back by this frequency."""
        return -self.max_offset - frequency, self.max_offset - frequency

    def lines(self) -> list[float]:
        """The power of each line in its spectrum, over that of all. The strongest comes first."""
        samples = self.samples[None, : self.length // SUBBLOCK * SUBBLOCK * self.baseband.phases].copy()
        power = mean_power(samples) + 1e-60
        found = tones.follow((), samples, tones.Timing(0.0, 1.0))
        return sorted((abs(tone.amplitude) ** 2 / power for tone in found), reverse=True)

    def may_have_tones(self) -> bool:
        """A comb of lines is a pattern's, and a tone alone leaves nothing to receive."""
        lines = self.lines()
        return 0 < len(lines) < tones.MAX_TONES and sum(lines) < 1 - _ROUNDING

    @property
    def rotations(self) -> np.ndarray:
        rotations = self.waveform.rotations
        return np.resize(1 if rotations is None else rotations, self.length).astype(np.complex64)

    @property
    def steady_rotations(self) -> np.ndarray:
        """The same but for signs, which real symbols take up: each is the same step on from the last."""
        first, second = self.rotations[:2]
        return np.resize(first * (second / first) ** np.arange(8), self.length).astype(np.complex64)

    @property
    def is_offset(self) -> bool:
        return self.waveform.pulse.is_offset


class Guess(NamedTuple):
    """Unique only up to a delay and the constellation's symmetry."""

    start: float  # the sample at which the strongest path has the first symbol
    clock_offset: float
    phases: np.ndarray  # of the carrier, at each symbol
    drift: float  # of its frequency, in a symbol
    symbols: np.ndarray  # as a linear filter gives them, less the carrier
    has_tones: bool
    plain: Mixture | None = None  # how they fit, if the filter is just the one matched to the pulse
    is_proven: bool = False  # that fit is too good for noise
    has_clock: bool = True  # a line or a search has shown it; else it is only the likeliest
