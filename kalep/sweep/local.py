"""Runs a sweep in this process."""

from collections.abc import Iterator, Mapping

from kalep.sweep.plan import Plan
from kalep.sweep.points import Counts, Point
from kalep.sweep.simulation import simulate


def run_locally(plan: Plan, start: Mapping[Point, Counts]) -> Iterator[tuple[Point, Counts]]:
    """Continues each point from these counts, and yields its new total after every batch."""
    for point, counts in start.items():
        while not plan.is_finished(counts):
            counts += simulate(plan.profile, point, plan.batch_after(counts.tally.bits))
            yield point, counts
