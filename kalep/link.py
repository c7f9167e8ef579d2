"""From a profile to its waveform and its transmitter, and the small settings that all blocks take."""

import dataclasses

import numpy as np

from kalep.description import described
from kalep.profile import Profile
from kalep.profile.profile import given
from kalep_signal.pulse import Pulse
from kalep_signal.waveform import Waveform
from kalep_transmitter.transmitter import Transmitter

DEFAULT_CHANNEL = "proakis-c"
AUDIO_RATE = 48000.0  # of a standard waveform, unless another is given


def transmitter_of(profile: Profile) -> Transmitter:
    return Transmitter(waveform_of(profile), profile.burst_gap, gain_of(profile))


def waveform_of(profile: Profile) -> Waveform:
    return dataclasses.replace(described(profile), pulse=pulse_of(profile))


def pulse_of(profile: Profile) -> Pulse:
    spacing = samples_per_symbol_of(profile)
    carrier = per_symbol(profile.carrier_hz, profile, "--carrier-hz") / spacing if profile.carrier_hz else 0.0
    is_audio = bool(profile.waveform) and "carrier_hz" not in given(profile)
    if abs(carrier) > 0.5 and not is_audio:
        raise ValueError(f"--carrier-hz {profile.carrier_hz:g} lies beyond half the sample rate")
    return Pulse(spacing, profile.rolloff, carrier, is_audio, profile.pulse == "rectangular" and spacing > 1)


def as_wired(samples: np.ndarray, profile: Profile) -> np.ndarray:
    return 1j * samples.conj() if profile.swap_iq and np.iscomplexobj(samples) else samples


def name_of(profile: Profile, waveform: Waveform) -> str:
    """A few words for the link."""
    if profile.waveform:
        return profile.waveform
    code = profile.code and ",".join(f"{polynomial:o}" for polynomial in profile.code.polynomials)
    told = "taps given" if profile.taps or profile.denominator else profile.channel or DEFAULT_CHANNEL
    channel = "estimated channel" if waveform.frame else told
    return f"{waveform.modulation.name}, {f'code {code}' if code else 'uncoded'}, {channel}"


def gain_of(profile: Profile) -> float:
    return 10 ** (profile.gain_db / 20)


def algorithms_of(profile: Profile) -> tuple[str, ...]:
    """The equalizers that a receiver runs. The first gives its output and its headline figures."""
    compared = profile.compare or ("ep",)
    if profile.algorithm and len(profile.algorithm) > 1:
        raise ValueError("--algorithm takes one name here; to count several, give --compare")
    first = profile.algorithm or (("ep",) if "ep" in compared else compared[:1])
    return tuple(dict.fromkeys([*first, *(profile.compare or ())]))


def samples_per_symbol_of(profile: Profile) -> float:
    sample_rate = profile.sample_rate or (AUDIO_RATE if profile.waveform and not profile.samples_per_symbol else None)
    if sample_rate is None or profile.symbol_rate is None:
        return profile.samples_per_symbol or 1.0
    ratio = sample_rate / profile.symbol_rate
    if not 1 <= ratio <= 10000:
        raise ValueError(f"the sample rate must be 1 to 10000 times the symbol rate, not {ratio:.6g} times")
    return ratio


def sample_rate_of(profile: Profile) -> float | None:
    return profile.sample_rate or (profile.symbol_rate and profile.symbol_rate * samples_per_symbol_of(profile))


def per_symbol(hertz: float, profile: Profile, flag: str) -> float:
    """A frequency as a fraction of the symbol rate."""
    if profile.symbol_rate is None:
        raise ValueError(f"{flag} needs --symbol-rate")
    return hertz / profile.symbol_rate
