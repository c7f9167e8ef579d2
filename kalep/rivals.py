"""The codes that a user may have meant, where a signal does not fit the one that was described."""

import contextlib
import itertools
from collections.abc import Iterator

from kalep.description import described
from kalep.profile import Profile, flag_for
from kalep_signal.code import BlockCode, RunningCode
from kalep_signal.interleaving import PUNCTURES

# The usual code with its outputs swapped or inverted, and with its taps in the other order.
_CODES = ("171,133", "171,-133", "133,171", "-133,171", "117,155", "155,117")


def rivals_of(profile: Profile) -> Iterator[tuple[str, BlockCode | RunningCode]]:
    """Each with the flags that differ. Those with the fewest come first."""
    assert profile.code
    polynomials = [f"{each:o}" for each in profile.code.polynomials]
    choices: dict[str, tuple[str | None, ...]] = {
        "code": (",".join(polynomials), *_CODES, ",".join(reversed(polynomials))),
        "puncture": (profile.puncture, None, *PUNCTURES),
        "interleaver": (profile.interleaver, "none", "random"),
    }
    own = {key: values[0] for key, values in choices.items()}
    changes = [
        {key: value for key, value in zip(choices, values, strict=True) if value != own[key]}
        for values in itertools.product(*map(dict.fromkeys, choices.values()))
    ]
    for change in sorted(filter(None, changes), key=len):
        flags = (f"{flag_for(key)} {value}" if value else f"no {flag_for(key)}" for key, value in change.items())
        with contextlib.suppress(ValueError):  # not every one suits the frame
            if code := described(profile.replace(**own | change)).code:
                yield " ".join(flags), code
