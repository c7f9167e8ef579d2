"""The receiver's equalizer for a channel that is estimated, and so differs from block to block."""

import dataclasses
import functools
import math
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
        observation, band, snr_db, loss_db = self._shortened(observation)
        firsts = _runs(observation, starts, offsets, band)
        starts, (length, chosen) = (starts[:, None] + offsets[firsts]).ravel(), _packed(offsets, firsts)
        if prior is not None and chosen is not None:
            spread = np.zeros((rows, len(firsts) * length, bits), np.float32)
            spread[:, chosen], prior = prior.reshape(rows, -1, bits), spread

        shapes = observation.shapes
        detector = self._detector(shapes.shape[2] - 1 if len(firsts) == 1 else 0, band, snr_db, loss_db)
        periods = tabulate_periods(observation.weights, observation.samples, observation.gains)
        described = describe_symbols(observation.rotations, observation.is_open, self._modulation.dimensions)
        channel = ChangingChannel(detector.structure, shapes, periods, described, observation.lead)
        window = length if len(firsts) > 1 else min(self._tuning.window or _window_for(rows, length, detector), length)
        llr = detector.detect(channel, starts, length, prior, window).llr.reshape(rows, -1)
        return llr if chosen is None else llr.reshape(rows, -1, bits).take(chosen, axis=1).reshape(rows, -1)

    def llr_limit(self, observation: Observation) -> float:
        spectra, gains = _spectra(observation.shapes), observation.gains
        if gains is not None:
            spectra = gains[:, :: gains.shape[1] // 8].T @ spectra.reshape(len(gains), -1)
        spectra = spectra.reshape(len(spectra), observation.shapes.shape[1], -1)
        return llr_limit(_feedback_loss_db(spectra, observation.noise_density), self._tuning.algorithm)

    def _shortened(self, observation: Observation) -> tuple[Observation, int, int, float]:
        """Without the lags that hardly matter; and what a detector must know of it."""
        samples, weights, shapes, gains = observation[:4]
        density, least = observation.noise_density, self._least_lags if gains is None else 2
        rough = _rounded(observation.tolerance), _rounded(density), least, self._most_lags, gains is not None
        shapes, first, left_out, graded = _outline(shapes.tobytes(), shapes.shape, self._modulation, *rough)
        if left_out > 0.01 * density:
            weights = weights / (1 + weights * np.float32(left_out / 2))
        later = None if gains is None else gains[:, first:]
        shortened = observation._replace(
            samples=samples[:, first:], weights=weights[first:], shapes=shapes, gains=later
        )
        return shortened, *graded


def _rounded(power: float) -> float:
    """To half a dB, so that blocks can share an outline."""
    return power and 10 ** (round(20 * math.log10(power)) / 20)


@functools.lru_cache(4)
def _outline(
    taps: bytes,
    shape: tuple[int, ...],
    modulation: Modulation,
    tolerance: float,
    density: float,
    least: int,
    most: int,
    fades: bool,
) -> tuple[np.ndarray, int, float, tuple[int, int, float]]:
    """The shapes that matter, their first lag and the power left out. Then J's band, and the SNR and loss in grades."""
    shapes = np.zeros((*shape[:2], max(shape[2], least)), np.complex64)
    shapes[:, :, : shape[2]] = np.frombuffer(taps, np.complex64).reshape(shape)
    powers = np.sum(shapes.real**2 + shapes.imag**2, axis=(0, 1))
    first, stop, left_out = shortest_span(powers, tolerance, least, most)
    shapes, snr_db = shapes[:, :, first:stop].copy(), 2 * round(5 * np.log10(powers[first:stop].sum() / density + 1e-9))
    band = _band(shapes, tolerance) if fades else stop - first - 1
    return shapes, first, left_out, (band, snr_db, _loss_grade_db(shapes, density, modulation.bits_per_symbol))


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


def _band(shapes: np.ndarray, tolerance: float) -> int:
    """How many neighbours a symbol overlaps with. Pulses are longer than that, since they are nearly orthogonal."""
    lags = shapes.shape[2]
    spectra = np.fft.fft(shapes, 2 * lags)
    overlaps = np.abs(np.fft.ifft(np.einsum("ipf,jpf->ijf", spectra.conj(), spectra))[:, :, :lags]) ** 2
    beyond = np.cumsum(overlaps.sum(axis=(0, 1))[::-1]) / (np.sum(np.abs(shapes) ** 2) + 1e-30)
    return max(int(np.count_nonzero(2 * beyond > tolerance)) - 1, 1)


def _spectra(shapes: np.ndarray) -> np.ndarray:
    return np.fft.fft(shapes, 64 * -(-shapes.shape[2] // 64))


def _feedback_loss_db(spectra: np.ndarray, density: float) -> float:
    """The mean over some channels, each with a spectrum for each phase."""
    gains = density + np.square(np.abs(spectra)).sum(axis=1)
    means, logarithms = gains.sum(axis=1) / gains.shape[1], float(np.log10(gains).sum()) / gains.size
    return 10 * (float(np.log10(means).sum()) / len(means) - logarithms)


def _loss_grade_db(shapes: np.ndarray, density: float, bits: int) -> float:
    """What decision feedback would lose, in the few grades by which a detector's defaults go."""
    if len(shapes) > 1:
        return _FADING_LOSS_DB
    loss_db = _feedback_loss_db(_spectra(shapes), density)
    deep_db = 6.5 if bits > 2 else 8  # more points need a wider search sooner
    return 0.5 if loss_db < 1.2 else 2.0 if loss_db < 2.2 else 5.0 if loss_db < deep_db else 9.0
