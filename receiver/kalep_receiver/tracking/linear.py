"""What linear filters make of a block's symbols. No decision goes into it, so no wrong one can flatter it."""

import numpy as np
from scipy import fft

from kalep_receiver.acquisition import lines
from kalep_receiver.sums import SUBBLOCK, convolve
from kalep_receiver.tracking.fading import FadingChannel
from kalep_receiver.tracking.model import BlockModel

_LEAST_LINE = 12.0  # weaker than a search needs, since there is known to be a signal
_LEAST_KNOWN = 12  # symbols
_MOST_STEP = 0.03  # of the symbol rate, by which a carrier may have left its prediction


def heard_places(model: BlockModel, start: int, stop: int) -> np.ndarray:
    symbols, places = model.symbols, np.arange(max(start, 0), min(stop, model.symbols.length))
    is_sent = (symbols.rotations[symbols.lead + places] != 0) | (symbols.known[symbols.lead + places] != 0)
    return places[is_sent & model.input.is_present[places + model.delay]]


def unrotated(model: BlockModel, values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Less the symbols' rotations, but for their signs."""
    symbols = model.symbols
    last = int(np.flatnonzero(symbols.rotations).max(initial=symbols.lead))
    angles = np.angle(symbols.rotations[last]) + np.angle(symbols.step) * (places + symbols.lead - last)
    return values * np.exp(-1j * angles).astype(np.complex64)


def matched_filter(samples: np.ndarray, shapes: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
    """For each period, the samples' correlation with the channel's response to the symbol that starts there."""
    periods = samples.shape[1]
    total, row = np.zeros(periods, np.complex64), np.zeros(periods + shapes.shape[2] - 1, np.complex64)
    for path, shape in enumerate(shapes):
        for taps, phase in zip(shape, samples, strict=True):
            row[:periods] = phase if gains is None else phase * gains[path].conj()
            total += convolve(taps[None, ::-1].conj(), row, periods)[0]
    return total


def matched(model: BlockModel, samples: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The output of the filter that is matched to the channel, without the rotations."""
    heard, gains = slice(SUBBLOCK * (1 + (places[-1] + model.lags) // SUBBLOCK)), model.channel.gains
    values = matched_filter(samples[:, heard], model.channel.shapes, None if gains is None else gains[:, heard])
    return unrotated(model, values[places], places)


def equalized(model: BlockModel, places: np.ndarray) -> np.ndarray:
    """Behind the linear equalizer with the least error, and of unit power."""
    values, snrs = matched(model, model.samples, places), model.snrs()
    if isinstance(channel := model.channel, FadingChannel):
        values = values / (channel.path_powers @ np.abs(channel.gains[:, places + model.delay]) ** 2)
    response = np.roll(fft.ifft(1 / (1 + snrs)), len(snrs) // 2)
    values = np.convolve(values, response)[len(snrs) // 2 :][: len(values)]
    return (values / (np.sqrt(np.mean(np.abs(values) ** 2)) + 1e-30)).astype(np.complex64)


def follow_carrier(model: BlockModel) -> bool:
    """As a plain receiver does, by a power of the symbols. It looks both ways, and so follows more than any loop.

    False if that cannot be done. The phase is right at the known symbols.
    """
    symbols, modulation, places = model.symbols, model.symbols.modulation, heard_places(model, 0, model.symbols.length)
    is_known = symbols.rotations[symbols.lead + places] == 0
    if model.input.is_real or not model.is_mild or np.count_nonzero(is_known) < _LEAST_KNOWN:
        return False
    values, order, counts = equalized(model, places), lines.order_of(modulation), np.arange(len(places))
    if not symbols.is_blind:  # a sync word need not lie on the constellation
        known = unrotated(model, symbols.known[symbols.lead + places], places)[is_known]
        values[is_known] *= modulation.points[0] / known
    chirp = lines.carrier_chirp(lines.without_data(values, modulation), order, -_MOST_STEP, _MOST_STEP)
    if chirp.strength < _LEAST_LINE:
        return False
    phases = chirp.phases(counts) + lines.wander_of(values * chirp.phasors(counts).conj(), modulation)
    turn = 2 * np.pi / order
    phases -= turn * np.rint(np.median(phases[is_known]) / turn)
    model.rotate(np.interp(SUBBLOCK * (np.arange(model.subblocks) + 0.5) - model.delay, places, phases))
    return True
