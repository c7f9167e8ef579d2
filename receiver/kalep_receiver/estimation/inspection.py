"""What one tracked frame shows of the link."""

import numpy as np

from kalep_receiver.estimation.tracker import HOLD
from kalep_receiver.estimation.walk import Estimate
from kalep_receiver.results import Inspection
from kalep_receiver.synchronization.synchronizer import Found

_INSPECTED_SYMBOLS = 512


def inspect_frame(found: Found, estimate: Estimate, length: int) -> Inspection:
    """`estimate` is that frame's row."""
    (phases, span), stop = found.taps.shape, min(length, found.present)
    periods = np.arange(max(stop - _INSPECTED_SYMBOLS, span), stop)
    taps, received = estimate.knots[periods // HOLD], estimate.symbols[periods[:, None] - np.arange(span)]
    residual = found.samples[periods] - np.einsum("tpl,tl->tp", taps, received)
    matched = np.einsum("tpl,tp->tl", taps.conj(), residual) / np.sum(np.abs(taps) ** 2, (1, 2))[:, None]
    energy = np.sum(np.abs(estimate.knots) ** 2, axis=2).mean(axis=0).max()
    return Inspection(
        snr_db=float(10 * np.log10(energy / max(estimate.noise_var, 1e-12))),
        taps=estimate.knots[-1].T.ravel() * found.gain,
        taps_per_symbol=phases,
        before=found.samples[periods, 0] * found.gain,
        after=estimate.symbols[periods[:-span]] + sum(matched[lag : lag - span, lag] for lag in range(span)),
        frequency_offset=found.frequency,
    )
