"""From the input's carrier and sample rate to baseband. Times are in symbols, and frequencies in symbol rates."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import i0

from kalep_signal.chain import Block, Chain
from kalep_signal.oscillator import Oscillator
from kalep_signal.pulse import PULSE_SYMBOLS, Pulse, root_raised_cosine
from kalep_signal.rectangular import IntegrateAndDump
from kalep_signal.resampling import Resampler

Response = Callable[[np.ndarray], np.ndarray]

_GUARD = 0.02  # kept flat beyond the signal's band
_TRANSITION = 0.17
_WIDEST_PASSBAND = 0.95  # at two samples a symbol, this leaves 0.1 before its aliases
_KAISER_BETA = 8.0
_REACH_TIMES_TRANSITION = 2.55  # what that window needs for 80 dB
_INTERPOLATOR_SYMBOLS = 8
_STOPBAND_WEIGHT = 1e5  # of the matched filter's leak against its mismatch; gives 80 dB at any rolloff
_FINE = 64  # points a symbol
_UNHEARD = 1e-4  # of a response's peak


def build_downconverter(pulse: Pulse) -> Chain:
    """Through the matched filter. Output n is symbol n of kalep's own transmitter."""
    spacing = pulse.samples_per_symbol
    blocks: list[Block] = [Oscillator(-pulse.carrier)] if pulse.carrier else []
    if pulse.is_shaped and pulse.is_rectangular and not pulse.is_offset:
        blocks.append(IntegrateAndDump(spacing))
    elif pulse.is_shaped:
        shape, reach = _matched_shape(pulse), pulse.delay * spacing
        blocks.append(Resampler(lambda time: shape(time / spacing) / spacing**0.5, reach, spacing, -reach))
    return Chain(*blocks)


def matched_response(pulse: Pulse) -> np.ndarray:
    """Of the pulse behind `build_downconverter`, a symbol apart, with its peak in the middle."""
    if not pulse.is_shaped or (pulse.is_rectangular and not pulse.is_offset):
        return np.ones(1)
    # Unless each symbol meets the same samples, this is the mean over their places.
    fine = round(pulse.samples_per_symbol) if pulse.samples_per_symbol % 1 == 0 else _FINE
    times = np.arange(-pulse.delay * fine, pulse.delay * fine + 1) / fine
    is_kept = times < pulse.delay  # a `Resampler` has no weight at the very end of its reach
    response = np.convolve(pulse.unit_shape(times) * is_kept, _matched_shape(pulse)(times) * is_kept)[::fine] / fine
    unheard = int(np.argmax(np.abs(response) > _UNHEARD))
    return response[unheard : len(response) - unheard]


def _matched_shape(pulse: Pulse) -> Response:
    if pulse.is_rectangular or pulse.bt or not _has_room(pulse):
        return lambda time: pulse.unit_shape(-time)  # a rectangle has its first edge, and not its last
    return lambda time: _selective_pulse(pulse.rolloff)(time / pulse.rails) / pulse.rails**0.5


def _has_room(pulse: Pulse) -> bool:
    """For a neighbour. Up to two samples for each of the user's symbols there is none."""
    return pulse.samples_per_symbol * pulse.rails > 2


def build_decimator(pulse: Pulse, max_offset: float) -> Chain:
    """To two samples a symbol, unless the input has only one. Output 0 is at input 0.

    The gain is 1 over the signal's band, so the noise stays white there. From more than two samples a symbol, this is
    the channel filter too, and takes out what lies beside that band, noise included.
    """
    spacing = pulse.samples_per_symbol
    blocks: list[Block] = [Oscillator(-pulse.carrier)] if pulse.carrier else []
    has_room = _has_room(pulse)
    if has_room or (pulse.is_shaped and spacing != 2):
        response, symbols = _channel_filter(pulse.band_edge + max_offset) if has_room else _interpolator(spacing)
        reach = symbols * spacing
        blocks.append(Resampler(lambda time: response(time / spacing) / spacing, reach, spacing / 2, tail=round(reach)))
    return Chain(*blocks)


def _channel_filter(band_edge: float) -> tuple[Response, float]:
    """A Kaiser-windowed sinc, and how far it reaches."""
    passband = min(band_edge + _GUARD, _WIDEST_PASSBAND)
    transition = min(_TRANSITION, 2 - 2 * passband)
    width, reach = 2 * passband + transition, round(_REACH_TIMES_TRANSITION / transition, 6)

    def response(time: np.ndarray) -> np.ndarray:
        window = i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (time / reach) ** 2, 0))) / i0(_KAISER_BETA)
        return width * np.sinc(width * time) * window

    return response, reach


def _interpolator(spacing: float) -> tuple[Response, float]:
    """Passes the input's whole band."""

    def response(time: np.ndarray) -> np.ndarray:
        window = np.maximum(np.cos(0.5 * np.pi * time / _INTERPOLATOR_SYMBOLS), 0) ** 0.5
        return spacing * np.sinc(spacing * time) * window

    return response, _INTERPOLATOR_SYMBOLS


@functools.lru_cache(8)
def _selective_pulse(rolloff: float) -> Response:
    """The filter of the pulse's length that is nearest to it and has the channel filter's stopband.

    The cut pulse itself passes a neighbour at -60 dB, and a longer filter would hold back a stream's last symbols.
    Least squares gives (1 + w) h - w L h = p, where L is the ideal low-pass up to the stopband; quadrature solves it.
    """
    width, weight = 1 + rolloff + 2 * (_GUARD + _TRANSITION), _STOPBAND_WEIGHT
    nodes, shares = (PULSE_SYMBOLS * part for part in np.polynomial.legendre.leggauss(96))

    def low_pass(time: np.ndarray) -> np.ndarray:
        return width * np.sinc(width * (time[:, None] - nodes)) * shares

    system = (1 + weight) * np.eye(len(nodes)) - weight * low_pass(nodes)
    at_nodes = np.linalg.solve(system, root_raised_cosine(nodes, rolloff))
    grid = np.linspace(-PULSE_SYMBOLS, PULSE_SYMBOLS, 4097)
    values = (root_raised_cosine(grid, rolloff) + weight * low_pass(grid) @ at_nodes) / (1 + weight)
    return lambda time: np.interp(time, grid, values)
