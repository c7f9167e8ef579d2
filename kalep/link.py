"""What follows from a profile: the parts of the link on which all three processes must agree."""

from collections.abc import Sequence
from typing import TypeVar

from kalep.profile import Profile
from kalep_signal.channel import Channel
from kalep_signal.code import BlockCode
from kalep_signal.framing import FrameFormat
from kalep_signal.modulation import Modulation

Value = TypeVar("Value")

DEFAULT_CHANNEL = "proakis-c"
DEFAULT_SNR_DB = 18.0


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
    return Modulation.named(profile.modulation)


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


def information_bits(profile: Profile, symbols: int) -> int:
    """The bits that these data symbols carry, counting a code block that they start as whole."""
    sent, code = symbols * modulation_of(profile).bits_per_symbol, code_of(profile)
    return -(-sent // code.sent_bits) * code.information_bits if code else sent


def noise_var_of(profile: Profile, complex_samples: bool) -> float:
    energy = channel_of(profile).energy
    if profile.ebn0_db is None:
        return energy / 10 ** (only(profile.snr_db or (DEFAULT_SNR_DB,), "--snr-db") / 10)
    code = code_of(profile)
    rate = code.information_bits / code.sent_bits if code else 1.0
    n0 = energy / (rate * modulation_of(profile).bits_per_symbol) / 10 ** (only(profile.ebn0_db, "--ebn0-db") / 10)
    return n0 if complex_samples else n0 / 2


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
