"""What lies beside a frame. Its outer symbols mingle with that, and taking it for unknown costs errors."""

import numpy as np

from kalep_receiver import sums
from kalep_receiver.interfaces import SymbolMap
from kalep_receiver.tracking.model import BlockModel

SILENCE, UNKNOWN = np.zeros(1, np.complex64), np.empty(0, np.complex64)

_COMPARED = 24  # periods


def set_tail(model: BlockModel, values: np.ndarray) -> None:
    """Take what follows as SILENCE, or as these symbols and then as unknown."""
    start, stop = model.symbols.length, model.input.periods
    model.symbols.settle(start, stop, SILENCE if values is SILENCE else None)
    if values is not SILENCE:
        model.symbols.settle(start, min(start + len(values), stop), values[: stop - start])


def recognize_tail(model: BlockModel, frame: SymbolMap) -> np.ndarray:
    """The known start of another frame, SILENCE, or UNKNOWN."""
    symbols, first = model.symbols, model.symbols.length + model.delay
    following = frame.known[: symbols.places[0]]
    heard = np.flatnonzero(model.input.is_present[first : first + _COMPARED])
    if len(heard) < 4:
        return SILENCE
    misfits, taps = [], model.channel.taps_at(first)
    for values in following, SILENCE:
        last = symbols.means[first : symbols.lead + symbols.length]
        means = np.concatenate([last, values, np.zeros(model.lags + _COMPARED, np.complex64)])
        expected = sums.convolve(taps, means, _COMPARED)[:, heard]
        misfits.append(float(np.sum(np.abs(model.samples[:, first + heard] - expected) ** 2)) / len(heard))
    allowed = 2 * model.floor + model.power / 4 + 2 * model.errors()[first // sums.SUBBLOCK]
    return UNKNOWN if min(misfits) > allowed else (following, SILENCE)[int(np.argmin(misfits))]


def recognize_lead(model: BlockModel) -> None:
    """Before data that opens a frame there may be silence. Anything else counts as more data."""
    symbols, before = model.symbols, model.samples[:, : max(model.delay - 3, 1)]
    if np.sum(np.abs(before) ** 2) / before.shape[1] < 2 * model.floor + model.power / 8:
        symbols.settle(-symbols.lead, 0, SILENCE)
    else:
        symbols.extend_data()
