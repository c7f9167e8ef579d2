"""Says how an input differs from the settings of a receiver that finds nothing in it."""

import logging
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from kalep import link
from kalep.profile import Profile
from kalep_io.streams.wire import Chunk
from kalep_receiver.survey.excerpt import Excerpt

if TYPE_CHECKING:
    from kalep_receiver.survey.symbols import Symbols

log = logging.getLogger(__name__)

_PATIENCE_S = 5.0
_BANDS_TRIED = 4
_RATE_TOLERANCE = 0.002
_BLIND_RATE_TOLERANCE = 0.005


class Adviser:
    """It is given the input for as long as the receiver has found nothing."""

    def __init__(self, profile: Profile) -> None:
        self._profile, self._rate_hz = profile, link.sample_rate_of(profile)
        self._lead = "found no lock" if profile.channel == "blind" else "found no frame"
        self._excerpt, self._samples = Excerpt(), 0
        self._started: float | None = None
        self._due_s, self._said = _PATIENCE_S, ""

    def add(self, chunks: Sequence[Chunk]) -> None:
        for chunk in chunks:
            if len(chunk.samples):
                self._started = self._started or time.monotonic()
                self._excerpt.add(link.as_wired(chunk.samples, self._profile))
                self._samples += len(chunk.samples)

    def advise_if_due(self) -> None:
        """Measuring takes time from the receiver, so it happens ever more rarely. Only a new cause is told."""
        if self._started is None:
            return
        waited_s = max(time.monotonic() - self._started, self._samples / self._rate_hz if self._rate_hz else 0)
        if waited_s >= self._due_s:
            self._due_s = 2 * waited_s
            cause, text = advice_for(self._profile, self._excerpt.samples)
            if cause != self._said:
                self._said = cause
                log.warning("%s so far: %s", self._lead, text)

    def conclude(self) -> None:
        log.warning("%s: %s", self._lead, advice_for(self._profile, self._excerpt.samples)[1])


def advice_for(profile: Profile, samples: np.ndarray) -> tuple[str, str]:
    """A word for the cause, and the advice."""
    cause, text = _measured_advice(profile, samples)
    # No measurement tells the sidebands apart, and a blind receiver locks on either.
    is_audio = profile.carrier_hz and samples.any() and not samples.imag.any()
    if is_audio and profile.channel != "blind" and "--swap-iq" not in text:
        text += f"; if the radio may be on the other sideband, {'leave out' if profile.swap_iq else 'give'} --swap-iq"
    if profile.channel != "blind" and not profile.waveform and cause not in ("silence", "noise"):
        text += "; a signal that has no preamble of kalep's needs --channel blind"
    return cause, text


def _measured_advice(profile: Profile, samples: np.ndarray) -> tuple[str, str]:
    from kalep_receiver.survey.findings import LEAST_SAMPLES, measure  # it loads SciPy's signal, which takes long

    if len(samples) and not samples.any():
        return "silence", "there is no signal: every sample is zero"
    pulse, is_real = link.pulse_of(profile), not samples.imag.any()
    expected = abs(pulse.carrier) if is_real else 0.0 if pulse.is_audio else pulse.carrier
    spacing, found = pulse.samples_per_symbol, measure(samples, _BANDS_TRIED)
    if found.signals:
        signal = next((each for each in found.signals if each.band.low < expected < each.band.high), found.signals[0])
        symbols = signal.readings[0]
        symbols = symbols._replace(rate=symbols.rate / 2) if _is_oqpsk(profile, symbols) else symbols
        differences = _differences(profile, symbols, expected)
        if differences:
            return " ".join(differences), "; ".join(differences.values())
        return "content", f"the carrier and the symbol rate agree with the settings; {_content(profile, symbols)}"
    settings = (
        f"at {spacing:.4g} sample{'s' * (spacing != 1)} a symbol and {profile.carrier_hz or 0:g} Hz, check "
        f"--sample-rate, --symbol-rate, --carrier-hz (a mono recording needs it) and {_content_flag(profile)}"
    )
    if len(samples) < LEAST_SAMPLES or spacing < 1.5:  # such a signal looks like noise
        return "unknown", settings
    if found.band:
        low, high = (_frequency(profile, edge * spacing) for edge in found.band)
        return "band", f"something lies between {low} and {high}, but shows no symbol rate; {settings}"
    heard = "steady tones" if found.tones else "noise"
    return "noise", f"no signal stands out, only {heard}; check the source and its tuning; if it is weak, {settings}"


def _is_oqpsk(profile: Profile, symbols: "Symbols") -> bool:
    """Its symbol rate is half its bit rate."""
    named = profile.modulation if profile.modulation in symbols.modulations else symbols.modulations[0]
    return named == "oqpsk"


def _differences(profile: Profile, symbols: "Symbols", expected: float) -> dict[str, str]:
    spacing, differences = link.samples_per_symbol_of(profile), {}
    ratio = symbols.rate * spacing
    if abs(ratio - 1) > (_BLIND_RATE_TOLERANCE if profile.channel == "blind" else _RATE_TOLERANCE):
        differences["rate"] = (
            f"the signal's symbol rate is {ratio * profile.symbol_rate:.5g}, not {profile.symbol_rate:g}; "
            "check --symbol-rate and --sample-rate"
            if profile.symbol_rate and spacing != 1
            else f"the signal has {1 / symbols.rate:.5g} samples a symbol, not {spacing:g}; "
            "check --samples-per-symbol, or --sample-rate and --symbol-rate"
        )
    offset = (symbols.carrier - expected) * spacing
    if abs(offset) > max(profile.max_frequency_offset, 0.001):
        remedies = (
            [f"--carrier-hz {symbols.carrier * spacing * profile.symbol_rate:.0f}"] if profile.symbol_rate else []
        )
        if abs(offset) < 0.15:
            remedies.append(f"--max-frequency-offset {abs(offset) + 0.015:.2f}")
        differences["carrier"] = (
            f"the signal is {_frequency(profile, abs(offset))} {'above' if offset > 0 else 'below'} the carrier, "
            f"outside --max-frequency-offset; give {' or '.join(remedies) or '--symbol-rate and --carrier-hz'}"
        )
    return differences


def _frequency(profile: Profile, per_symbol: float) -> str:
    return (
        f"{per_symbol * profile.symbol_rate:.0f} Hz" if profile.symbol_rate else f"{per_symbol:.3f} of the symbol rate"
    )


def _content_flag(profile: Profile) -> str:
    if profile.channel == "blind":
        return "--modulation"
    return "--waveform" if profile.waveform else "--layout" if profile.layout else "--preamble"


def _content(profile: Profile, symbols: "Symbols") -> str:
    if profile.channel != "blind":
        return (
            f"check {_content_flag(profile)}, and --swap-iq if the spectrum may be inverted, as on the other sideband"
        )
    return f"check --modulation (the signal looks like {' or '.join(symbols.modulations)})"
