"""All that releases a26e4e4 and deb51d1 offered still works."""

import json

import pytest

from kalep import Profile
from kalep.profile.layers import TABLES
from tests.release import surface
from tests.release.store import HERE, RELEASES

OFFERED = {release: json.loads((HERE / f"{release}.json").read_text()) for release in RELEASES}
PROFILES = surface.PROFILES | surface.LATER_PROFILES


@pytest.mark.slow
@pytest.mark.parametrize("part", ["flags", "reports", "routes"])
def test_no_flag_report_key_or_route_is_gone(part):
    today = getattr(surface, part)() | (surface.later_reports() if part == "reports" else {})
    for release, offered in OFFERED.items():
        gone = {name: set(then) - set(today[name]) for name, then in offered[part].items()}
        assert not any(gone.values()), (release, gone)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(("table", "command"), [(None, "demo"), (None, "monitor"), *TABLES.items()])
def test_every_profile_key_is_taken_where_it_was(release, table, command):
    flags = OFFERED[release]["flags"][command]
    keys = dict.fromkeys(flag[2:].replace("-", "_") for flag in flags if not flag.startswith(("--profile", "--no-")))
    assert keys and Profile(**({table: keys} if table else keys)) == Profile()


@pytest.mark.parametrize("release", RELEASES)
def test_every_python_name_takes_the_same_arguments(release):
    today = surface.python_names()
    for name, parameters in OFFERED[release]["python"].items():
        assert today[name][: len(parameters)] == parameters, name
        assert all("empty" not in default for _, _, default in today[name][len(parameters) :]), name


@pytest.mark.parametrize(
    "name", [*surface.PROFILES, *(pytest.param(name, marks=pytest.mark.slow) for name in surface.LATER_PROFILES)]
)
def test_a_profile_sends_the_same_samples(name):
    today = surface.samples(PROFILES[name])
    for sent in [offered["samples"][name] for offered in OFFERED.values() if name in offered["samples"]]:
        for then, now in zip(sent, today, strict=True):
            assert now[:2] == then[:2]
            assert now[2] == pytest.approx(then[2], abs=2e-3)  # another CPU may round differently
