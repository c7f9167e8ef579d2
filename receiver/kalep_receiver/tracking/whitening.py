"""Learns the colour of the noise from sync words, which no wrong decision can tint."""

import numpy as np

from kalep_receiver.conditioning.block_samples import WHITE
from kalep_receiver.conditioning.colour import better_whitener, noise_spectra
from kalep_receiver.interfaces import SymbolMap
from kalep_receiver.tracking.model import BlockModel
from kalep_receiver.tracking.thresholds import THRESHOLDS

_MOST_SPECTRA = 64
_RARER = 4  # once so many have been white, one frame in four is looked at
_MOST_GMSK_SNR = 50.0  # above it, Laurent's second pulse would pass for coloured noise


class Whitening:
    def __init__(self) -> None:
        self.filter, self._spectra = WHITE, noise_spectra(np.empty((1, 0)))
        self._frames = 0

    def better(self, model: BlockModel, symbols: SymbolMap) -> np.ndarray | None:
        """The filter to use instead, if the noise behind this one is clearly not white."""
        most_snr = _MOST_GMSK_SNR if model.input.pulse.is_gmsk else THRESHOLDS.most_coloured_snr
        is_quiet = model.power > most_snr * model.noise.density
        if is_quiet or model.input.is_real or model.input.whitener is not self.filter or model.input.sampler.integrates:
            return None
        self._frames += 1
        if len(self._spectra) == _MOST_SPECTRA and self._frames % _RARER and not model.noise.has_risen:
            return None
        self._spectra = np.concatenate([self._spectra, _spectra(model, symbols)])[-_MOST_SPECTRA:]
        if (whitener := better_whitener(self._spectra, model.input.sampler, self.filter)) is not None:
            self._spectra = self._spectra[:0]
        return whitener

    @staticmethod
    def is_white(model: BlockModel, symbols: SymbolMap) -> bool:
        return better_whitener(_spectra(model, symbols), model.input.sampler, WHITE) is None


def _spectra(model: BlockModel, symbols: SymbolMap) -> np.ndarray:
    known = slice(symbols.sync_word.start + model.delay + 6, symbols.sync_word.stop + model.delay - 6)
    return noise_spectra(model.samples[:, known] - model.predict()[:, known]) / model.noise.density
