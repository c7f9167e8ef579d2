"""All that release a26e4e4 offered still works."""

import json
from pathlib import Path

import pytest

from kalep import Profile
from kalep.profile.layers import TABLES
from tests.release import surface

RELEASE = json.loads(Path(__file__).with_name("a26e4e4.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("part", ["flags", "reports", "routes"])
def test_no_flag_report_key_or_route_is_gone(part):
    today = getattr(surface, part)()
    gone = {name: set(offered) - set(today[name]) for name, offered in RELEASE[part].items()}
    assert not any(gone.values()), gone


@pytest.mark.parametrize(("table", "command"), [(None, "demo"), (None, "monitor"), *TABLES.items()])
def test_every_profile_key_is_taken_where_it_was(table, command):
    flags = (flag for flag in RELEASE["flags"][command] if flag != "--profile" and not flag.startswith("--no-"))
    keys = dict.fromkeys(flag[2:].replace("-", "_") for flag in flags)
    assert keys and Profile(**({table: keys} if table else keys)) == Profile()


def test_every_python_name_takes_the_same_arguments():
    today = surface.python_names()
    for name, parameters in RELEASE["python"].items():
        assert today[name][: len(parameters)] == parameters, name
        assert all("empty" not in default for _, _, default in today[name][len(parameters) :]), name


@pytest.mark.parametrize("name", surface.PROFILES)
def test_a_profile_sends_the_same_samples(name):
    for then, now in zip(RELEASE["samples"][name], surface.samples(surface.PROFILES[name]), strict=True):
        assert now[:2] == then[:2]
        assert now[2] == pytest.approx(then[2], abs=2e-3)  # another CPU may round differently
