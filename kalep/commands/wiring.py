"""Opens a command's input and outputs as its profile says."""

import logging
import math
from collections.abc import Callable

from kalep.profile import Profile
from kalep_io.radios.radio import RadioSettings, is_radio
from kalep_io.radios.source import RadioSource
from kalep_io.streams import sink, source
from kalep_io.streams.faults import Faults
from kalep_io.streams.sockets import SocketSettings

log = logging.getLogger(__name__)


def open_source(profile: Profile, default: str, faults: Faults, may_be_real: bool = False) -> source.Source:
    where, sample_format = profile.input or default, profile.input_format or profile.format
    if is_radio(where):
        from kalep_io.radios.opening import open_radio

        return RadioSource(where, open_radio(where, sample_format, _radio_settings(profile), faults), faults)
    socket = SocketSettings(profile.input_socket, profile.bind_input, profile.key, profile.tags, profile.sample_rate)
    # A known channel at baseband may well put its whole signal on one line in the plane of I and Q.
    may_be_real |= bool(profile.waveform or profile.carrier_hz or profile.channel == "blind")
    return source.open_source(where, sample_format, socket, faults, may_be_real)


def _radio_settings(profile: Profile) -> RadioSettings:
    rate_hz = profile.sample_rate
    if profile.symbol_rate and profile.samples_per_symbol:
        rate_hz = profile.symbol_rate * profile.samples_per_symbol
    return RadioSettings(rate_hz, profile.center_hz, profile.rf_gain_db, profile.udp_header == "sequence")


def open_sink(
    profile: Profile, where: str, sample_format: str | None, give_up: Callable[[], bool], rate_hz: float | None = None
) -> sink.Sink:
    for read in profile.input or profile.payload, profile.pattern:
        sink.protect_input(read, where)
    socket = SocketSettings(profile.output_socket, not profile.connect_output, profile.key, profile.tags)
    return sink.open_sink(where, sample_format, socket, give_up, rate_hz)


def with_stated_rate(profile: Profile, stated_hz: float | None) -> Profile:
    """The profile with the sample rate that its input states. Without a symbol rate, that is of no use."""
    if stated_hz is None or profile.symbol_rate is None:
        return profile
    if is_radio(profile.input):  # a file's header may be wrong, but a radio knows best
        if (asked_hz := _radio_settings(profile).rate_hz) and not math.isclose(asked_hz, stated_hz, rel_tol=1e-6):
            log.warning("the radio gives %.10g samples a second, not %.10g; going by the radio", stated_hz, asked_hz)
        return profile.replace(sample_rate=stated_hz)
    if profile.sample_rate not in (None, stated_hz):
        log.warning("the input states %g samples a second; going by --sample-rate %g", stated_hz, profile.sample_rate)
    return profile.replace(sample_rate=profile.sample_rate or stated_hz)
