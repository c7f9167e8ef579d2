"""Whether a model with no known symbols has a signal at all, and whether it has left more than noise."""

import functools

import numpy as np
from scipy import fft

from kalep_receiver.acquisition.lines import without_data
from kalep_receiver.acquisition.mixture import Mixture, has_rings, margin_of
from kalep_receiver.tracking import linear
from kalep_receiver.tracking.model import BlockModel

_SPARE_BITS = 0.1
_BINS, _MOST_SYMBOLS = 32, 4096
_WINDOW = np.hanning(_BINS + 2)[1:-1]
_LONGEST_PERIOD = 128  # symbols; a longer pattern says enough about any channel that the model can hold
_MORE_THAN_NOISE = 0.3  # of the noise, beyond chance
_STILL = 2.5  # deviations by which the points must keep their phase
_LEAST_ROOM = 0.2  # beside the signal, in its own dimensions
_SURE = 0.01  # of the margin: the decisions' variance
_HARMFUL = 0.1  # of the margin


class Verdict:
    """On the first symbols that the model was fitted to."""

    def __init__(self, model: BlockModel) -> None:
        self.model, first = model, model.symbol_at(model.first)
        self.places = linear.heard_places(model, first, min(model.symbol_at(model.stop), first + _MOST_SYMBOLS))
        self.means = model.symbols.means[model.symbols.lead + self.places]
        self.is_too_short = len(self.places) < 2 * _BINS

    @property
    def variance(self) -> float:
        """Of the decisions."""
        return float(self.model.symbols.variances[self.model.symbols.lead + self.places].mean())

    @functools.cached_property
    def equalized(self) -> np.ndarray:
        """The symbols behind a linear equalizer."""
        return linear.equalized(self.model, self.places)

    @functools.cached_property
    def _likeness(self) -> np.ndarray:
        """Of the decisions to those 1, 2, ... symbols later, up to a rotation."""
        count, lags = len(self.means), np.arange(min(_LONGEST_PERIOD, len(self.means) // 3) + 1)
        phasors = self.means / (np.abs(self.means) + 0.1)  # so that the inner points of QAM count too
        fits = np.abs(fft.ifft(np.abs(fft.fft(phasors, 2 * count)) ** 2))[lags] / (count - lags)
        return fits[1:] / (fits[0] + 1e-30)

    @property
    def period(self) -> int | None:
        """After which the decisions mostly repeat."""
        most = self._likeness.max()
        return int(np.argmax(self._likeness > 0.95 * most)) + 1 if most > 0.75 else None

    @property
    def is_random(self) -> bool:
        return bool(self._likeness.max() < 0.15 + 3 / len(self.means) ** 0.5)

    @functools.cached_property
    def beats_noise(self) -> bool:
        """Whether the decisions remove more of the samples than so many bits could remove of noise."""
        symbols = self.model.symbols
        points, places = symbols.modulation.points.astype(np.complex64), symbols.lead + self.places
        rotations, decided = symbols.rotations[places], symbols.means.copy()
        nearest = np.abs((self.means * rotations.conj())[:, None] - points).argmin(axis=1)
        decided[places] = np.where(rotations, points[nearest] * rotations, self.means)  # soft ones leave more
        return self._capacity(decided) > symbols.modulation.bits_per_symbol + _SPARE_BITS

    @functools.cached_property
    def shows_points(self) -> bool:
        """A weak signal does not beat noise, but behind a linear filter noise would be Gaussian, and it is not."""
        values, modulation = self.equalized, self.model.symbols.modulation
        mixture = Mixture.fitted(values, modulation.points)
        if has_rings(modulation.points) and self.period:  # a short pattern's power has a phase of its own
            return bool(mixture.evidence(values).sum() > 0)
        powers = without_data(values, modulation)
        stands_still = powers.real.sum() > _STILL * np.linalg.norm(powers.imag)
        return bool(stands_still and mixture.evidence(values).sum() > 0)

    @functools.cached_property
    def leaves_signal(self) -> bool:
        """Wrong decisions leave their errors where the signal lies, and a fit takes those for noise.

        Two samples a symbol have room beside the signal, which shows the noise as it is.
        """
        model, spare = self.model, self.model.input.sampler.dimensions - 1
        if spare < _LEAST_ROOM or model.input.pulse.is_offset or model.input.sampler.integrates or model.channel.spread:
            return False
        left = fft.fft((model.samples - model.predict())[:, self.places + model.delay], norm="ortho")
        response = fft.fft(model.channel.taps_at(0), left.shape[1])
        along = np.mean(
            np.abs(np.sum(response.conj() * left, axis=0)) ** 2 / (np.sum(np.abs(response) ** 2, axis=0) + 1e-20)
        )
        noise = (np.mean(np.sum(np.abs(left) ** 2, axis=0)) - along) / spare
        harmful = _HARMFUL * margin_of(model.symbols.modulation) * model.power * model.efficiency**0.5
        chance = 4 / (spare * len(self.places)) ** 0.5
        return bool(along - noise > max((_MORE_THAN_NOISE + chance) * noise, harmful))

    @property
    def is_beyond_doubt(self) -> bool:
        """The data is random, hardly any decision is unsure, and the room beside the signal confirms the noise."""
        has_room = self.model.input.sampler.dimensions - 1 >= _LEAST_ROOM and not self.model.input.pulse.is_offset
        if self.is_too_short or not has_room or self.variance > _SURE * margin_of(self.model.symbols.modulation):
            return False
        return self.is_random and self.beats_noise and not self.leaves_signal

    def _capacity(self, decided: np.ndarray) -> float:
        """In bits a symbol. The noise is the residual behind the matched filter, where wrong decisions leave theirs."""
        model, channel, is_real = self.model, self.model.channel, self.model.symbols.modulation.dimensions == 1
        matched = linear.matched(model, model.samples - channel.predict(decided, model.input.periods), self.places)
        matched = matched[: len(matched) // _BINS * _BINS].reshape(-1, _BINS)
        spectra = np.abs(fft.fft((matched.real if is_real else matched) * _WINDOW)) ** 2

        size, shapes = _BINS * (2 + model.lags // 16), channel.shapes * model.symbols.step ** -np.arange(model.lags)
        gains = np.ones((1, 1)) if channel.gains is None else channel.gains[:, self.places]
        powers = np.mean(np.abs(gains) ** 2, axis=1) @ np.sum(np.abs(fft.fft(shapes, size)) ** 2, axis=1) + 1e-20
        powers = (powers + np.roll(powers[::-1], 1)) / 2 if is_real else powers
        through_window = fft.ifft(fft.fft(powers) * fft.fft(np.abs(fft.fft(_WINDOW, size)) ** 2)).real / size
        noises = np.median(spectra, axis=0) / np.log(2) / through_window[:: size // _BINS]
        return float(np.log2(1 + powers[:: size // _BINS] / (noises + 1e-20)).mean() / (1 + is_real))
