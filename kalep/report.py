"""The receiver's state as plain data: what `--json` prints, and what the monitor is sent."""

import time
from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from kalep.monitor.paths import pack_paths
from kalep_io.streams.faults import Faults
from kalep_receiver.results import PATH_STEP, quality_keys
from kalep_signal.code import BlockCode

if TYPE_CHECKING:
    from kalep.commands.outputs import Payload
    from kalep.meter import Meter
    from kalep_receiver.metering.counter import BerCounter
    from kalep_receiver.metering.tally import Tally
    from kalep_receiver.results import Inspection

VERSION = 1

_RECENT_S = 1.0
_MOST_DOUBT = 0.25  # LLRs that predict a higher BER say next to nothing
_PLOTTED_POINTS = 400

Status = dict[str, Any]


class Reporter:
    """Until it is given a `meter`, it reports a run in which nothing has happened."""

    def __init__(self, name: str, faults: Faults, needs_prbs: bool = False) -> None:
        self._name, self._faults, self._needs_prbs = name, faults, needs_prbs
        self.meter: Meter | None = None
        self.inspection: Inspection | None = None
        self.payload: Payload | None = None
        self.total_samples: int | None = None
        self._first_sample_at: float | None = None
        self._history: deque[tuple[float, int, dict[str, Tally]]] = deque()

    def start_clock(self) -> None:
        self._first_sample_at = time.monotonic()

    def status(self, final: bool = False) -> Status:
        now, meter = time.monotonic(), self.meter
        seconds = 0.0 if self._first_sample_at is None else now - self._first_sample_at
        status: Status = {"version": VERSION, "name": self._name, "final": final, "seconds": round(seconds, 3)}
        if meter is None:
            return status | {"bits": 0, "errors": 0, "ber": None, "symbols_per_s": 0.0, **self._faults.totals()}

        self._history.append((now, meter.symbols, {name: each.tally for name, each in meter.counters.items()}))
        while len(self._history) > 1 and now - self._history[1][0] >= _RECENT_S:
            self._history.popleft()
        then, symbols_then, tallies_then = self._history[0]
        symbols, interval_s = (meter.symbols, seconds) if final else (meter.symbols - symbols_then, now - then)
        equalizers = {
            name: _counts(counter, counter.tally - tallies_then[name], meter.code, meter.estimated_ber(name))
            for name, counter in meter.counters.items()
        }
        algorithm, inspection = next(iter(equalizers)), self.inspection
        is_locked = meter.receiver.locked and (meter.receiver.estimates or bool(inspection and not inspection.misfit))
        counter, snr_db = meter.counters[algorithm], inspection and inspection.snr_db
        is_locked = is_locked and symbols > 0 and not counter.is_astray and counter.doubt < _MOST_DOUBT
        is_locked = is_locked and (counter.locked or not self._needs_prbs)
        if final and (mean_db := meter.snr_db) is not None:
            snr_db = mean_db
        return status | {
            "algorithm": algorithm,
            **equalizers[algorithm],
            "lock": "locked" if is_locked else "searching",
            "frames": meter.receiver.frames,
            "missed_frames": counter.missed_frames,
            "unheard_samples": meter.unheard_samples if final else None,
            "link": meter.name,
            "clipped": meter.clipping.share,
            "snr_db": snr_db and round(snr_db, 2),
            "frequency_offset": inspection and inspection.frequency_offset,
            **quality_keys(meter.gauge.quality if final else meter.gauge.latest),
            "doubts": list(meter.receiver.doubts),
            "doppler_spread": inspection and inspection.doppler_spread,
            "conditioning": inspection and inspection.conditioning and inspection.conditioning._asdict(),
            "samples": meter.samples,
            "total_samples": self.total_samples,
            "symbols": meter.symbols,
            "symbol_rate": meter.symbol_rate,
            "symbols_per_s": round(symbols / interval_s, 1) if interval_s else 0.0,
            **self._faults.totals(),
            **(self.payload.totals() if self.payload else {}),
            "equalizers": equalizers,
        }

    def plots(self) -> Status | None:
        if (inspection := self.inspection) is None:
            return None
        return {
            "taps": _pairs(inspection.taps[:1024]),
            "taps_per_symbol": inspection.taps_per_symbol,
            "before": _pairs(inspection.before[-_PLOTTED_POINTS:]),
            "after": _pairs(inspection.after[-_PLOTTED_POINTS:]),
            "paths": pack_paths(inspection.paths, inspection.taps_per_symbol, PATH_STEP),
        }

    def spectrum(self) -> Status | None:
        if self.meter is None or (levels := self.meter.spectrum.levels()) is None:
            return None
        levels_db = np.nan_to_num(levels.levels_db).round(1).tolist()
        return levels._asdict() | {"levels_db": levels_db, "sample_rate": self.meter.sample_rate}


def _counts(counter: "BerCounter", recent: "Tally", code: BlockCode | None, estimated_ber: float | None) -> Status:
    tally, reference = counter.tally, counter.reference
    counts: Status = {"bits": tally.bits, "errors": tally.errors, **_rate("ber", tally), **_rate("recent_ber", recent)}
    counts |= {
        "estimated_ber": estimated_ber,
        "reference": reference.name if reference and counter.locked else None,
        "unmatched_bits": counter.unmatched_bits,
        "missed_bits": counter.missed_bits,
        "slips": counter.slips,
    }
    if code:
        blocks = tally.bits // code.information_bits
        counts |= {"raw_bits": counter.raw_tally.bits, "raw_errors": counter.raw_tally.errors}
        counts |= {"raw_ber": counter.raw_tally.ber, "blocks": blocks, "block_errors": tally.bad_batches}
        counts["block_error_rate"] = tally.bad_batches / blocks if blocks else None
    return counts


def _rate(key: str, tally: "Tally") -> Status:
    low, high = tally.interval() if tally.bits else (None, None)
    return {key: tally.ber, f"{key}_low": low, f"{key}_high": high}


def _pairs(values: np.ndarray) -> list[list[float]]:
    """I values, then Q values."""
    return [[float(f"{value:.4g}") for value in np.nan_to_num(part).tolist()] for part in (values.real, values.imag)]
