"""Every option of every command."""

import dataclasses

from kalep.profile.channel_options import ChannelOptions, ImpairmentOptions, InterferenceOptions
from kalep.profile.declaring import Option
from kalep.profile.link_options import (
    FrameOptions,
    RateOptions,
    ReceiverOptions,
    StandardOptions,
    SymbolOptions,
    TuningOptions,
)
from kalep.profile.process_options import DataOptions, RunOptions, SocketOptions
from kalep.profile.radio_options import RadioOptions


@dataclasses.dataclass(frozen=True)
class Options(
    DataOptions,
    RadioOptions,
    StandardOptions,
    SymbolOptions,
    RateOptions,
    FrameOptions,
    ChannelOptions,
    ImpairmentOptions,
    InterferenceOptions,
    ReceiverOptions,
    TuningOptions,
    SocketOptions,
    RunOptions,
):
    """An attribute for each key. `--help` shows the topics in this order."""


OPTIONS: dict[str, Option] = {field.name: field.metadata["option"] for field in dataclasses.fields(Options)}
TOPICS = {str(topic.__doc__): [field.name for field in dataclasses.fields(topic)] for topic in Options.__bases__}

# A flag for one key of a pair also sets aside what the profile says under the other.
ALTERNATIVES = (
    ("channel", "taps"),
    ("channel", "denominator"),
    ("snr_db", "ebn0_db"),
    ("sample_rate", "samples_per_symbol"),
    ("frequency_offset", "frequency_offset_hz"),
    ("doppler_spread", "doppler_spread_hz"),
    ("path_delays", "path_delays_s"),
    ("frequency_drift", "frequency_drift_hz"),
    ("tones", "tones_hz"),
    ("neighbours", "neighbours_hz"),
)


def options_of(command: str) -> dict[str, Option]:
    return {key: option for key, option in OPTIONS.items() if command in option.helps}


def flag_for(key: str) -> str:
    return "--" + key.replace("_", "-")
