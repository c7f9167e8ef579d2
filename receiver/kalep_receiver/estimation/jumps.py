"""A jump of the carrier's phase or frequency. Decisions would slip on it, so it is sought without any.

A linear equalizer's output turns with the carrier, and each possible jump is scored by the likelihood of that output.
"""

import numpy as np
from scipy import fft
from scipy.special import logsumexp

from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import BLOCK

_BEFORE, _AFTER, _EDGE = 12, 16, 4  # blocks
_ANGLES = 128
_PHASES = np.linspace(-0.75, 0.75, 31)
_FREQUENCIES = np.r_[-np.geomspace(0.12, 0.002, 60), np.geomspace(0.002, 0.12, 60)] * BLOCK
_CONVINCING = 12.0  # log-likelihood


def find_jump(segment: Segment, symbol: int) -> tuple[int, np.ndarray] | None:
    """Near this symbol: the block at which the carrier jumped, if it did, and what that adds to each block's phase."""
    first = max((symbol + segment.delay) // BLOCK - _BEFORE, 0)
    stop = min(first + _BEFORE + _AFTER, (segment.symbols.length + segment.delay) // BLOCK)
    if stop - first < 4:
        return None
    scores, blocks = _scores(segment, first, stop), np.arange(stop - first)
    since = np.maximum(blocks - blocks[:, None] + 0.5, 0)  # for a jump at the start of each block
    phases = np.concatenate([_PHASES[:, None, None] * (since > 0), _FREQUENCIES[:, None, None] * since])
    totals = scores[blocks, np.rint(phases * (_ANGLES / (2 * np.pi))).astype(int) % _ANGLES].sum(axis=2)
    kind, start = np.unravel_index(totals.argmax(), totals.shape)
    if totals[kind, start] < scores[:, 0].sum() + _CONVINCING:
        return None
    since = np.maximum(np.arange(segment.blocks) - first - start + 0.5, 0)
    is_step = kind < len(_PHASES)
    return first + int(start), _PHASES[kind] * (since > 0) if is_step else _FREQUENCIES[kind - len(_PHASES)] * since


def _scores(segment: Segment, first: int, stop: int) -> np.ndarray:
    """For each of these blocks and each angle, the log-likelihood that the carrier is turned by it."""
    symbols, low = segment.symbols, BLOCK * max(first - _EDGE, 0)
    samples = segment.samples[:, low : BLOCK * (stop + _EDGE)]
    size = fft.next_fast_len(samples.shape[1] + segment.lags)
    response = fft.fft(segment.channel.shapes[0], size)
    gain = np.sum(np.abs(response) ** 2, axis=0)
    bias = float(np.mean(gain / (gain + segment.noise.density))) + 1e-9
    equalized = (
        fft.ifft(np.sum(response.conj() * fft.fft(samples, size), axis=0) / (gain + segment.noise.density)) / bias
    )
    places = np.arange(BLOCK * first, BLOCK * stop) - segment.delay
    rotations, known = symbols.rotations[symbols.lead + places], symbols.known[symbols.lead + places]
    points = rotations[:, None] * symbols.modulation.points + known[:, None]
    turned = equalized[places - low, None] * np.exp(-2j * np.pi * np.arange(_ANGLES) / _ANGLES)
    distances = np.abs(turned[:, :, None] - points[:, None]) ** 2 / (1 / bias - 1 + 0.005)
    return logsumexp(-distances, axis=2).clip(-8).reshape(stop - first, BLOCK, -1).sum(axis=1)
