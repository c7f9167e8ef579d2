"""Opens a command's input and outputs as its profile says."""

import logging
from collections.abc import Callable

from kalep.profile import Profile
from kalep_io.streams import sink, source
from kalep_io.streams.faults import Faults
from kalep_io.streams.sockets import SocketSettings

log = logging.getLogger(__name__)


def open_source(profile: Profile, default: str, faults: Faults) -> source.Source:
    socket = SocketSettings(profile.input_socket, profile.bind_input, profile.key, profile.tags, profile.sample_rate)
    return source.open_source(profile.input or default, profile.input_format or profile.format, socket, faults)


def open_sink(
    profile: Profile, where: str, sample_format: str | None, give_up: Callable[[], bool], rate_hz: float | None = None
) -> sink.Sink:
    sink.protect_input(profile.input or profile.payload, where)
    socket = SocketSettings(profile.output_socket, not profile.connect_output, profile.key, profile.tags)
    return sink.open_sink(where, sample_format, socket, give_up, rate_hz)


def with_stated_rate(profile: Profile, stated_hz: float | None) -> Profile:
    """The profile with the sample rate that a file states. Without a symbol rate to relate it to, it is of no use."""
    if stated_hz is None or profile.symbol_rate is None:
        return profile
    if profile.sample_rate not in (None, stated_hz):
        log.warning("the input states %g samples a second; going by --sample-rate %g", stated_hz, profile.sample_rate)
    return profile.replace(sample_rate=profile.sample_rate or stated_hz)
