"""From a profile to the test pattern that is sent, or looked for."""

from kalep.profile import Profile
from kalep_signal.patterns import MAX_PATTERN_BYTES, Loop, Pattern
from kalep_signal.prbs import Prbs


def own_pattern_of(profile: Profile) -> Loop | None:
    if profile.pattern is None:
        return None
    if profile.payload or profile.payload_out or profile.framing:
        raise ValueError("--pattern is sent and counted in place of a payload; give only one of them")
    try:
        with open(profile.pattern, "rb") as file:
            data = file.read(MAX_PATTERN_BYTES + 1)
    except OSError as error:
        raise ValueError(f"--pattern {profile.pattern}: {error.strerror}") from None
    if not 0 < len(data) <= MAX_PATTERN_BYTES:
        raise ValueError(f"--pattern {profile.pattern} must hold 1 to {MAX_PATTERN_BYTES} bytes")
    return Loop.of(data)


def sent_pattern_of(profile: Profile) -> Pattern:
    return own_pattern_of(profile) or Prbs.standard(profile.prbs, profile.prbs_reversed)


def announced_prbs_of(profile: Profile) -> int | None:
    """Wire frames name a standard PRBS by its order. A receiver must find any other pattern."""
    return None if profile.payload or profile.pattern or profile.prbs_reversed else profile.prbs
