"""DC, steady tones, neighbouring carriers and pulses of noise, as they add to the output's samples."""

import math
from fractions import Fraction

import numpy as np

from kalep_emulator.neighbours import Neighbour, neighbour_frequencies
from kalep_emulator.pages import PAGE, phasors
from kalep_emulator.seeds import Stream, bit_source, generator
from kalep_emulator.settings import Interference
from kalep_signal.pulse import Pulse


def tone_frequencies(interference: Interference, pulse: Pulse) -> list[float]:
    """In cycles a sample of the output."""
    frequencies = [pulse.carrier + tone / pulse.samples_per_symbol for tone in interference.tones]
    if pulse.carrier and not all(0 < frequency < 0.5 for frequency in frequencies):
        raise ValueError("tones count from the carrier, and must lie between 0 Hz and half the sample rate")
    if any(abs(frequency) > 0.5 for frequency in frequencies):
        raise ValueError("tones must lie within half the sample rate; move them or raise --samples-per-symbol")
    return frequencies


def _carrier(frequency: float, phase: float, start: int) -> np.ndarray:
    return phasors(phase + float(Fraction(frequency) * start % 1) + frequency * np.arange(PAGE))


class Interferer:
    """`signal_power` is the mean of |sample|^2, to which the levels refer."""

    def __init__(self, settings: Interference, pulse: Pulse, signal_power: float, is_complex: bool, seed: int) -> None:
        self._settings, self._signal_power, self._is_complex, self._seed = settings, signal_power, is_complex, seed
        self._frequencies = tone_frequencies(settings, pulse)
        self._phases = generator(seed, Stream.TONE_PHASES).random(len(self._frequencies))
        self._neighbours = [
            (frequency, Neighbour(pulse, seed, index))
            for index, frequency in enumerate(neighbour_frequencies(settings.neighbours, pulse))
        ]
        self._period = settings.pulse_every * pulse.samples_per_symbol
        self._pulse_samples = max(round(settings.pulse_symbols * pulse.samples_per_symbol), 1)

    def page(self, number: int) -> np.ndarray:
        out = np.full(PAGE, self._amplitude(self._settings.dc_power), "c8" if self._is_complex else "f4")
        for frequency, phase in zip(self._frequencies, self._phases, strict=True):
            out += self._at_level(_carrier(frequency, phase, number * PAGE), self._settings.tone_power)
        for frequency, neighbour in self._neighbours:
            wave = neighbour.page(number) * _carrier(frequency, neighbour.phase, number * PAGE)
            out += self._at_level(wave, self._settings.neighbour_power)
        if self._period:
            is_hit = self._within_pulses(number * PAGE)
            out[is_hit] += self._pulse_noise(number, int(np.count_nonzero(is_hit)))
        return out

    def _amplitude(self, relative_power: float) -> np.float32:
        return np.float32(math.sqrt(relative_power * self._signal_power))

    def _at_level(self, wave: np.ndarray, power: float) -> np.ndarray:
        return wave * self._amplitude(power) if self._is_complex else wave.real * self._amplitude(2 * power)

    def _within_pulses(self, start: int) -> np.ndarray:
        """Each period holds one whole pulse, at a random place."""
        period = Fraction(self._period)
        first, last = start // period, (start + PAGE) // period
        source = bit_source(self._seed, Stream.PULSE_PLACES).advance(first)
        draws = np.random.Generator(source).random(last - first + 1)
        edges = np.array([n * period.numerator // period.denominator - start for n in range(first, last + 2)])
        onsets = edges[:-1] + (draws * np.maximum(np.diff(edges) - self._pulse_samples + 1, 1)).astype(int)
        is_hit = np.zeros(PAGE, bool)
        for onset in onsets.tolist():
            is_hit[max(onset, 0) : max(onset + self._pulse_samples, 0)] = True
        return is_hit

    def _pulse_noise(self, number: int, count: int) -> np.ndarray:
        parts = 1 + self._is_complex
        noise = generator(self._seed, Stream.PULSE_NOISE, number).standard_normal(parts * count, np.float32)
        return (noise * self._amplitude(self._settings.pulse_power / parts)).view("c8" if self._is_complex else "f4")
