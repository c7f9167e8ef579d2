"""Follows a transmission's channel in overlapping segments, each opened with what the last one knew."""

import dataclasses

import numpy as np

from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.continuous.presence import end_of_signal
from kalep_receiver.estimation.knowledge import Knowledge, Layout, Opener
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import block_powers
from kalep_receiver.estimation.tracking import learn_from_known
from kalep_receiver.synchronization.synchronizer import Sighting, Synchronizer
from kalep_signal.waveform import Waveform

_SYMBOLS = 2880  # of a piece, at most
MARGIN = 96
_ANCHOR = 512
_LEAST_ENERGY = 8.0  # of an anchor over the noise, once tones are out
_MAX_GAP = 256  # between probes that can carry the model on their own


class Pieces:
    """Symbols count from the first frame, so those of the `opening` lie below 0.

    The next piece goes from `position` to `stop`, and its segment from `low`. The sighting is of the opening, or
    without one of the frame that starts `lead` symbols in.
    """

    def __init__(
        self,
        stream: Stream,
        synchronizer: Synchronizer | None,
        opener: Opener,
        waveform: Waveform,
        preamble: np.ndarray,
        sighting: Sighting,
        lead: int = 0,
    ) -> None:
        self._stream, self._synchronizer, self._opener, self._opening = stream, synchronizer, opener, preamble
        self._frame, self._bits = Layout.of(waveform), waveform.modulation.bits_per_symbol
        length, self._places = len(self._frame.known), np.flatnonzero(self._frame.rotations)
        self.size = _SYMBOLS // length * length or -(-length // -(-length // _SYMBOLS))
        known = np.flatnonzero(self._frame.rotations == 0)
        self.is_sparse = not len(known) or np.diff(known, append=known[0] + length).max() > _MAX_GAP
        sync_word = self._frame.sync_word
        self._anchor = (
            range(min(len(preamble), _ANCHOR))
            if len(preamble)
            else range(lead + sync_word.start, lead + sync_word.stop)
        )
        self._sighting = sighting._replace(start=sighting.start - stream.phases * lead)
        self._knowledge: Knowledge | None = None
        self._decided: np.ndarray | None = None  # the margin's symbols, where no probes tie a segment to the last
        self._fading_pieces, self.signal_end = 0, np.inf  # the sample, if it lies in the latest segment
        self.position = self.low = -len(preamble)

    @property
    def is_first(self) -> bool:
        """No segment has come before the next."""
        return self._knowledge is None

    @property
    def stop(self) -> int:
        return (self.position + self.size // 4) // self.size * self.size + self.size

    def sighting_at(self, symbol: int) -> Sighting:
        """Where the strongest path should have this symbol."""
        phases, knowledge = self._stream.phases, self._knowledge
        if knowledge is None:
            return self._sighting._replace(start=self._sighting.start + phases * (symbol - self.low))
        symbols = (symbol - self.low) * (1 + knowledge.clock.stretch) + int(knowledge.channel.powers.argmax())
        return Sighting(knowledge.start + phases * symbols, knowledge.frequency, True)

    @property
    def reach(self) -> int:
        """The sample up to which the next segment may read."""
        return self._opener.reach(self.sighting_at(self.low).start, self.stop + MARGIN - self.low)

    def data_before(self, symbol: int) -> int:
        frames, place = divmod(max(symbol, 0), len(self._frame.known))
        return frames * len(self._places) + int(np.searchsorted(self._places, place))

    @property
    def bits(self) -> range:
        return range(self._bits * self.data_before(self.position), self._bits * self.data_before(self.stop))

    def open(self, limit: float) -> tuple[Segment, Layout] | None:
        """The next segment, fitted to its known symbols, unless the signal is not there. Another starts at `limit`."""
        layout, (start, frequency, _) = self._layout(), self.sighting_at(self.position)
        inner = slice(self.position - self.low, self.stop - self.low)
        if not self.is_sparse and (probes := self._synchronizer):
            if self._knowledge and not probes.is_present(self._stream.samples, start, frequency, layout.known[inner]):
                return None
            self.signal_end = end_of_signal(self._stream, probes, self.sighting_at(self.low), layout.known)
        stream = self._stream.until(min(limit, self.signal_end))
        if self._knowledge is None:
            assert self._synchronizer
            segment = self._opener.fresh(stream, layout, start, frequency, self._synchronizer.resolution)
            if segment.local_power() * len(layout.sync_word) < _LEAST_ENERGY * segment.noise.density:
                return None
            learn_from_known(segment, layout, is_fresh=True)
            return segment, layout
        segment, _ = self._opener.informed(stream, layout, self._knowledge)
        if self.is_sparse and not _has_power(segment, inner):
            return None
        if self._fading_pieces > 1 and not self.is_sparse:  # the gains take up what the carrier does within a piece
            segment.admit(0, len(layout.known))
            segment.refine()
        else:
            learn_from_known(segment, layout, is_fresh=False)
        return segment, layout

    def close(self, segment: Segment | None) -> None:
        """Go on to the next piece; past one without signal, by dead reckoning."""
        low, self._decided = self.stop - MARGIN, None
        if segment:
            self._knowledge = Knowledge.after(segment, low - self.low, self.is_sparse and _is_still(segment))
            self._fading_pieces = self._fading_pieces + 1 if self._knowledge.channel.spread else 0
            if self.is_sparse:
                self._decided = segment.symbols.means[segment.symbols.lead + low - self.low :][:MARGIN].copy()
        elif knowledge := self._knowledge:
            start = knowledge.start + self._stream.phases * (1 + knowledge.clock.stretch) * (low - self.low)
            self._knowledge, self._fading_pieces = dataclasses.replace(knowledge, start=start), 0
        self.low, self.position = low, self.stop

    def _layout(self) -> Layout:
        symbols = np.arange(self.low, self.stop + MARGIN)
        known, rotations = (each.take(symbols, mode="wrap") for each in (self._frame.known, self._frame.rotations))
        known = known.astype(np.complex64)
        if self.low < 0:
            early = symbols < 0
            known[early], rotations[early] = self._opening.take(symbols[early], mode="wrap"), 0
        if self._decided is not None:
            known[:MARGIN], rotations[:MARGIN] = self._decided, 0
        later = range(int(np.argmax(np.append(rotations, 1) != 0)) if self.is_sparse else _ANCHOR)
        return Layout(known, rotations, self._anchor if self.is_first else later)


def _has_power(segment: Segment, symbols: slice) -> bool:
    """Whether the first part of these symbols has clearly more than noise."""
    powers = block_powers(np.ascontiguousarray(segment.samples[:, symbols.start + segment.delay :][:, :256]))
    return bool(powers.mean() > segment.dimensions * segment.noise.density + 0.1 * segment.power)


def _is_still(segment: Segment) -> bool:
    """Whether the paths' gains only turned together. After an upset, the Doppler spread alone is slow to fall."""
    if (gains := segment.channel.gains) is None:
        return False
    powers, gains = np.sum(np.abs(segment.channel.shapes) ** 2, axis=(1, 2)), gains[::64]
    moved = np.var(gains * np.exp(-1j * np.angle(gains[:, [powers.argmax()]])), axis=0) @ powers
    return bool(moved < 0.01 * segment.noise.density)
