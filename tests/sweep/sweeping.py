"""Sweeps without a process of their own, as references and for speed."""

from kalep.profile import load
from kalep.sweep.local import run_locally
from kalep.sweep.plan import Plan
from kalep.sweep.points import Counts
from kalep.sweep.result_file import ResultFile
from kalep.sweep.rows import row_of

COMPLEX_TAPS = "2-0.4j,1.5+1.8j,1,1.2-1.3j,0.8+1.6j"
RAYLEIGH = {"channel": "awgn", "fading": "rayleigh", "preamble": 128, "frame_data": 768, "probe": 8, "probe_every": 32}


def profile_of(**settings):
    return load("sweep", None, {"threads": 1, **settings})


def counts_of(start=None, **settings):
    plan = Plan(profile_of(**settings))
    start = start or dict.fromkeys(plan.points(), Counts())
    return start | dict(run_locally(plan, start))


def opened(path, **settings):
    return ResultFile(path, Plan(profile_of(**settings)))


def assert_resumes(path, max_bits, **link):
    """A point that was saved within its first batch goes on to the counts of a single run."""
    file = opened(path, **link)
    for entry in counts_of(max_bits=5100, **link).items():
        file.record(*entry)
    assert counts_of(opened(path, **link).counts, max_bits=max_bits, **link) == counts_of(max_bits=max_bits, **link)


def rows_of(**settings):
    plan = Plan(profile_of(**settings))
    return [row_of(plan, *entry) for entry in counts_of(**settings).items()]


def flags_of(**settings):
    return [f"--{key.replace('_', '-')}={value}" for key, value in {"threads": 1, **settings}.items()]
