"""A first model from a block of samples alone.

A blind linear equalizer gives a rough guess at the symbols, and that a first channel. Then `beam` and least squares
take turns. The result is unique up to a delay and the constellation's symmetry.
"""

import numpy as np

from kalep_receiver.blind.lines import MAX_CLOCK_OFFSET, Chirp, carrier_chirp, clock_stretch, has_band
from kalep_receiver.blind.lock import is_explained
from kalep_receiver.blind.sharpening import sharpened
from kalep_receiver.conditioning import tones
from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.decoding.turbo import SETTLED_LLR
from kalep_receiver.estimation.carrier import Carrier
from kalep_receiver.estimation.clock import SymbolClock
from kalep_receiver.estimation.deciding import Decider
from kalep_receiver.estimation.fixed import FixedChannel
from kalep_receiver.estimation.knowledge import WHITE, Opener
from kalep_receiver.estimation.noise import Noise
from kalep_receiver.estimation.recording import Recording
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import BLOCK
from kalep_receiver.estimation.symbols import Symbols
from kalep_signal.modulation import Modulation

_STEPS, _TURNS = 30, 30
_FEW_TAPS = 10  # a second try, too short for the parity checks of a PRBS to mislead it
_SEARCHED = 2048  # symbols
_LEAST_LINE = 20.0
_ROUNDING = 1e-9


def start_blindly(
    stream: Stream, opener: Opener, decider: Decider, start: float, length: int, max_offset: float, searches_clock: bool
) -> Segment | None:
    """The segment of `length` symbols whose lag 0 is at this sample, if they are of the opener's modulation."""
    phases, modulation, lags = stream.phases, opener.modulation, opener.lags
    samples = stream.samples.between(round(start), round(start) + phases * length)
    if not (level := float(np.sqrt(phases * np.mean(np.abs(samples.astype(complex)) ** 2)))):
        return None

    def recorded(frequency: float, stretch: float) -> Recording:
        recording = Recording(stream, opener.sampler, start, opener.periods(length), frequency, 1 / level, WHITE)
        recording.take(SymbolClock(stretch=stretch))
        recording.set_tones(tones.follow((), recording.taken.copy(), recording.clock))
        return recording

    plain = recorded(0.0, 0.0)
    if np.mean(np.abs(plain.taken[:, :length]) ** 2) < _ROUNDING:  # there were only tones
        return None
    stretch = clock_stretch(samples / np.float32(level), stream.pulse.rolloff) if phases == 2 else 0.0
    if stretch is None and searches_clock and has_band(samples):
        stretch = _searched_stretch(plain, modulation, min(length, _SEARCHED), max_offset)
    if stretch is None:
        return None
    segments = []
    for taps, sharpens in (lags, False), (min(lags, _FEW_TAPS), True):
        middle = range((lags - taps) // 2, (lags + taps) // 2)
        if guess := _guess(recorded(0.0, stretch), modulation, middle, sharpens, length, max_offset):
            values, chirp = guess
            segments.append(
                _first_model(recorded(chirp.frequency / (1 + stretch), stretch), opener, stretch, chirp, values)
            )
            _take_turns(segments[-1], decider)
    best = min(segments, key=lambda segment: segment.noise.density, default=None)
    return best if best and is_explained(best) else None


def _first_model(recording: Recording, opener: Opener, stretch: float, chirp: Chirp, values: np.ndarray) -> Segment:
    length, turn = len(values), 2 * np.pi * BLOCK / len(values)
    symbols = Symbols(opener.modulation, np.zeros(length), np.ones(length), opener.lags - 1, recording.periods)
    clock = SymbolClock(stretch, (0.3 / length) ** 2, 0.0, stretch, (0.3 / length) ** 2)
    carrier = Carrier(0.0, 2 * np.pi * chirp.drift * BLOCK**2, (0.1 * turn) ** 2, (0.2 * turn * BLOCK / length) ** 2)
    segment = Segment(recording, symbols, _unknown(opener.sampler.phases, opener.lags), carrier, clock, Noise(0.1))
    segment.admit(0, length)
    segment.assume(values)
    segment.fit_taps(rounds=1)
    assert isinstance(segment.channel, FixedChannel)
    taps = segment.channel.taps * np.float32((0.95 / segment.power) ** 0.5)
    segment.channel, segment.noise = FixedChannel(taps, segment.channel.priors), Noise(0.05)
    return segment


def _unknown(phases: int, lags: int) -> FixedChannel:
    return FixedChannel.unknown(phases, np.full(lags, 0.1))


def _guess(
    recording: Recording, modulation: Modulation, lags: range, sharpens: bool, length: int, max_offset: float
) -> tuple[np.ndarray, Chirp] | None:
    """The linear equalizer's symbols, turned onto the constellation, and the carrier.

    Real symbols show their carrier in the samples' squares, and must lose it first. Others show it once equalized.
    """
    chirp = _real_carrier(recording, length, max_offset) if modulation.dimensions == 1 else Chirp(0.0, 0.0, np.inf)
    if chirp.strength < _LEAST_LINE:
        return None
    rows, span = _rows(recording, modulation, chirp), lags.start + lags.stop
    values = _equalized(rows[:, lags.start :], len(lags), length, _STEPS)
    if sharpens:
        values = sharpened(rows, values, modulation.points, span)
    if modulation.dimensions == 1:
        return values, chirp
    turned, chirp = _onto_points(values, modulation, max_offset)
    chirp = chirp._replace(frequency=chirp.frequency - chirp.drift * span / 2)
    return (turned, chirp) if chirp.strength >= _LEAST_LINE else None


def _onto_points(values: np.ndarray, modulation: Modulation, max_offset: float) -> tuple[np.ndarray, Chirp]:
    """The values without the carrier that a power of them shows, and that carrier."""
    order = next(n for n in (2, 4, 8, 12, 16, 32, 64) if abs(np.mean(modulation.points**n)) > 0.05 or n == 64)
    powers = (values / (np.abs(values) + 1e-9)) ** order * np.abs(values).clip(max=1.5) ** min(order, 4)
    chirp = carrier_chirp(powers[None], order, max_offset)
    rotations = chirp.rotations(np.arange(len(values))).conj()
    phase = np.angle(np.mean(powers * rotations**order) / np.mean(modulation.points**order)) / order
    return values * rotations * np.exp(-1j * phase), chirp


def _real_carrier(recording: Recording, length: int, max_offset: float) -> Chirp:
    if recording.is_real:
        return Chirp(0.0, 0.0, np.inf)
    squares = np.concatenate([recording.taken[:, :length] * recording.taken[:, lag : length + lag] for lag in range(3)])
    return carrier_chirp(squares[np.abs(np.fft.fft(squares)).max(axis=1).argmax()][None], 2, max_offset)


def _rows(recording: Recording, modulation: Modulation, chirp: Chirp) -> np.ndarray:
    """What the linear equalizer combines. Real symbols are in I and Q alike, once the carrier is off."""
    rows = recording.taken
    if modulation.dimensions == 2:
        return rows
    rows = rows * chirp.rotations(np.arange(rows.shape[1]) + np.arange(len(rows))[:, None] / 2).conj()
    return np.concatenate([rows.real, rows.imag])


def _searched_stretch(recording: Recording, modulation: Modulation, length: int, max_offset: float) -> float | None:
    """For a band with no edges: the clock at which the linear equalizer's output is least Gaussian."""
    chirp = _real_carrier(recording, length, max_offset) if modulation.dimensions == 1 else Chirp(0.0, 0.0, np.inf)
    if chirp.strength < _LEAST_LINE:
        return None

    def kurtosis(stretch: float) -> float:
        recording.take(SymbolClock(stretch=stretch))
        values = _equalized(
            _rows(recording, modulation, chirp._replace(frequency=chirp.frequency * (1 + stretch))), 9, length, 6
        )
        return float(np.mean(np.abs(values) ** 4))

    step = 0.5 / length
    stretches = np.arange(-MAX_CLOCK_OFFSET, MAX_CLOCK_OFFSET + step, step)
    scores = np.array([kurtosis(each) for each in stretches])
    if scores.min() > np.median(scores) - 4 * np.median(np.abs(scores - np.median(scores))):
        return None
    return float(min(stretches[scores.argmin()] + step * np.linspace(-0.6, 0.6, 7), key=kurtosis))


def _equalized(rows: np.ndarray, lags: int, length: int, steps: int) -> np.ndarray:
    """By Shalvi and Weinstein's super-exponential steps, which favour the strongest symbol in the output."""
    windows = np.concatenate(np.lib.stride_tricks.sliding_window_view(rows, lags, axis=1)[:, :length], axis=1)
    covariance = (windows.conj().T @ windows).astype(np.result_type(windows, float))
    inverse = np.linalg.inv(covariance + 1e-3 * covariance.diagonal().real.mean() * np.eye(len(covariance)))
    inverse, adjoint = inverse.astype(windows.dtype), windows.conj().T
    values = windows[:, lags // 2 + lags * int(covariance.diagonal().real[lags // 2 :: lags].argmax())]
    for _ in range(steps):
        values = values / np.sqrt(np.mean(np.abs(values) ** 2) + 1e-30)
        cumulants = values * (np.abs(values) ** 2 - 2) - np.mean(values**2) * values.conj()
        # Left alone, the steps would as soon raise the kurtosis, as a carrier's small error invites them to.
        values = 2 * max(np.vdot(values, cumulants).real / length, 0) * values - windows @ (
            inverse @ (adjoint @ cumulants)
        )
    return values / np.sqrt(np.mean(np.abs(values) ** 2) + 1e-30)


def _take_turns(segment: Segment, decider: Decider) -> None:
    history = [np.inf, np.inf]
    for _ in range(_TURNS):
        segment.symbols.learn(np.copysign(np.float32(SETTLED_LLR), decider.decide(segment, 0, segment.symbols.length)))
        segment.noise = segment.noise.trusting()
        segment.align()
        segment.channel = _unknown(len(segment.samples), segment.lags)
        segment.fit_taps(rounds=2)
        if segment.noise.density > 0.99 * history[-2]:
            return
        history.append(segment.noise.density)
