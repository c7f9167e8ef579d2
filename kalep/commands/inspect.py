"""`kalep inspect`: measures a recording or a moment of a radio, and prints the `kalep rx` command to try."""

import contextlib
import json
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

from kalep.commands import Invocation
from kalep.commands.wiring import open_source
from kalep.inspecting.plot import draw
from kalep.inspecting.summary import as_text, summarize
from kalep.link import AUDIO_RATE
from kalep.profile import Profile
from kalep.sweep.plot import check_plot
from kalep_io.radios.radio import is_radio
from kalep_io.streams.faults import Faults
from kalep_io.streams.sockets import is_endpoint
from kalep_receiver.survey.excerpt import Excerpt
from kalep_receiver.survey.findings import LEAST_SAMPLES
from kalep_receiver.survey.overview import Overview

_EXCERPT_SAMPLES = 1 << 24
_LIVE_SAMPLES, _LIVE_S = 1 << 22, 10.0  # of a radio, whichever is less


def main(invocation: Invocation) -> int:
    profile = invocation.profile
    if not profile.input or (is_endpoint(profile.input) and not is_radio(profile.input)):
        raise ValueError("give a recording or a radio, as in: kalep inspect capture.wav")
    if profile.plot:
        check_plot(Path(profile.plot))
    overview, excerpt = Overview(), Excerpt(_EXCERPT_SAMPLES)
    with contextlib.closing(open_source(profile, profile.input, Faults(), may_be_real=True)) as source:
        stated_hz, has_ended = source.sample_rate_hz, False
        if is_radio(profile.input):  # its command must ask for the rate that it gives now
            profile, stated_hz = profile.replace(sample_rate=stated_hz or profile.sample_rate), None
        wanted = _samples_wanted(profile, profile.sample_rate or stated_hz or AUDIO_RATE)
        source.connect()
        while not has_ended and overview.samples < wanted:
            for chunk in source.read():
                samples = chunk.samples[: wanted - overview.samples]
                overview.add(samples)
                excerpt.add(samples)
                has_ended |= chunk.end
    if overview.samples < LEAST_SAMPLES:
        raise ValueError(f"{profile.input} has {overview.samples} samples; measuring needs {LEAST_SAMPLES} or more")
    with _ending_at_once_on_a_signal():
        summary = summarize(profile, overview, excerpt, stated_hz)
    print(json.dumps(summary) if profile.json else as_text(summary), flush=True)
    if profile.plot:
        draw(Path(profile.plot), overview, summary)
    return 0


@contextlib.contextmanager
def _ending_at_once_on_a_signal() -> Iterator[None]:
    """Inside a compiled kernel, a KeyboardInterrupt turns into a SystemError. Nothing is open that needs closing."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    raising = [number for number, handler in handlers.items() if handler is signal.default_int_handler]
    for number in raising:
        signal.signal(number, signal.SIG_DFL)
    try:
        yield
    finally:
        for number in raising:
            signal.signal(number, signal.default_int_handler)


def _samples_wanted(profile: Profile, rate_hz: float) -> int:
    if profile.seconds:
        return round(profile.seconds * rate_hz)
    return min(round(_LIVE_S * rate_hz), _LIVE_SAMPLES) if is_radio(profile.input) else sys.maxsize
