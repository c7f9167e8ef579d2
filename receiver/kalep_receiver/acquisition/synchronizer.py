"""Finds where frames start in an endless stream, and at what frequency."""

import functools

import numpy as np
from scipy import fft

from kalep_receiver.acquisition.correlator import MAX_CORRELATED, Correlator
from kalep_receiver.acquisition.significance import PathTest
from kalep_receiver.conditioning import tones
from kalep_receiver.interfaces import Detection
from kalep_receiver.sums import SUBBLOCK
from kalep_signal.pulse import root_raised_cosine
from kalep_signal.sample_buffer import SampleBuffer

# The chance that noise passes, at one start and frequency.
_SURE = 3e-10
_PLAUSIBLE = 1e-6  # the data must then confirm the frame
_EXPECTED = 1e-5  # where the frame before it says that it should be

_IN_PLACE = 0.15  # of what all paths explain, that which the one in the expected place must
_FEW_PATHS = 2  # that count in a band of any width
_LEAST_CHECKED, _MAX_CHECKED = 4, 4096  # symbols


@functools.lru_cache(16)
def _path_test(known: bytes, span: int) -> PathTest:
    return PathTest(np.frombuffer(known, np.complex64), span)


def _evened(samples: np.ndarray) -> np.ndarray:
    """With loud parts turned down. A few samples that hold all the energy, as at a burst's edge, fit anything."""
    levels = np.add.reduceat(samples.real**2 + samples.imag**2, np.arange(0, len(samples), 8)) + np.float32(1e-30)
    return samples * np.repeat(np.minimum(4 * np.sort(levels)[len(levels) // 2] / levels, 1) ** 0.5, 8)[: len(samples)]


def _most_paths(samples: np.ndarray) -> int:
    """In a narrow band all delays look alike, so a chance match of one path would be counted again for each."""
    power = np.abs(fft.fft(samples)).astype(float) ** 2
    width = 2 * power.mean() ** 2 / (np.mean(power**2) + 1e-60)  # 1 for white noise
    return max(int(20 * width), _FEW_PATHS)


class Synchronizer:
    def __init__(
        self, preamble: np.ndarray, phases: int, rolloff: float, span: int, max_offset: float, rails: int = 1
    ) -> None:
        self._phases, self._span, correlated = phases, span, preamble[:MAX_CORRELATED]
        self._correlator = Correlator(correlated, phases, rolloff, max_offset, rails)
        self._test = PathTest(correlated, span)
        self.margin = self._correlator.margin
        self.stride = self._correlator.stride
        self.reach = self._correlator.block - self.margin
        pulse = (
            root_raised_cosine(np.arange(-8 * rails, 8 * rails + 1) / 2 / rails, rolloff) if phases == 2 else np.ones(1)
        )
        self._pulse = pulse.astype(np.float32)

    def search(self, buffer: SampleBuffer, first: int, data_until: float) -> list[Detection]:
        """Sync words within one `stride` from `first`. Before `data_until`, the samples are known to hold data."""
        block = buffer.between(first - self.margin, first + self.reach)
        if not block.any():
            return []
        spectrum = self._correlator.filtered(block)
        samples, is_real, found = fft.ifft(spectrum), not block.imag.any(), []
        for place, frequency in self._correlator.candidates(spectrum, samples):
            start = first - self.margin + place
            shares, shift = self._best_timing(samples, place, frequency)
            if not (shares > self._test.thresholds(_PLAUSIBLE, is_real)).any():
                continue
            shares[_most_paths(samples[place :: self._phases][: self._test.length]) :] = 0
            is_strict = is_real or self._test.resists_data or start < data_until
            if (shares > self._test.thresholds(_PLAUSIBLE, is_real)).any():
                is_sure = bool((shares > self._test.thresholds(_SURE, is_strict)).any())
                found.append(Detection(start + shift, frequency, self._correlator.resolution, is_sure))
        return found

    @property
    def resists_data(self) -> bool:
        return self._test.resists_data

    def _best_timing(self, samples: np.ndarray, place: int, frequency: float) -> tuple[np.ndarray, float]:
        """Also tries a quarter of a symbol earlier and later."""

        def at(shift: int) -> np.ndarray:
            return samples[place + shift :: self._phases][: self._test.length].copy()

        turn = np.complex64(np.exp(1j * np.pi * frequency))
        timings = {0.0: at(0)} | ({-0.5: at(0) + at(-1) * turn, 0.5: at(0) + at(1) / turn} if self._phases == 2 else {})
        shares = {shift: self._test.shares(_evened(values), frequency) for shift, values in timings.items()}
        return np.max(list(shares.values()), axis=0), max(shares, key=lambda shift: shares[shift][0])

    def matched(self, buffer: SampleBuffer, start: float, count: int) -> np.ndarray:
        """These samples behind the matched filter, at about unit size and without strong tones."""
        edge, first = len(self._pulse) // 2, round(start)
        samples = buffer.between(first - edge, first + count + -count % SUBBLOCK + edge)
        samples = np.convolve(samples / (np.abs(samples).max() or 1), self._pulse, "valid")
        tones.remove_strong(samples[None])
        return samples[:count]

    def is_present(
        self, buffer: SampleBuffer, start: float, frequency: float, known: np.ndarray, in_place: bool = False
    ) -> bool:
        """Whether these symbols are there, within a span or else `in_place`. Those that are 0 are not known."""
        known = known[:_MAX_CHECKED].astype(np.complex64)
        times = start + self._phases * np.arange(len(known))
        known[(times < -1) | (times >= buffer.end)] = 0  # a few samples among zeros would fit anything
        if np.count_nonzero(known) < _LEAST_CHECKED:
            return False
        test = _path_test(known.tobytes(), self._span)
        samples = self.matched(buffer, start, self._phases * len(known))
        thresholds = test.thresholds(_EXPECTED, test.resists_data or not samples.imag.any())
        for phase in range(self._phases):
            values = samples[phase :: self._phases].copy()
            shares = test.shares(_evened(values), frequency)
            if in_place or not (shares > thresholds)[:_FEW_PATHS].any():
                shares = shares[: _most_paths(values)]
            if (shares > thresholds[: len(shares)]).any() and (not in_place or shares[0] > _IN_PLACE * shares[-1]):
                return True
        return False
