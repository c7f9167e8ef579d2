"""A jump of the carrier's phase or frequency. Decisions would slip on it, so it is sought without any.

A linear equalizer's output turns with the carrier, and each possible jump is scored by the likelihood of that output.
"""

import numpy as np
from scipy import fft
from scipy.special import logsumexp

from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.observing import filter_of

_BEFORE, _AFTER, _EDGE = 12, 16, 4  # subblocks
_ANGLES = 128
_PHASES = np.linspace(-0.75, 0.75, 31)
_FREQUENCIES = np.r_[-np.geomspace(0.12, 0.002, 60), np.geomspace(0.002, 0.12, 60)] * SUBBLOCK
_CONVINCING = 12.0  # log-likelihood


def find_jump(model: BlockModel, symbol: int) -> tuple[int, np.ndarray] | None:
    """Near this symbol: the subblock at which the carrier jumped, if it did, and what that adds to each one's phase."""
    first = max((symbol + model.delay) // SUBBLOCK - _BEFORE, 0)
    stop = min(first + _BEFORE + _AFTER, (model.symbols.length + model.delay) // SUBBLOCK)
    if stop - first < 4:
        return None
    scores, subblocks = _scores(model, first, stop), np.arange(stop - first)
    since = np.maximum(subblocks - subblocks[:, None] + 0.5, 0)  # for a jump at the start of each subblock
    phases = np.concatenate([_PHASES[:, None, None] * (since > 0), _FREQUENCIES[:, None, None] * since])
    totals = scores[subblocks, np.rint(phases * (_ANGLES / (2 * np.pi))).astype(int) % _ANGLES].sum(axis=2)
    kind, start = np.unravel_index(totals.argmax(), totals.shape)
    if totals[kind, start] < scores[:, 0].sum() + _CONVINCING:
        return None
    since = np.maximum(np.arange(model.subblocks) - first - start + 0.5, 0)
    is_step = kind < len(_PHASES)
    return first + int(start), _PHASES[kind] * (since > 0) if is_step else _FREQUENCIES[kind - len(_PHASES)] * since


def _scores(model: BlockModel, first: int, stop: int) -> np.ndarray:
    """For each of these subblocks and each angle, the log-likelihood that the carrier is rotated by it."""
    symbols, filter = model.symbols, filter_of(model)
    places = np.arange(SUBBLOCK * first, SUBBLOCK * stop) - model.delay
    low, high = max(int(places[0]) - SUBBLOCK * _EDGE, 0), SUBBLOCK * (stop + _EDGE)
    samples, size = filter.apply(model.samples, high)[low:], fft.next_fast_len(high - low + 2 * model.lags)
    response = fft.fft(filter.taps, size)
    gain = np.abs(response) ** 2
    bias = float(np.mean(gain / (gain + model.noise.density))) + 1e-9
    equalized = fft.ifft(response.conj() * fft.fft(samples, size) / (gain + model.noise.density)) / bias
    rotations, known = symbols.rotations[symbols.lead + places], symbols.known[symbols.lead + places]
    points = rotations[:, None] * symbols.modulation.points + known[:, None]
    rotated = equalized[places - low, None] * np.exp(-2j * np.pi * np.arange(_ANGLES) / _ANGLES)
    distances = np.abs(rotated[:, :, None] - points[:, None]) ** 2 / (1 / bias - 1 + 0.005)
    return logsumexp(-distances, axis=2).clip(-8).reshape(stop - first, SUBBLOCK, -1).sum(axis=1)
