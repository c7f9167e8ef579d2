"""What a block's model shows of its link."""

import functools
from collections import deque

import numpy as np

from kalep_receiver.conditioning.baseband import Baseband
from kalep_receiver.results import PATH_STEP, Conditioning, Inspection, Measurement
from kalep_receiver.sums import SUBBLOCK
from kalep_receiver.tracking.fading import FadingChannel
from kalep_receiver.tracking.fitting import FITTED_SUBBLOCKS
from kalep_receiver.tracking.model import BlockModel
from kalep_signal.pulse import Pulse

_INSPECTED_SYMBOLS = 512
_REMEMBERED_ROWS = 120


def snr_db_of(model: BlockModel) -> float:
    """With the power that the paths had in this block, and all of its noise."""
    spans = max((model.stop - model.first) // (FITTED_SUBBLOCKS // 2), 1) if model.channel.gains is None else 1
    count = (model.stop - model.first) // spans
    return float(_snrs_db(model, model.first + count * np.arange(spans), count).mean())


def _snrs_db(model: BlockModel, firsts: np.ndarray, count: int) -> np.ndarray:
    """Over so many subblocks from each first one."""
    channel, places = model.channel, np.minimum(firsts[:, None] + np.arange(max(count, 1)), model.stop - 1)
    powers: np.ndarray | float = model.power
    if isinstance(channel, FadingChannel):
        powers = (model.power * channel.strengths - channel.error_by_subblock)[places].sum(axis=1) / places.shape[1]
    noises = model.noise.by_subblock(model.stop)[places].sum(axis=1) / places.shape[1]
    if len(firsts) > 1:  # the density was fitted to the block's first part, and each span has its own share of it
        left = np.minimum(model.left() if model.last_left is None else model.last_left, 3 * model.floor)
        left, fitted = left + 1e-3 * model.floor, slice(model.first, min(model.stop, FITTED_SUBBLOCKS))
        noises += model.noise.density * (left[places].mean(axis=1) / left[fitted].mean() - 1)
    return 10 * np.log10(np.maximum(powers / noises, 1e-12))


def frequencies_of(model: BlockModel, firsts: np.ndarray, count: int) -> np.ndarray:
    phases, lasts = model.carrier.phases, np.minimum(firsts + count, model.subblocks - 1)
    return model.input.frequency + (phases[lasts] - phases[firsts]) / (2 * np.pi * SUBBLOCK * (lasts - firsts))


def _matched(rows: np.ndarray, pulse: Pulse) -> np.ndarray:
    """The phases in turn, behind the matched filter."""
    series = rows.T.ravel().astype(complex)
    if len(rows) == 1:
        return series
    return np.convolve(series, _matched_filter(pulse))[8:-8]


@functools.lru_cache(4)
def _matched_filter(pulse: Pulse) -> np.ndarray:
    return pulse.shape(np.arange(-8, 9) / 2) * pulse.samples_per_symbol / 2


def _taps(model: BlockModel, period: int) -> np.ndarray:
    """Without the lags at both ends that hold nothing."""
    input, period = model.input, min(period, model.input.periods - 1)
    taps = _matched(model.channel.taps_at(period), input.pulse) / (input.scale * input.levels[period])
    held = np.flatnonzero(np.abs(taps) >= 0.01 * np.abs(taps).max())
    return taps[held[0] : held[-1] + 1]


def _peak_lag(shapes: np.ndarray) -> float:
    return int(np.sum(np.abs(shapes) ** 2, axis=0).T.argmax()) / shapes.shape[1]


def measure(model: BlockModel, starts: np.ndarray, length: int) -> list[Measurement]:
    """Of the symbols from each start on."""
    input, firsts, count = model.input, (starts + model.delay) // SUBBLOCK, -(-length // SUBBLOCK)
    samples = np.rint(input.input_time_of(starts + _peak_lag(model.channel.shapes))).astype(int)
    middles = (starts + length // 2 + model.delay).tolist()
    fades = bool(model.channel.spread)
    taps = [_taps(model, each) for each in middles] if fades else [_taps(model, middles[0])] * len(starts)
    figures = samples.tolist(), _snrs_db(model, firsts, count).tolist(), frequencies_of(model, firsts, count).tolist()
    return [Measurement(*each, input.sampler.phases) for each in zip(*figures, taps, strict=True)]


class PathHistory:
    """The taps of the latest blocks that faded."""

    def __init__(self) -> None:
        self._taps: deque[np.ndarray] = deque(maxlen=_REMEMBERED_ROWS)
        self._due = 0

    def add(self, model: BlockModel, symbols: range) -> None:
        if model.channel.gains is None:
            return self._taps.clear()
        periods = np.arange(symbols.start + self._due, symbols.stop, PATH_STEP) + model.delay
        self._taps.extend(model.channel.taps_at(periods) / model.input.scale)
        self._due = (self._due - len(symbols)) % PATH_STEP

    def powers(self, pulse: Pulse) -> np.ndarray | None:
        return np.abs([_matched(taps, pulse) for taps in self._taps]) ** 2 if self._taps else None


def inspect_model(model: BlockModel, baseband: Baseband, paths: PathHistory) -> Inspection:
    symbols, input, pulse, phases = model.symbols, model.input, model.input.pulse, baseband.phases
    places = symbols.places[input.is_present[symbols.places + model.delay]][-_INSPECTED_SYMBOLS:]
    shapes, gains = model.channel.shapes, model.channel.gains
    taps = np.tensordot(np.ones((len(places), 1)) if gains is None else gains[:, places + model.delay].T, shapes, 1)
    residual = (model.samples - model.predict())[:, places[:, None] + np.arange(model.lags)]
    matched = np.einsum("kpl,pkl->k", taps.conj(), residual) / (np.sum(np.abs(taps) ** 2, axis=(1, 2)) + 1e-20)
    lines = [tone.frequency * phases + input.frequency for tone in input.tones]
    is_dc = [input.is_dc(tone) for tone in input.tones]
    tones = tuple(line for line, dc in zip(lines, is_dc, strict=True) if not dc)
    first = int(places.min(initial=symbols.length))
    before = _matched(model.samples[:, first:] / input.scale, pulse)
    return Inspection(
        snr_db=snr_db_of(model),
        taps=_taps(model, symbols.length + model.delay),
        taps_per_symbol=phases,
        before=before[phases * (places - first) + round(phases * _peak_lag(shapes))],
        after=(symbols.means[symbols.lead + places] + matched) * symbols.rotations[symbols.lead + places].conj(),
        frequency_offset=float(frequencies_of(model, np.array([max(model.subblocks - 512, 0)]), 512)[0]),
        doppler_spread=model.channel.spread,
        conditioning=Conditioning(any(is_dc), tones, baseband.blanker.pulses, len(input.whitener) > 1),
        paths=paths.powers(pulse),
    )
