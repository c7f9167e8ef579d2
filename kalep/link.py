"""From a profile to the link's three blocks, and the small settings that they take."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

from kalep.profile import Profile
from kalep_emulator.emulator import Emulator
from kalep_emulator.settings import Impairments
from kalep_signal.channel import Channel, NoiseLevel
from kalep_signal.code import BlockCode
from kalep_signal.framing import FrameFormat
from kalep_signal.modulation import Modulation, turns_of
from kalep_signal.pulse import Pulse
from kalep_signal.waveform import Waveform
from kalep_transmitter.transmitter import Transmitter

if TYPE_CHECKING:
    from kalep_receiver.estimating import EstimatingReceiver
    from kalep_receiver.known_channel import KnownChannelReceiver

Value = TypeVar("Value")

DEFAULT_CHANNEL = "proakis-c"
DEFAULT_SNR_DB = 18.0


def transmitter_of(profile: Profile) -> Transmitter:
    return Transmitter(waveform_of(profile), profile.burst_gap, _gain_of(profile))


def emulator_of(profile: Profile, seed: int | None = None) -> Emulator:
    """`seed` overrides the profile's, and may be of any size."""
    pulse, impairments = pulse_of(profile), impairments_of(profile)
    if seed is not None:
        impairments = dataclasses.replace(impairments, seed=seed)
    return Emulator(channel_of(profile), noise_of(profile), pulse, impairments)


def receiver_of(
    profile: Profile, algorithms: Sequence[str], audited: bool = False
) -> "KnownChannelReceiver | EstimatingReceiver":
    """The imports wait until here, because Numba and SciPy would delay every command."""
    from kalep_receiver.equalization.tuning import Tuning

    options = profile.sweeps, profile.alphas, profile.window, profile.overlap, profile.beam_width, profile.threads
    waveform, tunings = waveform_of(profile), [Tuning(name, *options) for name in algorithms]
    if waveform.frame:
        from kalep_receiver.estimating import EstimatingReceiver

        return EstimatingReceiver(waveform, profile.span, profile.max_frequency_offset, tunings, profile.iterations)
    from kalep_receiver.known_channel import KnownChannelReceiver

    told = channel_of(profile), noise_of(profile)
    return KnownChannelReceiver(waveform, *told, tunings, profile.iterations, _gain_of(profile), audited)


def waveform_of(profile: Profile) -> Waveform:
    return Waveform(
        modulation_of(profile), code_of(profile), frame_of(profile), pulse_of(profile), turns_of(profile.rotation_deg)
    )


def pulse_of(profile: Profile) -> Pulse:
    spacing = samples_per_symbol_of(profile)
    carrier = per_symbol(profile.carrier_hz, profile, "--carrier-hz") / spacing if profile.carrier_hz else 0.0
    if abs(carrier) > 0.5:
        raise ValueError(f"--carrier-hz {profile.carrier_hz:g} lies beyond half the sample rate")
    return Pulse(spacing, profile.rolloff, carrier)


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
        gain=_gain_of(profile),
        seed=profile.seed,
    )


def _gain_of(profile: Profile) -> float:
    return 10 ** (profile.gain_db / 20)


def only(values: Sequence[Value], flag: str) -> Value:
    if len(values) > 1:
        raise ValueError(f"{flag} takes one value here; lists and ranges are for kalep sweep")
    return values[0]


def channel_of(profile: Profile) -> Channel:
    if profile.channel == "estimate":
        raise ValueError("--channel estimate is for kalep rx; to see it at work, run kalep demo --estimate")
    if profile.taps or profile.denominator:
        return Channel(profile.taps or (1,), profile.denominator or (1,))
    return Channel.named(profile.channel or DEFAULT_CHANNEL)


def modulation_of(profile: Profile) -> Modulation:
    return Modulation.of(profile.modulation).normalized()


def frame_of(profile: Profile) -> FrameFormat | None:
    if (profile.probe is None) != (profile.probe_every is None):
        raise ValueError("--probe and --probe-every go together")
    if profile.preamble:
        return FrameFormat(profile.preamble, profile.frame_data, profile.probe or (), profile.probe_every)
    if profile.probe or profile.burst_gap or profile.channel == "estimate":
        raise ValueError("probes, bursts and --channel estimate need frames; give a --preamble, such as 256")
    return None


def code_of(profile: Profile) -> BlockCode | None:
    if profile.code is None:
        return None
    bits_per_symbol = modulation_of(profile).bits_per_symbol
    if profile.preamble:
        return BlockCode.filling(profile.code, profile.frame_data * bits_per_symbol, profile.interleaver_seed)
    return BlockCode.holding(profile.code, profile.block_bits, bits_per_symbol, profile.interleaver_seed)


def algorithms_of(profile: Profile) -> tuple[str, ...]:
    """The equalizers that a receiver runs. The first gives its output and its headline figures."""
    compared = profile.compare or ("ep",)
    if profile.algorithm and len(profile.algorithm) > 1:
        raise ValueError("--algorithm takes one name here; to count several, give --compare")
    first = profile.algorithm or (("ep",) if "ep" in compared else compared[:1])
    return tuple(dict.fromkeys([*first, *(profile.compare or ())]))


def noise_of(profile: Profile) -> NoiseLevel:
    energy = channel_of(profile).energy
    if profile.ebn0_db is None:
        variance = energy / 10 ** (only(profile.snr_db or (DEFAULT_SNR_DB,), "--snr-db") / 10)
        return NoiseLevel(variance, variance)
    code = code_of(profile)
    rate = code.information_bits / code.sent_bits if code else 1.0
    n0 = energy / (rate * modulation_of(profile).bits_per_symbol) / 10 ** (only(profile.ebn0_db, "--ebn0-db") / 10)
    return NoiseLevel(n0 / 2, n0)


def samples_per_symbol_of(profile: Profile) -> float:
    if profile.sample_rate is None or profile.symbol_rate is None:
        return profile.samples_per_symbol or 1.0
    ratio = profile.sample_rate / profile.symbol_rate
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
