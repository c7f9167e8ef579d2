"""Runs an equalizer on a segment, under its model as it stands."""

import functools

import numpy as np

from kalep_receiver.decoding.turbo import trust_in
from kalep_receiver.equalization.alphabet import Alphabet
from kalep_receiver.equalization.changing_channel import ChangingChannel, describe_symbols
from kalep_receiver.equalization.detector import Detector
from kalep_receiver.equalization.limits import MAX_STATES
from kalep_receiver.equalization.normal_equations import Structure
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.estimation.noise import MAX_SNR
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import BLOCK
from kalep_receiver.estimation.whitened_filter import shortest_span
from kalep_receiver.lanes.vector import LANES
from kalep_signal.modulation import Modulation

_LEFT_OUT = 0.02  # of the noise, as much as the lags that the equalizer ignores may add to it
_LEAST_WINDOW = 96


def margin_of(modulation: Modulation) -> float:
    """The power of an error that takes a symbol half way to its neighbour."""
    return Alphabet.whole(modulation).least_distance ** 2 / 4


def _feedback_loss_db(taps: np.ndarray, density: float) -> float:
    """The mean over some (phase, lag) arrays of taps."""
    gains = 1 + np.sum(np.abs(np.fft.fft(taps, 64 * -(-taps.shape[2] // 64))) ** 2, axis=1) / density
    return float(10 * np.mean(np.log10(gains.mean(axis=1)) - np.log10(gains).mean(axis=1)))


class Decider:
    def __init__(self, modulation: Modulation, tuning: Tuning) -> None:
        self.modulation, self.tuning, self._margin = modulation, tuning, margin_of(modulation)
        self._detector = functools.cache(self._build)
        self.most_lags = 1 << 10
        while tuning.algorithm == "bcjr" and self.most_lags > 2 and 2 ** self._state_bits(self.most_lags) > MAX_STATES:
            self.most_lags -= 1

    def _state_bits(self, lags: int) -> int:
        alphabet = self.tuning.alphabet_for(self.modulation, 0.0)
        return alphabet.bits * (alphabet.per_symbol * lags - 1)

    def _build(self, lags: int, snr_db: int, loss_db: float) -> Detector:
        alphabet = self.tuning.alphabet_for(self.modulation, loss_db)
        snr = min(10 ** (snr_db / 10), MAX_SNR)
        return Detector(Structure(alphabet, lags - 1, snr, 0, loss_db, is_estimated=True), self.tuning)

    def decide(self, segment: Segment, start: int, stop: int, prior: np.ndarray | None = None) -> np.ndarray:
        """The LLRs of the data symbols from `start` to `stop`. `prior` is for the same bits."""
        places = segment.symbols.places[segment.symbols.data_between(start, stop)]
        if not len(places):
            return np.empty(0, np.float32)
        start = int(places[0])
        length = int(places[-1] + 1 - places[0])
        bits = self.modulation.bits_per_symbol
        is_dense = length == len(places)
        if prior is not None and not is_dense:
            spread = np.zeros((length, bits), np.float32)
            spread[places - start], prior = prior.reshape(-1, bits), spread
        detector, channel = self._prepare(segment)
        window = self.tuning.window or max(
            -(-length // (LANES * -(-length // (LANES * detector.window)))), _LEAST_WINDOW
        )
        llr = detector.detect(channel, np.array([start]), length, prior, min(window, length)).llr[0]
        return llr if is_dense else llr.reshape(-1, bits)[places - start].ravel()

    def trust(self, segment: Segment) -> float:
        """The largest of its LLRs that a decoder should believe."""
        shapes, gains = segment.channel.shapes, segment.channel.gains
        taps = shapes if gains is None else np.tensordot(gains[:: len(gains) // 8], shapes, 1)
        return trust_in(_feedback_loss_db(taps, segment.noise.density), self.tuning.algorithm)

    def negligible(self, density: float, power: float) -> float:
        """The power of the echoes that an equalizer may ignore."""
        return max(_LEFT_OUT * density, 1e-3 * self._margin * power)

    def _prepare(self, segment: Segment) -> tuple[Detector, ChangingChannel]:
        recording = segment.recording
        symbols = segment.symbols
        channel = segment.channel
        density = segment.noise.density
        first, stop, left_out = shortest_span(
            channel.powers, self.negligible(density, segment.power), 2, self.most_lags
        )
        shapes = np.ascontiguousarray(channel.shapes[:, :, first:stop])
        detector = self._detector(
            stop - first, 2 * round(5 * np.log10(segment.power / density + 1e-9)), self._loss_db(shapes, density)
        )

        variances = (segment.noise.by_block(segment.blocks) + segment.errors() + left_out) * (1 + recording.is_real)
        rest = segment.samples - channel.predict(symbols.known, recording.periods)
        columns = [*rest, *(() if channel.gains is None else channel.gains.T)]
        periods = np.empty((recording.periods, 1 + 2 * len(columns)), np.float32)
        periods[:, 0] = np.repeat(2 / variances, BLOCK) * recording.is_present
        for number, column in enumerate(columns):
            periods[:, 1 + 2 * number], periods[:, 2 + 2 * number] = column.real, column.imag
        described = describe_symbols(symbols.rotations, symbols.is_open, self.modulation.dimensions)
        return detector, ChangingChannel(detector.structure, shapes, periods[first:], described, symbols.lead)

    @staticmethod
    def _loss_db(shapes: np.ndarray, density: float) -> float:
        """What decision feedback would lose, in the few grades by which a detector's defaults go."""
        if len(shapes) > 1:
            return 2.5
        loss_db = _feedback_loss_db(shapes, density)
        return 0.5 if loss_db < 1.2 else 2.0 if loss_db < 2.2 else 5.0 if loss_db < 8 else 9.0
