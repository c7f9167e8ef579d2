"""Proposes where a preamble may start, from how much of the energy there correlates with it at some frequency."""

import numpy as np
from scipy import fft, ndimage
from scipy.special import betainccinv

from kalep_receiver.acquisition.significance import COHERENT
from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.lanes.functions import power_of
from kalep_signal.pulse import root_raised_cosine

MAX_CORRELATED = 4 * COHERENT

_EDGE = 128  # samples at each end of a block, over which it is tapered
_BAND_BINS = 128
_CHANCE = 2e-5
_LEVEL_SAMPLES, _LEVEL_RANGE = 32, 100.0


class Correlator:
    def __init__(self, preamble: np.ndarray, phases: int, rolloff: float, max_offset: float, rails: int = 1) -> None:
        self._phases, self.length = phases, phases * len(preamble)
        self.block = max(1 << (5 * self.length).bit_length(), 2048)
        self.margin = _EDGE + self.length  # what a block needs before the starts that it tries
        self.stride = self.block - 2 * _EDGE - 3 * self.length
        pieces = np.array_split(np.arange(len(preamble)), -(-len(preamble) // COHERENT))
        # In whole bins, a shift of the spectrum is all that another frequency takes.
        step = max(round(self.block / phases / len(pieces[0]) / (4 if len(preamble) <= COHERENT // 2 else 2)), 1)
        count = round(max_offset * self.block / phases / step)
        self._shifts = np.arange(-count, count + 1) * step
        self.resolution = step * phases / self.block
        templates = np.zeros((len(pieces), self.block), np.complex64)
        for template, piece in zip(templates, pieces, strict=True):
            template[phases * piece] = preamble[piece] / (np.linalg.norm(preamble[piece]) or 1)
        spectra = fft.fft(templates).conj()
        self._templates = np.array([np.roll(spectra, shift, axis=1) for shift in self._shifts])
        self._threshold = betainccinv(len(pieces), max(len(preamble) - len(pieces), 1), _CHANCE)

        ramp = np.sin(0.5 * np.pi * (np.arange(_EDGE) + 0.5) / _EDGE) ** 2
        self._taper = np.r_[ramp, np.ones(self.block - 2 * _EDGE), ramp[::-1]].astype(np.float32)
        pulse = root_raised_cosine(np.arange(-16, 17) / 2 / rails, rolloff) if phases == 2 else np.ones(1)
        self._matched = np.abs(fft.fft(pulse, self.block)).astype(np.float32)

    def filtered(self, block: np.ndarray) -> np.ndarray:
        """The spectrum behind the matched filter, with tones and the peaks of coloured noise cut down to the rest."""
        parts = block.view(np.float32)
        spectrum = fft.fft(_compressed(block / np.float32(max(parts.max(), -parts.min()) or 1)) * self._taper)
        power = (spectrum.real**2 + spectrum.imag**2).reshape(-1, _BAND_BINS) + np.float32(1e-20)
        floors = np.partition(power, _BAND_BINS // 2, axis=1)[:, _BAND_BINS // 2, None]
        in_band = np.sort(floors[self._matched[_BAND_BINS // 2 :: _BAND_BINS] > 0.6 * self._matched[0], 0])
        ceiling = np.minimum(4 * in_band[len(in_band) // 2] / floors, 1)
        weights = np.where(power > 12 * floors, floors / power, 1) * ceiling
        return spectrum * (np.sqrt(weights).ravel() * self._matched)

    def candidates(self, spectrum: np.ndarray, samples: np.ndarray) -> list[tuple[int, float]]:
        """Starts from `margin` on, and their frequencies in cycles a symbol. `samples` are those of the spectrum."""
        correlations = fft.ifft(self._templates * spectrum, overwrite_x=True)
        share, power = np.zeros((2, len(samples) - self.length), np.float32)
        best, energies = np.zeros(len(share), np.int32), np.zeros(len(samples) + self._phases)
        _best_shares(correlations, samples, energies, power, share, best)
        if share.max() <= self._threshold:
            return []
        is_peak = (share > self._threshold) & (share == ndimage.maximum_filter1d(share, 2 * self.length))
        starts = self.margin + np.flatnonzero(is_peak[self.margin : self.margin + self.stride])
        return [(int(start), float(self._shifts[best[start]] * self._phases / self.block)) for start in starts]


def _compressed(block: np.ndarray) -> np.ndarray:
    """With loud stretches turned down, lest they ring on in the filters and drown a weak sender beside them."""
    parts = block.view(np.float32).reshape(-1, 2 * _LEVEL_SAMPLES)
    levels = np.einsum("ij,ij->i", parts, parts)
    heard = np.sort(levels[levels > 1e-12])
    if not len(heard) or heard[-1] <= (ceiling := _LEVEL_RANGE * heard[len(heard) // 8]):
        return block
    return (parts * np.sqrt(ceiling / np.maximum(levels, ceiling))[:, None]).ravel().view(np.complex64)


@kernel(fastmath=True)
def _best_shares(
    correlations: np.ndarray,
    samples: np.ndarray,
    sums: np.ndarray,
    power: np.ndarray,
    share: np.ndarray,
    best: np.ndarray,
) -> None:
    """For each start, the `best` frequency and its `share` of the energy. The last four arrays come as zeros."""
    count, length, phases = len(share), len(samples) - len(share), len(sums) - len(samples)
    for n in range(len(samples)):
        sums[n + phases] = sums[n] + power_of(samples[n])
    for frequency in range(len(correlations)):
        for piece in correlations[frequency]:
            for n in range(count):
                power[n] += power_of(piece[n])
        for n in range(count):
            best[n] = frequency if power[n] > share[n] else best[n]
            share[n], power[n] = max(share[n], power[n]), 0
    floor = 1e-5 * sums[-1] * length / len(samples) + 1e-30  # what rings on in silence is no signal
    for n in range(count):
        share[n] /= sums[n + length] - sums[n] + floor
