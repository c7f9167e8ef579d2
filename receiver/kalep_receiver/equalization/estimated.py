"""The receiver's equalizer for a channel that is estimated, and so differs from block to block."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from kalep_receiver.equalization.changing_channel import ChangingChannel, describe_symbols, tabulate_periods
from kalep_receiver.equalization.detector import Detector
from kalep_receiver.equalization.limits import MAX_STATES
from kalep_receiver.equalization.normal_equations import MAX_SINGLE_PRECISION_SNR, Structure
from kalep_receiver.equalization.tuning import Tuning, llr_limit
from kalep_receiver.interfaces import Equalizers, Observation
from kalep_receiver.lanes.vector import LANES
from kalep_receiver.peaks import shortest_span
from kalep_signal.modulation import Modulation
from kalep_signal.waveform import Waveform

_TRACKING_ALGORITHMS = ("ep", "beam", "bcjr")
_LEAST_WINDOW = 64
_UNROLLED_LAGS = 5  # a shorter channel of real symbols is padded to this length, which gets the one unrolled kernel
_FADING_LOSS_DB = 2.5  # what decision feedback loses on fading paths, on the whole


class EstimatedChannelEqualizer:
    """Probes that outlast the echoes cut the data into runs, and each of those is then a window with no overlap."""

    def __init__(self, modulation: Modulation, tuning: Tuning) -> None:
        self._modulation, self._tuning, self._detector = modulation, tuning, functools.cache(self._build)
        self._least_lags, self._most_lags = _UNROLLED_LAGS if modulation.dimensions == 1 else 2, 1 << 10
        if tuning.algorithm == "bcjr":
            alphabet, self._least_lags = tuning.alphabet_for(modulation, 0.0), 2
            self._most_lags = max(((MAX_STATES.bit_length() - 1) // alphabet.bits + 1) // alphabet.per_symbol, 2)

    def _build(self, memory: int, band: int, snr_db: int, loss_db: float) -> Detector:
        """With no memory, it is for runs."""
        alphabet = self._tuning.alphabet_for(self._modulation, loss_db)
        snr = min(10 ** (snr_db / 10), MAX_SINGLE_PRECISION_SNR)
        is_usual = band == memory == self._least_lags - 1 > 1
        structure = Structure(alphabet, memory, snr, 0, loss_db, is_estimated=not is_usual, band=band)
        return Detector(structure, self._tuning if memory else dataclasses.replace(self._tuning, overlap=0))

    def usual_detector(self) -> Detector:
        """That for a short channel with a null. Most others run on the same kernels."""
        memory = max(self._least_lags - 1, 2)
        return self._detector(memory, memory, 14, 5.0)

    def equalize(
        self, observation: Observation, starts: np.ndarray, length: int, prior: np.ndarray | None
    ) -> np.ndarray:
        """The data must lie alike in each row."""
        rows, bits = len(starts), self._modulation.bits_per_symbol
        low, high = np.searchsorted(observation.places, (starts[0], starts[0] + length))
        offsets = observation.places[low:high] - starts[0]
        if not len(offsets):
            return np.empty((rows, 0), np.float32)
        observation, band = self._shortened(observation)
        firsts = _runs(observation, starts, offsets, band)
        starts, (length, chosen) = (starts[:, None] + offsets[firsts]).ravel(), _packed(offsets, firsts)
        if prior is not None and chosen is not None:
            spread = np.zeros((rows, len(firsts) * length, bits), np.float32)
            spread[:, chosen], prior = prior.reshape(rows, -1, bits), spread

        shapes, density = observation.shapes, observation.noise_density
        snr_db = 2 * round(5 * np.log10(np.sum(np.abs(shapes) ** 2) / density + 1e-9))
        memory = shapes.shape[2] - 1 if len(firsts) == 1 else 0
        detector = self._detector(memory, band, snr_db, _loss_grade_db(shapes, density, bits))
        periods = tabulate_periods(observation.weights, observation.samples, observation.gains)
        described = describe_symbols(observation.rotations, observation.is_open, self._modulation.dimensions)
        channel = ChangingChannel(detector.structure, shapes, periods, described, observation.lead)
        window = length if len(firsts) > 1 else min(self._tuning.window or _window_for(rows, length, detector), length)
        llr = detector.detect(channel, starts, length, prior, window).llr.reshape(rows, -1)
        return llr if chosen is None else llr.reshape(rows, -1, bits).take(chosen, axis=1).reshape(rows, -1)

    def llr_limit(self, observation: Observation) -> float:
        shapes, gains = observation.shapes, observation.gains
        taps = shapes if gains is None else np.tensordot(gains[:, :: gains.shape[1] // 8].T, shapes, 1)
        return llr_limit(_feedback_loss_db(taps, observation.noise_density), self._tuning.algorithm)

    def _shortened(self, observation: Observation) -> tuple[Observation, int]:
        """Without the lags that hardly matter; and the band of J."""
        samples, weights, shapes, gains = observation[:4]
        least = self._least_lags if gains is None else 2
        shapes = np.pad(shapes, ((0, 0), (0, 0), (0, least - shapes.shape[2]))) if shapes.shape[2] < least else shapes
        powers = np.sum(shapes.real**2 + shapes.imag**2, axis=(0, 1))
        first, stop, left_out = shortest_span(powers, observation.tolerance, least, self._most_lags)
        shapes = np.ascontiguousarray(shapes[:, :, first:stop], np.complex64)
        if left_out > 0.01 * observation.noise_density:
            weights = weights / (1 + weights * np.float32(left_out / 2))
        later = None if gains is None else gains[:, first:]
        samples, weights = samples[:, first:], weights[first:]
        shortened = observation._replace(samples=samples, weights=weights, shapes=shapes, gains=later)
        return shortened, stop - first - 1 if gains is None else _band(shapes, observation.tolerance)


def equalizers_for(tuning: Tuning) -> Callable[[Waveform], Equalizers]:
    """The modes of a signal share their equalizers where they can."""
    built = functools.cache(functools.partial(equalizers_of, tuning))
    return lambda waveform: built(waveform.modulation, waveform.code is not None)


def equalizers_of(tuning: Tuning, modulation: Modulation, is_coded: bool) -> Equalizers:
    tunings = tuning.for_turbo() if is_coded else tuning, Tuning("beam", threads=tuning.threads, for_decoder=is_coded)
    own, beam = (EstimatedChannelEqualizer(modulation, each) for each in tunings)
    return Equalizers(own, beam, tuning.algorithm in _TRACKING_ALGORITHMS)


def _runs(observation: Observation, starts: np.ndarray, offsets: np.ndarray, band: int) -> np.ndarray:
    """Which of a row's data symbols begin a run. Only the first does, unless there are many runs of like length."""
    if offsets[-1] - offsets[0] + 1 == len(offsets):
        return np.zeros(1, int)
    firsts = np.append(0, 1 + np.flatnonzero(offsets[1:] - offsets[:-1] > band))
    lengths = offsets[np.append(firsts[1:], len(offsets)) - 1] - offsets[firsts] + 1
    low, high = observation.lead + starts[0] + offsets[0], observation.lead + starts[-1] + offsets[-1] + 1
    sides = slice(max(low - band, 0), low), slice(high, high + band)
    has_neighbours = any(observation.is_open[side].any() or observation.rotations[side].any() for side in sides)
    is_closed = observation.has_margins or not has_neighbours
    is_even = len(firsts) * lengths.max() < offsets[-1] - offsets[0]
    return firsts if is_closed and is_even and len(firsts) * len(starts) >= LANES else firsts[:1]


def _packed(offsets: np.ndarray, firsts: np.ndarray) -> tuple[int, np.ndarray | None]:
    """With the runs side by side: the length that holds each, and where the data then lie, unless they fill it all."""
    counts = np.append(firsts[1:], len(offsets)) - firsts
    length = int((offsets[firsts + counts - 1] - offsets[firsts]).max()) + 1
    if len(firsts) * length == len(offsets):
        return length, None
    return length, offsets + np.repeat(length * np.arange(len(firsts)) - offsets[firsts], counts)


def _window_for(rows: int, length: int, detector: Detector) -> int:
    """The one at which all groups of windows together read the fewest samples, among those near the usual one."""
    fewest = -(-length // (2 * detector.window))
    counts = np.arange(fewest, fewest + 2 * LANES)
    windows = np.maximum(-(-length // counts), _LEAST_WINDOW)
    return int(windows[np.argmin(-(-rows * counts // LANES) * (windows + detector.before + detector.after))])


@functools.lru_cache(1)
def _overlaps_beyond(shapes: bytes, shape: tuple[int, ...]) -> np.ndarray:
    """For each distance, the power of a symbol's overlaps with neighbours at least so far away."""
    taps = np.frombuffer(shapes, np.complex64).reshape(shape)
    spectra = np.fft.fft(taps, 2 * shape[2])
    overlaps = np.abs(np.fft.ifft(np.einsum("ipf,jpf->ijf", spectra.conj(), spectra))[:, :, : shape[2]]) ** 2
    return np.cumsum(overlaps.sum(axis=(0, 1))[::-1])[::-1] / (np.sum(np.abs(taps) ** 2) + 1e-30)


def _band(shapes: np.ndarray, tolerance: float) -> int:
    """How many neighbours a symbol overlaps with. Pulses are longer than that, since they are nearly orthogonal."""
    return max(int(np.count_nonzero(2 * _overlaps_beyond(shapes.tobytes(), shapes.shape) > tolerance)) - 1, 1)


def _feedback_loss_db(taps: np.ndarray, density: float) -> float:
    """The mean over some (phase, lag) arrays of taps."""
    gains = 1 + np.sum(np.abs(np.fft.fft(taps, 64 * -(-taps.shape[2] // 64))) ** 2, axis=1) / density
    return float(10 * np.mean(np.log10(gains.mean(axis=1)) - np.log10(gains).mean(axis=1)))


def _loss_grade_db(shapes: np.ndarray, density: float, bits: int) -> float:
    """What decision feedback would lose, in the few grades by which a detector's defaults go."""
    if len(shapes) > 1:
        return _FADING_LOSS_DB
    loss_db = _feedback_loss_db(shapes, density)
    deep_db = 6.5 if bits > 2 else 8  # more points need a wider search sooner
    return 0.5 if loss_db < 1.2 else 2.0 if loss_db < 2.2 else 5.0 if loss_db < deep_db else 9.0
