"""Each command gets from a release's profiles what it got then. `store.py` had the release say what that was."""

import json

import pytest

import kalep.profile
from tests.release.store import COMMANDS, HERE, RELEASES, settings_of

pytestmark = pytest.mark.parametrize("release", RELEASES)

# The span once had to cover the pulse's tails as well as the echoes. It is now an upper limit, and a wider one.
NEW_DEFAULTS = {"span": 20}


def stored(release):
    """The defaults, what differed from them by profile and command, and each command's keys."""
    changes = json.loads((HERE / "stored" / release / "settings.json").read_text())
    flags = json.loads((HERE / f"{release}.json").read_text())["flags"]
    defaults = changes.pop("defaults")
    keys = {command: {flag[2:].replace("-", "_") for flag in flags[command]} & defaults.keys() for command in COMMANDS}
    return defaults, {tuple(name.split()): changed for name, changed in changes.items()}, keys


def test_every_value_arrives(release):
    defaults, changes, keys = stored(release)
    for (name, command), changed in changes.items():
        then = defaults | NEW_DEFAULTS | changed
        today = settings_of(kalep.profile, command, HERE / "profiles" / name)
        assert {key: today[key] for key in keys[command]} == {key: then[key] for key in keys[command]}, (name, command)


def test_the_profiles_set_every_key_of_the_release(release):
    defaults, changes, keys = stored(release)
    assert set().union(*changes.values()) == set().union(*keys.values()) == defaults.keys()
