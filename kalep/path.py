"""From a profile to what lies between the link's two ends: the channel, its impairments and its noise."""

import dataclasses
from collections.abc import Sequence
from typing import TypeVar

from kalep.link import DEFAULT_CHANNEL, gain_of, per_symbol, pulse_of, waveform_of
from kalep.profile import Profile, flag_for
from kalep.profile.channel_options import HF_CHANNELS, MAX_PATH_DELAY
from kalep.profile.presets import unless_given
from kalep.profile.profile import given
from kalep_emulator.emulator import Emulator
from kalep_emulator.multipath import mean_energy
from kalep_emulator.settings import Imbalance, Impairments, Interference
from kalep_signal.channel import Channel, NoiseLevel

Value = TypeVar("Value")

DEFAULT_SNR_DB = 18.0


def emulator_of(profile: Profile, seed: int | None = None) -> Emulator:
    """`seed` overrides the profile's, and may be of any size."""
    pulse, impairments = pulse_of(profile), impairments_of(profile)
    if seed is not None:
        impairments = dataclasses.replace(impairments, seed=seed)
    return Emulator(channel_of(profile), noise_of(profile), pulse, impairments)


def known_path_of(profile: Profile) -> tuple[Channel, NoiseLevel]:
    """What a receiver with no preamble is told."""
    if profile.channel in HF_CHANNELS:
        raise ValueError(f"--channel {profile.channel} fades, so the receiver must estimate it; give a --preamble")
    if profile.path_delays or profile.path_delays_s:
        raise ValueError("a receiver can be told only taps a symbol apart; with path delays, give a --preamble")
    return channel_of(profile), noise_of(profile)


def spelled_out(profile: Profile) -> Profile:
    """With the keys that the name of an HF channel stands for, except where the user gave their own."""
    if profile.channel not in HF_CHANNELS:
        return profile
    if profile.symbol_rate is None:
        raise ValueError(f"--channel {profile.channel} is defined in seconds and hertz, so it needs --symbol-rate")
    return profile.replace(**unless_given(HF_CHANNELS[profile.channel], given(profile)))


def channel_of(profile: Profile) -> Channel:
    """The taps. They lie a symbol apart unless the impairments have `path_delays`."""
    if profile.channel == "estimate":
        raise ValueError("--channel estimate is for kalep rx; to see it at work, run kalep demo --estimate")
    if profile.channel == "blind":
        raise ValueError("--channel blind is for kalep rx; in a profile, put it under [receiver]")
    paths = len(_path_delays_of(spelled_out(profile)))
    if profile.taps or profile.denominator:
        channel = Channel(profile.taps or (1,), profile.denominator or (1,))
    elif paths and (profile.channel is None or profile.channel in HF_CHANNELS):
        channel = Channel([paths**-0.5] * paths)
    else:
        channel = Channel.named(profile.channel or DEFAULT_CHANNEL)
    if paths and len(channel.denominator) > 1:
        raise ValueError("path delays need an FIR channel, whose taps are its paths")
    if paths and paths != (taps := len(profile.taps or channel.taps)):
        raise ValueError(f"give one path delay for each of the channel's taps: {taps}, not {paths}")
    return channel


def impairments_of(profile: Profile) -> Impairments:
    profile = spelled_out(profile)
    offset, drift, spread = profile.frequency_offset, profile.frequency_drift, profile.doppler_spread
    if profile.frequency_offset_hz is not None:
        offset = per_symbol(profile.frequency_offset_hz, profile, "--frequency-offset-hz")
    if profile.frequency_drift_hz is not None:
        drift = profile.frequency_drift_hz * per_symbol(1, profile, "--frequency-drift-hz") ** 2
    if profile.doppler_spread_hz is not None and profile.fading != "none":
        spread = per_symbol(profile.doppler_spread_hz, profile, "--doppler-spread-hz")
    delays = _path_delays_of(profile)
    return Impairments(
        path_delays=delays and delays[: len(channel_of(profile).taps)],  # a channel drops its last taps if they are 0
        fading=profile.fading,
        doppler_spread=spread if profile.fading != "none" else 0.0,
        delay_symbols=profile.delay_symbols,
        clock_offset_ppm=profile.clock_offset_ppm,
        frequency_offset=offset,
        frequency_drift=drift,
        phase_deg=profile.phase_deg,
        phase_noise_deg=profile.phase_noise_deg,
        interference=_interference_of(profile),
        gain=gain_of(profile),
        seed=profile.seed,
        tx_imbalance=Imbalance(profile.tx_iq_gain_db, profile.tx_iq_skew_deg),
        tx_iq_delay_symbols=profile.tx_iq_delay_symbols,
        rx_imbalance=Imbalance(profile.rx_iq_gain_db, profile.rx_iq_skew_deg),
    )


def noise_of(profile: Profile) -> NoiseLevel:
    """Eb/N0 and an SNR in a bandwidth both give a density N0, at which real noise has half the variance."""
    energy = mean_energy(channel_of(profile), pulse_of(profile), impairments_of(profile))
    if profile.ebn0_db is not None:
        waveform = waveform_of(profile)
        symbols = waveform.unit_symbols / waveform.pulse.rails
        n0 = energy * symbols / waveform.unit_bits / _power(_only(profile.ebn0_db, "--ebn0-db"))
        return NoiseLevel(n0 / 2, n0)
    variance = energy / _power(_only(profile.snr_db or (DEFAULT_SNR_DB,), "--snr-db"))
    if profile.snr_bandwidth_hz is None:
        return NoiseLevel(variance, variance)
    n0 = variance / per_symbol(profile.snr_bandwidth_hz, profile, "--snr-bandwidth-hz")
    return NoiseLevel(n0 / 2, n0)


def _path_delays_of(profile: Profile) -> tuple[float, ...]:
    if profile.path_delays_s is None:
        return profile.path_delays or ()
    symbol_s = per_symbol(1, profile, "--path-delays-s")
    delays = tuple(seconds / symbol_s for seconds in profile.path_delays_s)
    if max(delays) > MAX_PATH_DELAY:
        raise ValueError(f"a path's delay must be at most {MAX_PATH_DELAY} symbols, not {max(delays):g}")
    return delays


def _interference_of(profile: Profile) -> Interference | None:
    tones = profile.tones or tuple(per_symbol(hertz, profile, "--tones-hz") for hertz in profile.tones_hz or ())
    neighbours = profile.neighbours or tuple(
        per_symbol(hertz, profile, "--neighbours-hz") for hertz in profile.neighbours_hz or ()
    )
    for key, needed, is_there in (
        ("tone_db", "--tones or --tones-hz", tones),
        ("neighbour_db", "--neighbours or --neighbours-hz", neighbours),
        ("pulse_db", "--pulse-every", profile.pulse_every),
        ("pulse_symbols", "--pulse-every", profile.pulse_every),
    ):
        if not is_there and getattr(profile, key) != getattr(Profile, key):
            raise ValueError(f"{flag_for(key)} needs {needed}")
    if profile.pulse_every and profile.pulse_symbols > profile.pulse_every:
        raise ValueError(f"--pulse-symbols {profile.pulse_symbols:g} must not exceed --pulse-every")
    if profile.dc_db is None and not tones and not neighbours and not profile.pulse_every:
        return None
    return Interference(
        dc_power=0.0 if profile.dc_db is None else _power(profile.dc_db),
        tones=tones,
        tone_power=_power(profile.tone_db),
        pulse_every=profile.pulse_every or 0.0,
        pulse_symbols=profile.pulse_symbols,
        pulse_power=_power(profile.pulse_db),
        neighbours=neighbours,
        neighbour_power=_power(profile.neighbour_db),
    )


def _power(decibels: float) -> float:
    return 10 ** (decibels / 10)


def _only(values: Sequence[Value], flag: str) -> Value:
    if len(values) > 1:
        raise ValueError(f"{flag} takes one value here; lists and ranges are for kalep sweep")
    return values[0]
