"""From a profile to what lies between the link's two ends: the channel, its impairments and its noise."""

import dataclasses
from collections.abc import Sequence
from typing import TypeVar

from kalep.link import code_of, gain_of, modulation_of, per_symbol, pulse_of
from kalep.profile import Profile
from kalep_emulator.emulator import Emulator
from kalep_emulator.settings import Impairments
from kalep_signal.channel import Channel, NoiseLevel

Value = TypeVar("Value")

DEFAULT_CHANNEL = "proakis-c"
DEFAULT_SNR_DB = 18.0


def known_path_of(profile: Profile) -> tuple[Channel, NoiseLevel]:
    """What a receiver with no preamble is told."""
    return channel_of(profile), noise_of(profile)


def emulator_of(profile: Profile, seed: int | None = None) -> Emulator:
    """`seed` overrides the profile's, and may be of any size."""
    pulse, impairments = pulse_of(profile), impairments_of(profile)
    if seed is not None:
        impairments = dataclasses.replace(impairments, seed=seed)
    return Emulator(channel_of(profile), noise_of(profile), pulse, impairments)


def channel_of(profile: Profile) -> Channel:
    if profile.channel == "estimate":
        raise ValueError("--channel estimate is for kalep rx; to see it at work, run kalep demo --estimate")
    if profile.taps or profile.denominator:
        return Channel(profile.taps or (1,), profile.denominator or (1,))
    return Channel.named(profile.channel or DEFAULT_CHANNEL)


def impairments_of(profile: Profile) -> Impairments:
    offset, spread = profile.frequency_offset, profile.doppler_spread
    if profile.frequency_offset_hz is not None:
        offset = per_symbol(profile.frequency_offset_hz, profile, "--frequency-offset-hz")
    if profile.doppler_spread_hz is not None and profile.fading != "none":
        spread = per_symbol(profile.doppler_spread_hz, profile, "--doppler-spread-hz")
    return Impairments(
        fading=profile.fading,
        doppler_spread=spread if profile.fading != "none" else 0.0,
        delay_symbols=profile.delay_symbols,
        clock_offset_ppm=profile.clock_offset_ppm,
        frequency_offset=offset,
        phase_deg=profile.phase_deg,
        gain=gain_of(profile),
        seed=profile.seed,
    )


def noise_of(profile: Profile) -> NoiseLevel:
    energy = channel_of(profile).energy
    if profile.ebn0_db is None:
        variance = energy / 10 ** (only(profile.snr_db or (DEFAULT_SNR_DB,), "--snr-db") / 10)
        return NoiseLevel(variance, variance)
    code = code_of(profile)
    rate = code.information_bits / code.sent_bits if code else 1.0
    n0 = energy / (rate * modulation_of(profile).bits_per_symbol) / 10 ** (only(profile.ebn0_db, "--ebn0-db") / 10)
    return NoiseLevel(n0 / 2, n0)


def only(values: Sequence[Value], flag: str) -> Value:
    if len(values) > 1:
        raise ValueError(f"{flag} takes one value here; lists and ranges are for kalep sweep")
    return values[0]
