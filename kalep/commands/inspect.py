"""`kalep inspect`: measures a recording, and prints the `kalep rx` command to try."""

import contextlib
import json
from pathlib import Path

from kalep.commands import Invocation
from kalep.inspecting.plot import draw
from kalep.inspecting.summary import as_text, summarize
from kalep.sweep.plot import check_plot
from kalep_io.streams.faults import Faults
from kalep_io.streams.sockets import is_endpoint
from kalep_io.streams.source import FileSource
from kalep_receiver.survey.excerpt import Excerpt
from kalep_receiver.survey.findings import LEAST_SAMPLES
from kalep_receiver.survey.overview import Overview

_EXCERPT_SAMPLES = 1 << 24


def main(invocation: Invocation) -> int:
    profile = invocation.profile
    if not profile.input or is_endpoint(profile.input):
        raise ValueError("give a recording, as in: kalep inspect capture.wav")
    if profile.plot:
        check_plot(Path(profile.plot))
    overview, excerpt = Overview(), Excerpt(_EXCERPT_SAMPLES)
    with contextlib.closing(FileSource(profile.input, profile.format, Faults())) as source:
        has_ended = False
        while not has_ended:
            for chunk in source.read():
                overview.add(chunk.samples)
                excerpt.add(chunk.samples)
                has_ended |= chunk.end
    if overview.samples < LEAST_SAMPLES:
        raise ValueError(f"{profile.input} has {overview.samples} samples; measuring needs {LEAST_SAMPLES} or more")
    summary = summarize(profile, overview, excerpt, source.sample_rate_hz)
    print(json.dumps(summary) if profile.json else as_text(summary), flush=True)
    if profile.plot:
        draw(Path(profile.plot), overview, summary)
    return 0
