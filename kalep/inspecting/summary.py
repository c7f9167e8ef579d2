"""A recording's measurements in seconds and hertz, with its signals, and all that as text."""

import math
from typing import Any

from kalep.inspecting.signals import NO_SIGNAL, Describer
from kalep.link import AUDIO_RATE
from kalep.profile import Profile, flag_for
from kalep_receiver.survey.excerpt import Excerpt
from kalep_receiver.survey.findings import measure
from kalep_receiver.survey.overview import Overview

_SHOWN_STRETCHES = 6
_INPUT_KEYS = "format", "center_hz", "rf_gain_db", "udp_header"

Summary = dict[str, Any]


def summarize(profile: Profile, overview: Overview, excerpt: Excerpt, stated_hz: float | None) -> Summary:
    """The keys of the first signal stand at the top level too."""
    rate_hz = profile.sample_rate or stated_hz or AUDIO_RATE
    words = ["kalep", "rx", "--input", str(profile.input)]
    for key in _INPUT_KEYS:
        if (value := getattr(profile, key)) != getattr(Profile, key):
            words += [flag_for(key), f"{value:.12g}" if isinstance(value, float) else value]
    words += ["--sample-rate", f"{rate_hz:.10g}"] if rate_hz != stated_hz else []
    samples = excerpt.samples.real if overview.is_real else excerpt.samples
    found, describer = measure(samples), Describer(overview, excerpt.first_sample, rate_hz, words)
    signals = describer.signals(found, samples)
    return {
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
        **(signals[0] if signals else NO_SIGNAL | (describer.place(found.band) if found.band else {})),
        "signals": signals,
    }


def _decibels(power: float) -> float | None:
    return 10 * math.log10(power) if power > 0 else None


def as_text(summary: Summary) -> str:
    assumed = " (assumed; give --sample-rate)" * summary["sample_rate_assumed"]
    length = f"{summary['samples']} {'real' if summary['real'] else 'complex'}, {summary['seconds']:.4g} s"
    peak = _shown(summary["peak_dbfs"], ", peak {:.1f} dBFS", "")
    lines = [
        ("samples", f"{length} at {summary['sample_rate']:.10g} Hz{assumed}"),
        ("level", _shown(summary["level_dbfs"], "{:.1f} dBFS", "all zeros") + peak),
        ("clipping", f"{summary['clipped_share']:.1%}" if summary["clipped_share"] else "none"),
        ("DC", f"{math.hypot(*summary['dc']):.2g} of full scale"),
        ("tones", ", ".join(f"{tone:.0f} Hz" for tone in summary["tones_hz"]) or "none"),
    ]
    signals = summary["signals"] or [summary]
    for number, signal in enumerate(signals, 1):
        lines += [("\nsignal", f" {number} of {len(signals)}")] if len(signals) > 1 else []
        lines += _signal_lines(signal)
    return "\n".join(f"{name:<13}{text}" for name, text in lines if text)


def _signal_lines(signal: Summary) -> list[tuple[str, str]]:
    stretches = [f"{start:.4g} to {stop:.4g} s" for start, stop in signal["present_s"]]
    if len(stretches) > _SHOWN_STRETCHES:
        stretches[_SHOWN_STRETCHES:] = [f"and {len(stretches) - _SHOWN_STRETCHES} more"]
    nominal = " (the standard's own; too faint to measure)" * signal["symbol_rate_nominal"]
    baseband = (
        "none: real symbols at baseband, such as BPSK with no offset, or FSK behind a discriminator"
        * signal["baseband"]
    )
    modulations, frames = signal["modulations"], signal["ax25_frames"]
    lock = f"locks, at an SNR of {signal['snr_db']:.1f} dB" if signal["snr_db"] is not None else ""
    return [
        (
            "band",
            _shown(signal["band_hz"], "{0[0]:.0f} to {0[1]:.0f} Hz", "flat: no signal, or one at one sample a symbol"),
        ),
        ("carrier", baseband or _shown(signal["carrier_hz"], "{:.1f} Hz")),
        ("symbol rate", _shown(signal["symbol_rate"], "{:.6g} Bd") + nominal),
        ("present", ", ".join(stretches) or "not found"),
        ("waveform", signal["waveform"] or "none that is built in"),
        ("mode", signal["bit_rate"] and "--bit-rate {bit_rate} --interleave {interleave}".format(**signal)),
        ("modulation", modulations and (modulations[0] if signal["locked"] else f"perhaps {' or '.join(modulations)}")),
        ("receiver", lock + f", and finds AX.25 frames: {frames} in the part that was tried" * (frames > 0)),
        *(("unsure", doubt) for doubt in signal["doubts"]),
        ("try", signal["command"]),
    ]


def _shown(value: Any, form: str, otherwise: str = "not found") -> str:
    return otherwise if value is None else form.format(value)
