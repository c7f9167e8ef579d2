"""Where the input changes, from its power alone."""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.peaks import likeliest_step
from kalep_receiver.sums import SUBBLOCK, subblock_powers

CELL = 256  # symbols

_SMOOTHED = 16  # subblocks
_SILENT = 0.2  # of the signal's level
_CHANGE = 5.5  # deviations


def even_until(baseband: Baseband, start: int, symbols: int) -> int:
    """How many of these symbols come before the first large step in power."""
    powers = subblock_powers(_in_band(baseband, start, symbols)[None]).astype(float)
    count = len(powers)
    while count > 1:
        levels = ndimage.uniform_filter1d(powers[:count], _SMOOTHED)
        is_loud = levels > _SILENT * levels.max()
        if is_loud.all() or not is_loud.any():
            break
        near = powers[: min(int(np.argmax(is_loud != is_loud[0])) + _SMOOTHED, count)]
        count, _, _ = likeliest_step(near + 1e-3 * near.max(), np.arange(1, len(near)))
    return symbols if count == len(powers) else SUBBLOCK * count


def _in_band(baseband: Baseband, start: int, symbols: int) -> np.ndarray:
    samples = baseband.samples.read(start, start + baseband.phases * (symbols + -symbols % SUBBLOCK))
    return samples[::2] + samples[1::2] if baseband.phases == 2 else samples


class Texture(NamedTuple):
    """The usual power and kurtosis in a cell of some input, and how much they vary. A new signal changes one."""

    usual: np.ndarray
    deviations: np.ndarray

    @classmethod
    def of(cls, baseband: Baseband, start: int, cells: int) -> Self:
        features = _features(baseband, start, cells)
        usual = np.median(features, axis=0)
        deviations = 1.5 * np.median(np.abs(features - usual), axis=0)
        return cls(usual, np.maximum(deviations, 1.1 / CELL**0.5))

    def lasts(self, baseband: Baseband, start: int, cells: int) -> int:
        """For how many of these cells."""
        has_changed = (np.abs(_features(baseband, start, cells) - self.usual) > _CHANGE * self.deviations).any(axis=1)
        return int(np.argmax(np.append(has_changed, True)))


def has_changed(baseband: Baseband, start: int, earlier: int, later: int) -> bool:
    """Whether the texture of the `later` symbols differs from that of the `earlier` ones, which begin at `start`."""
    before = Texture.of(baseband, start, earlier // CELL)
    after = Texture.of(baseband, start + baseband.phases * earlier, later // CELL)
    return bool((np.abs(after.usual - before.usual) > 0.8 * _CHANGE * before.deviations).any())


def _features(baseband: Baseband, start: int, cells: int) -> np.ndarray:
    """Logarithms. The mean size over the root of the mean power stands for the kurtosis, since it varies less."""
    sizes = np.abs(_in_band(baseband, start, CELL * cells)).reshape(cells, CELL).astype(float)
    powers = np.log(np.einsum("ij,ij->i", sizes, sizes) / CELL + 1e-60)
    return np.stack([powers, 3 * (2 * np.log(sizes.mean(axis=1) + 1e-30) - powers)], axis=1)
