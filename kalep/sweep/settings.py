"""All that decides a point's counts, other than its algorithm and level, as one line of text.

The line starts with a letter, so a spreadsheet takes neither negative taps for a formula nor 171,133 for a number.
"""

import zlib
from collections.abc import Iterable
from dataclasses import fields

from kalep.link import modulation_name_of
from kalep.path import spelled_out
from kalep.profile import Profile
from kalep.profile.channel_options import HF_CHANNELS, ImpairmentOptions, InterferenceOptions
from kalep.profile.link_options import FrameOptions, RateOptions
from kalep.sweep.plan import Plan
from kalep_signal.channel import NAMED_CHANNELS, Channel

_TUNING = ("sweeps", "window", "overlap", "beam_width")
_CODE_KEYS = ("code_tail", "puncture", "repeat", "interleaver")
_TOPICS = (RateOptions, FrameOptions, ImpairmentOptions, InterferenceOptions)
_OTHER_KEYS = (
    "path_delays",
    "path_delays_s",
    "snr_bandwidth_hz",
    "rotation_deg",
    "span",
    "max_frequency_offset",
    "told",
    "blind",
)


def describe(plan: Plan) -> str:
    """
    >>> describe(Plan(Profile(taps=(1, -0.5j), beam_width=8)))
    'taps=1,-0.5j modulation=bpsk code=none seed=0 beam_width=8'
    """
    return " ".join(f"{key}={value}" for key, value in _settings(plan).items())


def check_same(plan: Plan, description: str) -> None:
    theirs = {key: value for key, _, value in (word.partition("=") for word in description.split())}
    ours = _settings(plan)
    if keys := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
        there, here = (" ".join(f"{key}={side[key]}" for key in keys if key in side) for side in (theirs, ours))
        raise ValueError(f"it was measured with {there or 'defaults':.100}, not {here or 'defaults':.100}")


def describe_link(plan: Plan) -> str:
    """A few words for a title."""
    settings = _settings(plan)
    channel = settings.get("channel", f"{len(plan.channel.taps)} taps" + ", IIR" * ("denominator" in settings))
    channel += f", {settings['fading']} fading" if "fading" in settings else ""
    channel += f", SNR in {settings['snr_bandwidth_hz']} Hz" if "snr_bandwidth_hz" in settings else ""
    channel += (", told" if plan.profile.told else ", estimated") if plan.waveform.frame else ""
    channel += ", blind" * plan.profile.blind
    if plan.profile.waveform:
        return f"{channel}, {plan.profile.waveform} at {plan.waveform.name}"
    modulation = modulation_name_of(plan.profile, plan.waveform)
    return f"{channel}, {modulation}, " + (f"code {settings['code']}" if plan.profile.code else "uncoded")


def _settings(plan: Plan) -> dict[str, str]:
    profile = spelled_out(plan.profile)
    settings = {"channel": profile.channel} if profile.channel in HF_CHANNELS else _channel(plan.channel)
    settings |= {"modulation": _text(profile.modulation), "code": "none"}
    chosen = ["seed", *_TUNING]
    if profile.waveform:
        del settings["modulation"], settings["code"]
        settings |= {"waveform": profile.waveform, "mode": plan.waveform.name.replace(" bit/s", "").replace(" ", "")}
        chosen = ["iterations", *chosen]
    settings |= {key: str(value) for key in _CODE_KEYS if (value := getattr(profile, key)) != getattr(Profile, key)}
    if profile.code:
        settings["code"] = ",".join(f"{polynomial:o}" for polynomial in profile.code.polynomials)
        chosen = ["block_bits", "interleaver_seed", "iterations", *chosen]
    settings |= {key: str(value) for key in chosen if (value := getattr(profile, key)) is not None}
    settings |= {"alphas": _numbers(profile.alphas)} if profile.alphas else {}
    return settings if plan.is_plain else settings | _beyond_plain(profile)


def _beyond_plain(profile: Profile) -> dict[str, str]:
    """Rates, frames, impairments and their search, where they are not the defaults."""
    topics = (field.name for topic in _TOPICS for field in fields(topic))
    keys = [key for key in (*topics, *_OTHER_KEYS) if key != "estimate"]
    return {key: _text(value) for key in keys if (value := getattr(profile, key)) != getattr(Profile, key)}


def _text(value: object) -> str:
    if not isinstance(value, tuple | str):
        return str(value).removesuffix(".0")
    text = value if isinstance(value, str) else _numbers(value)
    return text if len(text) <= 40 else f"{len(value)}#{zlib.crc32(text.encode()):08x}"


def _channel(channel: Channel) -> dict[str, str]:
    taps, denominator = tuple(channel.taps), tuple(channel.denominator)
    for name, coefficients in NAMED_CHANNELS.items():
        if coefficients == (taps, denominator):
            return {"channel": name}
    return {"taps": _numbers(taps)} | ({} if denominator == (1,) else {"denominator": _numbers(denominator)})


def _numbers(values: Iterable[complex]) -> str:
    exact = (complex(value) + 0j for value in values)  # adding zero removes the sign of a zero
    return ",".join(repr(value).strip("()") if value.imag else repr(value.real).removesuffix(".0") for value in exact)
