"""From a profile to its receiver. Importing this loads Numba and SciPy, so a command does it only when it must."""

import dataclasses
from typing import Any

from kalep.description import family_of
from kalep.link import gain_of, waveform_of
from kalep.path import known_path_of
from kalep.pattern import own_pattern_of
from kalep.profile import Profile
from kalep.profile.profile import given
from kalep.rivals import rivals_of
from kalep_receiver import precompiling
from kalep_receiver.assembly import Assembly
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.metering.gauge import Gauge
from kalep_receiver.receiver import Receiver


def assembly_of(profile: Profile, algorithm: str) -> Assembly:
    options = profile.sweeps, profile.alphas, profile.window, profile.overlap, profile.beam_width, profile.threads
    waveform = waveform_of(profile)
    symbol_rate = profile.symbol_rate and profile.symbol_rate * waveform.pulse.rails
    return Assembly(
        waveform, Tuning(algorithm, *options), profile.iterations, symbol_rate, rivals=lambda: rivals_of(profile)
    )


def gauge_of(profile: Profile) -> Gauge:
    return Gauge(own_pattern_of(profile), given(profile, "rx").get("measure_all", bool(profile.frames_out)))


def receiver_of(profile: Profile, algorithm: str, **changes: Any) -> Receiver:
    """`changes` are to the fields of its `Assembly`."""
    assembly = dataclasses.replace(assembly_of(profile, algorithm), **changes)
    waveform, rails = assembly.waveform, assembly.waveform.pulse.rails
    if waveform.frame or profile.channel == "blind":
        precompiling.start(waveform, assembly.tuning)
        family = family_of(profile, waveform) if waveform.frame else None
        return assembly.for_unknown_channel(family, profile.span * rails, profile.max_frequency_offset / rails)
    if profile.differential:
        raise ValueError("--differential is received with --channel blind")
    return assembly.for_known_channel(*known_path_of(profile), gain_of(profile))
