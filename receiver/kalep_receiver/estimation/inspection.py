"""What a segment shows of its link."""

from collections import deque

import numpy as np

from kalep_receiver.conditioning.stream import Stream
from kalep_receiver.estimation.segment import Segment
from kalep_receiver.estimation.sums import BLOCK
from kalep_receiver.results import PATH_STEP, Conditioning, Inspection, Measurement

_INSPECTED_SYMBOLS = 512
_REMEMBERED_ROWS = 120


def _snr_db(segment: Segment) -> float:
    """With the power that the paths had in this segment, and all of its noise."""
    channel, evidence = segment.channel, slice(BLOCK * segment.first, BLOCK * segment.stop)
    gains = 1 if channel.gains is None else np.mean(np.abs(channel.gains[evidence]) ** 2, axis=0)
    power = np.sum(gains * np.sum(np.abs(channel.shapes) ** 2, axis=(1, 2)))
    return float(10 * np.log10(power / segment.noise.by_block(segment.stop)[segment.first :].mean() + 1e-12))


def _frequency(segment: Segment) -> float:
    phases = segment.carrier.phases
    return float(segment.recording.frequency + (phases[-1] - phases[0]) / (2 * np.pi * BLOCK * (len(phases) - 1)))


def _matched(rows: np.ndarray, stream: Stream) -> np.ndarray:
    """The phases in turn, behind the matched filter."""
    series = rows.T.ravel().astype(complex)
    if len(rows) == 1:
        return series
    return np.convolve(series, stream.pulse.shape(np.arange(-8, 9) / 2) * stream.pulse.samples_per_symbol / 2)[8:-8]


def _taps(segment: Segment, period: int, stream: Stream) -> np.ndarray:
    """Without the lags at both ends that hold nothing."""
    taps = _matched(segment.channel.taps_at(period), stream) / (
        segment.recording.scale * segment.recording.levels[period]
    )
    held = np.flatnonzero(np.abs(taps) >= 0.01 * np.abs(taps).max())
    return taps[held[0] : held[-1] + 1]


def peak_lag(shapes: np.ndarray) -> float:
    return int(np.sum(np.abs(shapes) ** 2, axis=0).T.argmax()) / shapes.shape[1]


def measure(segment: Segment, stream: Stream) -> Measurement:
    phases = len(segment.samples)
    middle = min(segment.symbols.length // 2 + segment.delay, segment.recording.periods - 1)
    strongest = peak_lag(segment.channel.shapes)
    first_sample = stream.input_sample(segment.recording.time_of(strongest))
    return Measurement(first_sample, _snr_db(segment), _frequency(segment), _taps(segment, middle, stream), phases)


class PathHistory:
    """The taps of the latest segments that faded."""

    def __init__(self) -> None:
        self._taps: deque[np.ndarray] = deque(maxlen=_REMEMBERED_ROWS)
        self._due = 0

    def clear(self) -> None:
        self._taps.clear()

    def add(self, segment: Segment, symbols: range) -> None:
        if segment.channel.gains is None:
            return self.clear()
        periods = np.arange(symbols.start + self._due, symbols.stop, PATH_STEP) + segment.delay
        self._taps.extend(
            np.tensordot(segment.channel.gains[periods], segment.channel.shapes, 1) / segment.recording.scale
        )
        self._due = (self._due - len(symbols)) % PATH_STEP

    def powers(self, stream: Stream) -> np.ndarray | None:
        return np.abs([_matched(taps, stream) for taps in self._taps]) ** 2 if self._taps else None


def inspect_segment(segment: Segment, stream: Stream, paths: PathHistory) -> Inspection:
    symbols, recording, phases = segment.symbols, segment.recording, len(segment.samples)
    places = symbols.places[recording.is_present[symbols.places + segment.delay]][-_INSPECTED_SYMBOLS:]
    periods = places[:, None] + np.arange(segment.lags)
    shapes, gains = segment.channel.shapes, segment.channel.gains
    taps = np.tensordot(np.ones((len(places), 1)) if gains is None else gains[places + segment.delay], shapes, 1)
    residual = (segment.samples - segment.predict())[:, periods]
    matched = np.einsum("kpl,pkl->k", taps.conj(), residual) / (np.sum(np.abs(taps) ** 2, axis=(1, 2)) + 1e-20)
    lines = [tone.frequency * phases + recording.frequency for tone in recording.tones]
    is_dc = [
        abs(line + stream.pulse.carrier * stream.pulse.samples_per_symbol) < 1 / recording.periods for line in lines
    ]
    tones = tuple(line for line, dc in zip(lines, is_dc, strict=True) if not dc)
    return Inspection(
        snr_db=_snr_db(segment),
        taps=_taps(segment, min(symbols.length + segment.delay, recording.periods - 1), stream),
        taps_per_symbol=phases,
        before=_matched(segment.samples / recording.scale, stream)[phases * places + round(phases * peak_lag(shapes))],
        after=(symbols.means[symbols.lead + places] + matched) * symbols.rotations[symbols.lead + places].conj(),
        frequency_offset=_frequency(segment),
        doppler_spread=segment.channel.spread,
        conditioning=Conditioning(any(is_dc), tones, stream.pulses, len(recording.whitener) > 1),
        paths=paths.powers(stream),
    )
