import re
import shlex

import pytest
from click.testing import CliRunner

from kalep import cli
from kalep.profile import flag_for, load, options_of

COMMANDS = ["demo", "tx", "channel", "rx", "monitor", "sweep"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_every_flag_under_a_topic_and_examples_that_parse(command):
    text, examples = CliRunner().invoke(cli._group, [command, "--help"]).output.split("Examples:\n")
    listed = re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)
    shown = [flag_for(key) for key, option in options_of(command).items() if option.helps[command]]
    assert sorted(listed) == sorted([*shown, "--profile", "--help"])
    assert len(re.findall(r"^\S.*:$", text, re.MULTILINE)) >= 3
    for example in examples.splitlines():
        given = cli._group.commands[command].make_context(command, shlex.split(example)[2:]).params
        assert load(command, given.pop("profile"), given) != load(command)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_flags_text_speaks_of_no_other_command(command):
    texts = " ".join(option.helps[command] for option in options_of(command).values())
    assert set(re.findall(r"\b(tx|rx|demo|sweep)\b", texts)) <= {command}
