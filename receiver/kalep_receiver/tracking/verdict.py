"""Whether a model with no known symbols has a signal at all, and whether its bits can be trusted."""

import numpy as np
from scipy import fft

from kalep_receiver.acquisition.lines import order_of, without_data
from kalep_receiver.acquisition.mixture import Mixture, margin_of
from kalep_receiver.tracking import linear
from kalep_receiver.tracking.model import BlockModel
from kalep_signal.modulation import MODULATIONS, Modulation

_SPARE_BITS = 0.1
_BINS, _MOST_SYMBOLS = 32, 4096
_WINDOW = np.hanning(_BINS + 2)[1:-1]
_LONGEST_PERIOD = 128  # symbols; a longer pattern says enough about any channel that the model can hold
_CONVINCING, _CONVINCING_EACH = 20.0, 0.04  # nats in favour of another modulation, and more for each symbol
_EIGHTH = np.exp(0.25j * np.pi)


class Verdict:
    """On the symbols that the model was fitted to."""

    def __init__(self, model: BlockModel) -> None:
        self._model, symbols = model, model.symbols
        self._places = linear.heard_places(model, model.symbol_at(model.first), model.symbol_at(model.stop))[
            :_MOST_SYMBOLS
        ]
        self._means = symbols.means[symbols.lead + self._places]

    @property
    def is_too_short(self) -> bool:
        return len(self._places) < 2 * _BINS

    def period(self) -> int | None:
        """After which the decisions mostly repeat, up to a rotation."""
        means = self._means
        fits = np.abs(fft.ifft(np.abs(fft.fft(means, 2 * len(means))) ** 2))[
            : min(_LONGEST_PERIOD, len(means) // 3) + 1
        ]
        fits /= 1 - np.arange(len(fits)) / len(means)
        return int(np.argmax(fits[1:] > 0.9 * fits[1:].max())) + 1 if fits[1:].max() > 0.6 * fits[0] else None

    def beats_noise(self) -> bool:
        """Whether the decisions remove more of the samples than so many bits could remove of noise."""
        symbols = self._model.symbols
        points, places = symbols.modulation.points.astype(np.complex64), symbols.lead + self._places
        rotations, decided = symbols.rotations[places], symbols.means.copy()
        nearest = np.abs((self._means * rotations.conj())[:, None] - points).argmin(axis=1)
        decided[places] = np.where(rotations, points[nearest] * rotations, self._means)  # soft ones leave more
        return self._capacity(decided) > symbols.modulation.bits_per_symbol + _SPARE_BITS

    def shows_points(self) -> bool:
        """A weak signal does not beat noise, but behind a linear filter noise would be Gaussian, and it is not."""
        values = linear.equalized(self._model, self._places)
        return bool(Mixture.fitted(values, self._model.symbols.modulation.points).evidence(values).sum() > 0)

    def doubt(self, is_start: bool) -> str | None:
        """Why the bits may be wrong, however sure their LLRs are."""
        modulation = self._model.symbols.modulation
        if (period := self.period()) is None:
            likelier = "oqpsk" if self._is_offset() else self._likelier()
            return likelier and f"the signal looks more like --modulation {likelier}, so the bits may be wrong"
        snrs = self._model.snrs()
        if is_start and snrs.var() > 0.4 * margin_of(modulation) * snrs.mean() ** 2 * 2:
            return (
                f"the data repeats every {period} symbols, which cannot be told from echoes, so the bits may be wrong"
            )
        has_rings = np.ptp(np.abs(modulation.points)) > 0.01
        if is_start and has_rings and np.std(np.abs(self._means)) < 0.1:
            return f"the data repeats every {period} symbols, all of one size, so the bits may be wrong; check --modulation"
        return None

    def _likelier(self) -> str | None:
        """Real symbols show no other carrier than their own, so only real ones can pass for them."""
        named, values = (
            self._model.symbols.modulation,
            linear.equalized(self._model, self._places) if linear.is_mild(self._model) else self._cancelled(),
        )
        values = (values / np.sqrt(np.mean(np.abs(values) ** 2)))[:1024]

        def fit(modulation: Modulation, step: complex = 1.0) -> float:
            turned = values * (step ** -(self._places[: len(values)] % 8)).astype(np.complex64)
            if named.dimensions == 2:
                turned *= np.exp(-1j * np.angle(without_data(turned, modulation).sum()) / order_of(modulation))
            points = modulation.points.astype(named.points.dtype)
            return float(Mixture.fitted(turned, points).log_likelihoods(turned).sum())

        fits = {name: fit(each) for name, each in MODULATIONS.items() if each.dimensions <= named.dimensions}
        fits |= {"pi4-dqpsk": fit(MODULATIONS["qpsk"], _EIGHTH)} if named.dimensions == 2 else {}
        best = max(fits, key=lambda name: fits[name])
        return best if fits[best] > fit(named) + _CONVINCING + _CONVINCING_EACH * len(values) else None

    def _is_offset(self) -> bool:
        """If I and Q peak at different times, the mean of the samples' square changes sign twice in a symbol."""
        model, pulse = self._model, self._model.input.pulse
        if model.symbols.modulation.dimensions == 1 or len(model.samples) == 1:
            return False
        early, late = model.samples[:, self._places + model.delay]
        following = model.samples[0, self._places + model.delay + 1]
        ripples = np.mean(early**2 - late**2), np.mean(late * (early - following))
        depth = float(np.linalg.norm(ripples)) / model.power
        return depth > max(0.7 * (0.7 if pulse.is_rectangular else 2 * pulse.rolloff / np.pi), 6 / len(early) ** 0.5)

    def _cancelled(self) -> np.ndarray:
        """Behind the matched filter, with the neighbours' echoes taken out."""
        model = self._model
        left = linear.matched(model, model.samples - model.predict(), self._places) / np.float32(model.power)
        return linear.unrotated(model, self._means, self._places) + left

    def _capacity(self, decided: np.ndarray) -> float:
        """In bits a symbol. The noise is the residual behind the matched filter, where wrong decisions leave theirs."""
        model, channel = self._model, self._model.channel
        is_real = model.symbols.modulation.dimensions == 1
        matched = linear.matched(model, model.samples - channel.predict(decided, model.input.periods), self._places)
        matched = matched[: len(matched) // _BINS * _BINS].reshape(-1, _BINS)
        spectra = np.abs(fft.fft((matched.real if is_real else matched) * _WINDOW)) ** 2

        size, shapes = _BINS * (2 + model.lags // 16), channel.shapes * model.symbols.step ** -np.arange(model.lags)
        strengths = (
            np.ones(1) if channel.gains is None else np.mean(np.abs(channel.gains[:, self._places]) ** 2, axis=1)
        )
        powers = strengths @ np.sum(np.abs(fft.fft(shapes, size)) ** 2, axis=1)
        powers = (powers + np.roll(powers[::-1], 1)) / 2 if is_real else powers
        through_window = fft.ifft(fft.fft(powers) * fft.fft(np.abs(fft.fft(_WINDOW, size)) ** 2)).real / size
        noises = np.median(spectra, axis=0) / np.log(2) / through_window[:: size // _BINS]
        return float(np.log2(1 + powers[:: size // _BINS] / (noises + 1e-20)).mean() / (1 + is_real))
