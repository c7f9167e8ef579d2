"""From a profile to its waveform and its transmitter, and the small settings that all blocks take."""

import dataclasses
import math

import numpy as np

from kalep.description import described, keying_of
from kalep.profile import Profile
from kalep.profile.profile import given
from kalep_signal.oscillator import Oscillator
from kalep_signal.pulse import MSK_ROLLOFF, Pulse
from kalep_signal.waveform import Waveform
from kalep_transmitter.transmitter import Transmitter

DEFAULT_CHANNEL = "proakis-c"
AUDIO_RATE = 48000.0  # of a standard waveform, unless another is given
_OFFSET_SAMPLES_PER_SYMBOL = 4.0  # likewise, of oqpsk, msk and gmsk


def transmitter_of(profile: Profile) -> Transmitter:
    return Transmitter(waveform_of(profile), profile.burst_gap, gain_of(profile))


def waveform_of(profile: Profile) -> Waveform:
    pulse, keying = pulse_of(profile), keying_of(profile)
    rails = keying.rails if keying else 1
    pulse = dataclasses.replace(pulse, samples_per_symbol=pulse.samples_per_symbol / rails, rails=rails)
    return dataclasses.replace(described(profile), pulse=pulse)


def pulse_of(profile: Profile) -> Pulse:
    """Of the user's symbols, in which the emulator counts: for oqpsk, that of QPSK."""
    spacing, keying = samples_per_symbol_of(profile), keying_of(profile)
    if keying and keying.is_offset and spacing == 1:
        raise ValueError(
            f"--modulation {profile.modulation} needs more than 1 sample a symbol; "
            "raise --samples-per-symbol or --sample-rate"
        )
    carrier = per_symbol(profile.carrier_hz, profile, "--carrier-hz") / spacing if profile.carrier_hz else 0.0
    is_audio = bool(profile.waveform) and "carrier_hz" not in given(profile)
    if abs(carrier) > 0.5 and not is_audio:
        raise ValueError(f"--carrier-hz {profile.carrier_hz:g} lies beyond half the sample rate")
    if keying and keying.has_constant_envelope:
        return Pulse(spacing, MSK_ROLLOFF, carrier, bt=profile.bt if profile.modulation == "gmsk" else math.inf)
    return Pulse(spacing, profile.rolloff, carrier, is_audio, profile.pulse == "rectangular" and spacing > 1)


def as_received(profile: Profile) -> Profile:
    """A whole link's profile, as its receiver is to take it."""
    return profile.replace(channel="blind") if profile.blind else profile


def as_wired(samples: np.ndarray, profile: Profile) -> np.ndarray:
    return 1j * samples.conj() if profile.swap_iq and np.iscomplexobj(samples) else samples


def unswapped(samples: np.ndarray, profile: Profile, index: int) -> np.ndarray:
    """As `as_wired`, and real samples too, the first of which has this index.

    The other sideband lies the right way round at the negative carrier. It is shifted to where complex samples have it.
    """
    if not profile.swap_iq or np.iscomplexobj(samples) or not (pulse := pulse_of(profile)).carrier:
        return as_wired(samples, profile)
    mixer = Oscillator(pulse.carrier if pulse.is_audio else 2 * pulse.carrier)
    mixer.reset(index)
    return mixer.process(samples)


def name_of(profile: Profile, waveform: Waveform) -> str:
    """A few words for the link."""
    if profile.waveform:
        return profile.waveform
    code = profile.code and ",".join(f"{polynomial:o}" for polynomial in profile.code.polynomials)
    told = "taps given" if profile.taps or profile.denominator else profile.channel or DEFAULT_CHANNEL
    channel = "estimated channel" if waveform.frame else told
    return f"{modulation_name_of(profile, waveform)}, {f'code {code}' if code else 'uncoded'}, {channel}"


def modulation_name_of(profile: Profile, waveform: Waveform) -> str:
    return str(profile.modulation) if keying_of(profile) else waveform.modulation.name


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
        keying = keying_of(profile)
        return profile.samples_per_symbol or (_OFFSET_SAMPLES_PER_SYMBOL if keying and keying.is_offset else 1.0)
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
