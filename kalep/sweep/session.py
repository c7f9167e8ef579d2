"""A sweep from its checks to its plot."""

import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from kalep import link
from kalep.path import emulator_of
from kalep.profile import Profile
from kalep.profile.profile import given
from kalep.reception import receiver_of
from kalep.sweep import cluster, plot
from kalep.sweep.local import run_locally
from kalep.sweep.plan import Plan
from kalep.sweep.points import Counts
from kalep.sweep.result_file import ResultFile
from kalep.sweep.rows import row_of
from kalep.sweep.settings import describe_link
from kalep.sweep.swept_link import swept_link
from kalep.sweep.views import Lines, LiveTable
from kalep_signal.code import CcsdsEncoder, Encoder

log = logging.getLogger(__name__)


def _has_results(profile: Profile) -> bool:
    """Whether its `--output` holds points of this very link."""
    try:
        return bool(ResultFile(Path(str(profile.output)), Plan(profile)).counts)
    except ValueError:
        return False


def _earlier_readings(whole: Profile, profile: Profile) -> Iterator[tuple[Profile, str]]:
    """The other links that an earlier kalep swept for these settings, each with how it differs."""
    if profile.blind and "blind" not in given(whole, "sweep") and given(whole).get("channel") != "blind":
        yield swept_link(whole.replace(blind=False)), "the channel told"
    if isinstance(given(profile).get("code"), CcsdsEncoder) and profile.puncture:
        yield profile.replace(code=Encoder.named("ccsds")), "the code's second output inverted"


def _link_to_measure(whole: Profile) -> Profile:
    """A file resumes as it began."""
    profile = swept_link(whole)
    if profile.output and Path(profile.output).exists() and not _has_results(profile):
        for earlier, how in _earlier_readings(whole, profile):
            if _has_results(earlier):
                log.warning("%s was measured with %s, and goes on so; only a new file can differ", earlier.output, how)
                return earlier
    return profile


class Session:
    """Whatever can be refused is refused on construction, before any work is done or any file is changed."""

    def __init__(self, whole: Profile) -> None:
        profile = _link_to_measure(whole)
        self._plan = plan = Plan(profile)
        for point in {point.algorithm: point for point in plan.points()}.values():
            at_level = profile.replace(snr_db=point.snr_db)
            (
                link.transmitter_of(at_level),
                emulator_of(at_level),
                receiver_of(link.as_received(at_level), point.algorithm),
            )
        if profile.plot:
            plot.check_plot(Path(profile.plot))
        self._file = ResultFile(Path(profile.output), plan) if profile.output and profile.output != "-" else None
        self._client = cluster.connect(profile.scheduler) if profile.scheduler else None

        saved = self._file.counts if self._file else {}
        self._counts = {point: saved.get(point, Counts()) for point in plan.points()}
        if saved:
            log.info("resuming %s: %s", profile.output, self.summary())
        as_json = profile.json or profile.output == "-"
        self._view = LiveTable(plan) if sys.stdout.isatty() and not as_json else Lines(plan, as_json)
        self.is_complete = False

    def run(self, should_stop: Callable[[], bool]) -> None:
        plan, start = self._plan, dict(self._counts)
        self._view.show(self._counts)
        batches = cluster.run_on_cluster(plan, start, self._client) if self._client else run_locally(plan, start)
        for point, counts in batches:
            if should_stop():
                return
            self._counts[point] = counts
            if self._file:
                self._file.record(point, counts)
            self._view.show(self._counts)
        if plan.profile.plot:
            self._draw(Path(plan.profile.plot))
        self.is_complete = True

    def close(self) -> None:
        """Save and show what has been counted. `run` may still be in the middle of a batch, on another thread."""
        try:
            if self._file:
                self._file.save()
        finally:
            self._view.close(self._counts)

    def summary(self) -> str:
        return f"{sum(map(self._plan.is_finished, self._counts.values()))} of {len(self._counts)} points are finished"

    def _draw(self, path: Path) -> None:
        curves = plot.by_algorithm(row_of(self._plan, *entry) for entry in self._counts.items())
        level = "ebn0_db" if self._plan.profile.ebn0_db else "snr_db"
        plot.save_figure(plot.draw_curves(curves, describe_link(self._plan), level), path)
