"""Cuts a few thousand symbols out of a known channel's samples, for their quality to be measured."""

import functools

import numpy as np

from kalep_receiver.conditioning.baseband import MatchedBaseband
from kalep_receiver.conditioning.downconverter import matched_response
from kalep_receiver.interfaces import Excerpt
from kalep_receiver.sums import SUBBLOCK
from kalep_signal.channel import Channel, memory
from kalep_signal.waveform import Waveform

_UNHEARD = 1e-8  # of an IIR channel's energy; its matched filter raises what is left out


class HeldExcerpts:
    """Waveform and channel are as the user gave them, even where the equalizer works on a `RealChannel`."""

    def __init__(self, baseband: MatchedBaseband, waveform: Waveform, channel: Channel) -> None:
        self._baseband, self._pulse, self._channel = baseband, waveform.pulse, channel
        self._rotations = np.asarray([1] if waveform.rotations is None else waveform.rotations, np.complex64)

    @functools.cached_property
    def _responses(self) -> tuple[np.ndarray, np.ndarray, int]:
        """To a symbol, of the channel with the pulse and its filter, and of the channel alone. Both start early."""
        rails, overlaps = self._pulse.rails, matched_response(self._pulse)
        taps = self._channel.impulse_response[: memory(self._channel, _UNHEARD) + 1] / rails**0.5
        path, early = np.kron(taps, np.eye(rails)[0]), len(overlaps) // 2
        return np.convolve(path, overlaps).astype(np.complex64), np.pad(path, early).astype(np.complex64), early

    def of(self, symbols: range) -> Excerpt:
        (response, path, early), matched, places = self._responses, self._baseband.matched, np.arange(len(symbols))
        first, periods = symbols.start - early, len(symbols) + -len(symbols) % SUBBLOCK
        is_present = np.zeros(periods, bool)
        is_present[max(matched.start - first, 0) : max(matched.end - first, 0)] = True
        rotations = np.tile(self._rotations, len(places) // len(self._rotations) + 2)
        return Excerpt(
            samples=matched.between(first, first + periods).astype(np.complex64, copy=False)[None],
            is_present=is_present,
            shapes=response[None, None],
            gains=None,
            symbols=np.zeros(len(response) - 1 + periods, np.complex64),
            is_open=np.ones(len(response) - 1 + periods, bool),
            places=places,
            rotations=rotations[symbols.start % len(self._rotations) :][: len(places)],
            unmatched=path[None, None],
        )
