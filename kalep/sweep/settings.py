"""All that decides a point's counts, other than its algorithm and level, as one line of text.

The line starts with a letter, so a spreadsheet takes neither negative taps for a formula nor 171,133 for a number.
"""

from collections.abc import Iterable

from kalep.sweep.plan import Plan
from kalep_signal.channel import NAMED_CHANNELS, Channel

_TUNING = ("sweeps", "window", "overlap", "beam_width")


def describe(plan: Plan) -> str:
    """
    >>> from kalep.profile import Profile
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
    return f"{channel}, {settings['modulation']}, " + (f"code {settings['code']}" if plan.code else "uncoded")


def _settings(plan: Plan) -> dict[str, str]:
    profile = plan.profile
    settings = _channel(plan.channel) | {"modulation": profile.modulation, "code": "none"}
    chosen = ["seed", *_TUNING]
    if profile.code:
        settings["code"] = ",".join(f"{polynomial:o}" for polynomial in profile.code.polynomials)
        chosen = ["block_bits", "interleaver_seed", "iterations", *chosen]
    settings |= {key: str(value) for key in chosen if (value := getattr(profile, key)) is not None}
    return settings | ({"alphas": _numbers(profile.alphas)} if profile.alphas else {})


def _channel(channel: Channel) -> dict[str, str]:
    taps, denominator = tuple(channel.taps), tuple(channel.denominator)
    for name, coefficients in NAMED_CHANNELS.items():
        if coefficients == (taps, denominator):
            return {"channel": name}
    return {"taps": _numbers(taps)} | ({} if denominator == (1,) else {"denominator": _numbers(denominator)})


def _numbers(values: Iterable[complex]) -> str:
    exact = (complex(value) + 0j for value in values)  # adding zero removes the sign of a zero
    return ",".join(repr(value).strip("()") if value.imag else repr(value.real).removesuffix(".0") for value in exact)
