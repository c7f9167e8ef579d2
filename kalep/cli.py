"""The `kalep` command. Its flags come from the profile's declarations."""

import importlib
import logging
import signal
import sys
from typing import Any

import click

from kalep.commands import Invocation
from kalep.profile import Option, Profile, load, options_of
from kalep.profile.loading import flag_for
from kalep.running import explain

_COMMANDS = {
    "demo": "Run a transmitter, a channel and a receiver, and show the BER.",
    "tx": "Send a PRBS. The default output is tcp://127.0.0.1:5555.",
    "channel": "Add multipath, impairments and noise. By default from tcp://127.0.0.1:5555 to port 5556.",
    "rx": "Equalize, decode and count errors. The default input is tcp://127.0.0.1:5556.",
    "monitor": "Serve a live page and metrics for receivers. The default input is tcp://127.0.0.1:5557.",
    "sweep": "Measure BER against SNR for several algorithms.",
}


def _flag(key: str, option: Option) -> click.Option:
    name, default = flag_for(key), getattr(Profile, key)
    if isinstance(default, bool):
        return click.Option([f"{name}/--no-{name[2:]}", key], default=None, help=option.help)
    suffix = f" Default: {default}." if default is not None else ""
    return click.Option([name, key], metavar=option.metavar, help=option.help + suffix)


def _command(name: str, summary: str) -> click.Command:
    def run(profile: str | None, **given: Any) -> None:
        logging.basicConfig(format=f"kalep {name}: %(message)s")
        for package in "kalep", "kalep_io", "kalep_receiver":
            logging.getLogger(package).setLevel(logging.INFO)
        flags = {key: value for key, value in given.items() if value is not None}
        try:
            invocation = Invocation(load(name, profile, flags), profile, flags)
            sys.exit(importlib.import_module(f"kalep.commands.{name}").main(invocation))
        except (ValueError, OSError) as error:
            logging.getLogger(__name__).error("%s", explain(error))
            sys.exit(1)

    profile_flag = click.Option(["--profile"], metavar="FILE", help="A TOML file of settings; flags override it.")
    flags: list[click.Parameter] = [_flag(key, option) for key, option in options_of(name).items()]
    return click.Command(
        name, callback=run, params=[profile_flag, *flags], help=summary, short_help=summary.split(".")[0]
    )


@click.group(commands=[_command(*entry) for entry in _COMMANDS.items()])
@click.version_option(package_name="kalep")
def _group() -> None:
    """A streaming Kalman-EP receiver for software-defined radio."""


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _group(prog_name="kalep", help_option_names=["-h", "--help"], max_content_width=120)
