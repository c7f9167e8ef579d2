"""Which link a profile asks a sweep to measure."""

import logging
from typing import Any

from kalep import link
from kalep.description import described, keying_of
from kalep.path import impairments_of
from kalep.profile.options import options_of
from kalep.profile.presets import IMPAIRED_LINK, unless_given
from kalep.profile.profile import Profile, for_command, given, with_blind_as_switch
from kalep_emulator.settings import Impairments
from kalep_signal.pulse import Pulse

log = logging.getLogger(__name__)


def is_plain(profile: Profile) -> bool:
    """A known, fixed channel at one sample a symbol, with its SNR taken over the symbol rate."""
    impaired = impairments_of(profile) != Impairments(seed=profile.seed)
    shaped = link.pulse_of(profile) != Pulse(rolloff=profile.rolloff)
    return not (
        impaired
        or shaped
        or described(profile).frame
        or profile.rotation_deg
        or profile.scrambler
        or keying_of(profile)
        or profile.blind
        or profile.snr_bandwidth_hz
    )


def swept_link(whole: Profile) -> Profile:
    """The sweep's own settings. Beyond a plain link, it also reads the other tables, as the demo's processes do."""
    whole = with_blind_as_switch(whole)
    own = for_command(whole, "sweep")
    keys: dict[str, Any] = given(whole, "tx", "channel", "sweep")
    keys |= {key: value for key, value in given(whole, "rx", "sweep").items() if key in _receiver_keys()}
    keys = {key: value for key, value in keys.items() if key in options_of("sweep")}
    keys |= unless_given(IMPAIRED_LINK, keys) if keys.get("estimate") else {}
    profile = Profile(**keys).replace(output=own.output, json=own.json)
    if is_plain(profile):
        return own
    if profile.fading != "none" and not (described(profile).frame or profile.blind):
        log.warning("without a --preamble the receiver takes the taps as fixed, and cannot follow their fading")
    return profile


def _receiver_keys() -> set[str]:
    """Those of a receiver's table that say how it works, and not what it is told of the channel."""
    return options_of("rx").keys() - options_of("channel").keys() - options_of("tx").keys()
