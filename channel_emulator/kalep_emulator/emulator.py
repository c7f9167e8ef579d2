"""The whole path from one antenna to the other, as the profile describes it."""

import math

import numpy as np

from kalep import link
from kalep.profile import Profile
from kalep_emulator.multipath import FadingMultipath, Multipath
from kalep_emulator.noise import Noise
from kalep_signal.chain import Block, Chain
from kalep_signal.channel import is_complex
from kalep_signal.oscillator import Oscillator

_SINC_REACH = 16


def build_emulator(profile: Profile, complex_samples: bool) -> Chain:
    """Multipath, delay and clock, carrier, noise, gain. The noise is complex if the input or any stage is."""
    channel, spacing = link.channel_of(profile), link.samples_per_symbol_of(profile)
    if not math.isclose(spacing, round(spacing)) and len(channel.taps) + len(channel.denominator) > 2:
        raise ValueError(f"taps lie a symbol apart, so they need a whole number of samples a symbol, not {spacing:g}")
    offset = profile.frequency_offset
    if profile.frequency_offset_hz is not None:
        offset = link.per_symbol(profile.frequency_offset_hz, profile, "--frequency-offset-hz")

    blocks: list[Block] = [_multipath(profile, spacing)]
    if profile.delay_symbols or profile.clock_offset_ppm:
        blocks.append(_clock(profile.delay_symbols * spacing, profile.clock_offset_ppm))
    if rotates := bool(offset or profile.phase_deg):
        blocks.append(Oscillator(offset / spacing, profile.phase_deg))
    complex_samples = complex_samples or is_complex(channel) or rotates or profile.fading != "none"
    noise_var = link.noise_var_of(profile, complex_samples)
    return Chain(*blocks, Noise(noise_var, complex_samples, profile.seed, 10 ** (profile.gain_db / 20)))


def _multipath(profile: Profile, spacing: float) -> Multipath:
    channel = link.channel_of(profile)
    if profile.fading == "none":
        return Multipath(channel, round(spacing))
    doppler = profile.doppler_spread
    if profile.doppler_spread_hz is not None:
        doppler = link.per_symbol(profile.doppler_spread_hz, profile, "--doppler-spread-hz")
    rng = np.random.default_rng(np.random.SeedSequence(profile.seed).spawn(1)[0])
    return FadingMultipath(channel, round(spacing), profile.fading, doppler / spacing, rng)


def _clock(delay_samples: float, offset_ppm: float) -> Block:
    from kalep_signal.resampling import Resampler

    def windowed_sinc(time: np.ndarray) -> np.ndarray:
        return np.sinc(time) * np.cos(0.5 * np.pi * time / _SINC_REACH) ** 2

    return Resampler(windowed_sinc, _SINC_REACH, 1 / (1 + 1e-6 * offset_ppm), delay_samples, tail=_SINC_REACH)
