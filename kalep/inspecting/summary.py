"""A recording's measurements in seconds and hertz, the command to try, and both as text."""

import math
import shlex
from typing import Any

import numpy as np

from kalep.inspecting.recognition import MODULATIONS_BY_ORDER, RATE_TOLERANCE, recognise, usual_carrier_hz
from kalep.link import AUDIO_RATE
from kalep.profile import Profile
from kalep_receiver.survey.findings import measure
from kalep_receiver.survey.overview import Overview
from kalep_receiver.survey.presence import stretches_of

_SHOWN_STRETCHES = 6
_MISTUNED_HZ = 40  # a standard's receiver searches about twice as far


def summarize(profile: Profile, overview: Overview, excerpt: np.ndarray, stated_hz: float | None) -> dict[str, Any]:
    rate_hz = profile.sample_rate or stated_hz or AUDIO_RATE
    found = measure(excerpt)
    known = recognise(excerpt, found, rate_hz)
    if known and found.band and not found.band.low < known.carrier_hz / rate_hz < found.band.high:
        found = measure(excerpt, near=known.carrier_hz / rate_hz)
    band, symbols = found.band, found.symbols
    if known and symbols and abs(symbols.rate * rate_hz / known.symbol_rate - 1) > RATE_TOLERANCE:
        symbols = None  # those of another signal
    summary = {
        "version": 1,
        "file": profile.input,
        "samples": overview.samples,
        "real": overview.is_real,
        "sample_rate": rate_hz,
        "sample_rate_assumed": not (profile.sample_rate or stated_hz),
        "seconds": overview.samples / rate_hz,
        "level_dbfs": _decibels(overview.power),
        "peak_dbfs": _decibels(overview.peak**2),
        "clipped_share": overview.clipping.share,
        "dc": [overview.dc.real, overview.dc.imag],
        "tones_hz": [tone * rate_hz for tone in found.tones],
        "band_hz": [edge * rate_hz for edge in band] if band else None,
        "carrier_hz": known.carrier_hz if known else symbols.carrier * rate_hz if symbols else None,
        "symbol_rate": symbols.rate * rate_hz if symbols else known.symbol_rate if known else None,
        "symbol_rate_nominal": bool(known and not symbols),
        "present_s": [[start / rate_hz, stop / rate_hz] for start, stop in stretches_of(overview, band)]
        if band
        else [],
        "waveform": known.name if known else None,
        "modulations": list(MODULATIONS_BY_ORDER[symbols.order]) if symbols and not known else [],
    }
    return summary | {"command": _command(profile, summary, stated_hz)}


def _decibels(power: float) -> float | None:
    return 10 * math.log10(power) if power > 0 else None


def _command(profile: Profile, summary: dict[str, Any], stated_hz: float | None) -> str | None:
    symbol_rate, carrier_hz = summary["symbol_rate"], summary["carrier_hz"]
    if symbol_rate is None:
        return None
    words = ["kalep", "rx", "--input", str(profile.input)]
    if sample_format := profile.format:
        words += ["--format", sample_format]
    if summary["sample_rate"] != stated_hz:
        words += ["--sample-rate", f"{summary['sample_rate']:.10g}"]
    carrier = ["--carrier-hz", f"{round(carrier_hz, 4 - int(math.log10(symbol_rate))):.10g}"]
    if name := summary["waveform"]:
        is_usual = abs(carrier_hz - usual_carrier_hz(name, summary["real"])) < _MISTUNED_HZ
        return shlex.join([*words, "--waveform", name, *([] if is_usual else carrier), "--payload-out", "payload.bin"])
    words += ["--channel", "blind", "--symbol-rate", f"{symbol_rate:.6g}"]
    words += carrier if abs(carrier_hz) > 0.002 * symbol_rate else []
    return shlex.join([*words, "--modulation", summary["modulations"][0], "--output", "bits.u8"])


def as_text(summary: dict[str, Any]) -> str:
    def shown(key: str, form: str, otherwise: str = "not found") -> str:
        return otherwise if summary[key] is None else form.format(summary[key])

    assumed = " (assumed; give --sample-rate)" * summary["sample_rate_assumed"]
    stretches = [f"{start:.4g} to {stop:.4g} s" for start, stop in summary["present_s"]]
    if len(stretches) > _SHOWN_STRETCHES:
        stretches[_SHOWN_STRETCHES:] = [f"and {len(stretches) - _SHOWN_STRETCHES} more"]
    kind = "real" if summary["real"] else "complex"
    length = f"{summary['samples']} {kind}, {summary['seconds']:.4g} s"
    nominal = " (the standard's own; too faint to measure)" * summary["symbol_rate_nominal"]
    lines = {
        "samples": f"{length} at {summary['sample_rate']:.10g} Hz{assumed}",
        "level": shown("level_dbfs", "{:.1f} dBFS", "all zeros") + shown("peak_dbfs", ", peak {:.1f} dBFS", ""),
        "clipping": f"{summary['clipped_share']:.1%}" if summary["clipped_share"] else "none",
        "DC": f"{math.hypot(*summary['dc']):.2g} of full scale",
        "tones": ", ".join(f"{tone:.0f} Hz" for tone in summary["tones_hz"]) or "none",
        "band": shown("band_hz", "{0[0]:.0f} to {0[1]:.0f} Hz", "flat: no signal, or one at one sample a symbol"),
        "carrier": shown("carrier_hz", "{:.1f} Hz"),
        "symbol rate": shown("symbol_rate", "{:.6g} Bd") + nominal,
        "present": ", ".join(stretches) or "not found",
        "waveform": shown("waveform", "{}", "none that is built in"),
        "modulation": summary["modulations"] and f"perhaps {' or '.join(summary['modulations'])}",
        "try": summary["command"],
    }
    return "\n".join(f"{name:<13}{text}" for name, text in lines.items() if text)
