"""The `kalep` command. Its flags come from the profile's declarations."""

import importlib
import logging
import signal
import sys
from pathlib import Path
from typing import Any

import click

from kalep.commands import Invocation
from kalep.profile import Profile, flag_for, options_of
from kalep.profile.declaring import Option
from kalep.profile.options import OPTIONS, TOPICS
from kalep.profile.profile import for_command, of_flags
from kalep.running import explain

# Each command's summary, and its examples.
_COMMANDS = {
    "demo": (
        "Run a transmitter, a channel and a receiver, and show the BER.",
        "kalep demo --modulation qpsk --code k7 --snr-db 10",
        "kalep demo --estimate --payload photo.jpg --payload-out copy.jpg --code k7",
    ),
    "tx": (
        "Send a PRBS or a file. The default output is tcp://127.0.0.1:5555.",
        "kalep tx --modulation qpsk --preamble 256 --symbol-rate 1.024M --sample-rate 2.048M",
        "kalep tx --payload note.txt --preamble 256 --symbol-rate 2400 --sample-rate 48k --carrier-hz 1800"
        " --output a.wav",
    ),
    "channel": (
        "Add multipath, impairments and noise. By default from tcp://127.0.0.1:5555 to port 5556.",
        "kalep channel --input sent.cf32 --output faded.cf32 --taps 1,0,0.7j --fading rayleigh --snr-db 20",
    ),
    "rx": (
        "Equalize, decode and count errors. The default input is tcp://127.0.0.1:5556.",
        "kalep rx --channel proakis-c --snr-db 16 --algorithm beam",
        "kalep rx --input a.wav --preamble 256 --symbol-rate 2400 --carrier-hz 1800 --payload-out note.txt",
    ),
    "inspect": (
        "Measure a recording, and print the command that may receive it.",
        "kalep inspect capture.wav --plot capture.png",
        "kalep inspect capture.cu8 --sample-rate 2.048M --json",
    ),
    "monitor": (
        "Serve a live page and metrics for receivers. The default input is tcp://127.0.0.1:5557.",
        "kalep monitor --input tcp://127.0.0.1:5557 --listen 127.0.0.1:8080",
    ),
    "sweep": (
        "Measure BER against SNR for several algorithms.",
        "kalep sweep --channel proakis-c --snr-db 10:18:2 --algorithm lmmse,ep,beam --output ber.csv --plot ber.png",
    ),
}


class _Command(click.Command):
    """Its help lists the flags by topic, and ends with examples."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {flag.name: record for flag in self.get_params(ctx) if (record := flag.get_help_record(ctx))}
        for heading, keys in {"Options": [key for key in records if key not in OPTIONS], **TOPICS}.items():
            if shown := [records[key] for key in keys if key in records]:
                with formatter.section(heading):
                    formatter.write_dl(shown)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for example in _COMMANDS[str(self.name)][1:]:
                formatter.write(f"  {example}\n")


def _flag(command: str, key: str, option: Option) -> click.Option:
    name, default, text = flag_for(key), getattr(Profile, key), option.helps[command]
    if isinstance(default, bool):
        return click.Option([f"{name}/--no-{name[2:]}", key], default=None, help=text)
    suffix = f" Default: {default}." if default is not None else ""
    return click.Option([name, key], metavar=option.metavar, help=text + suffix, hidden=not text)


def _command(name: str, summary: str) -> click.Command:
    def run(profile: str | None, file: str | None = None, **given: Any) -> None:
        logging.basicConfig(format=f"kalep {name}: %(message)s")
        for package in "kalep", "kalep_io", "kalep_receiver", "kalep_transmitter":
            logging.getLogger(package).setLevel(logging.INFO)
        flags = {key: value for key, value in given.items() if value is not None}
        try:
            if file is not None and flags.setdefault("input", file) != file:
                raise ValueError("FILE and --input say the same thing; give only one")
            whole = of_flags(profile, flags)
            invocation = Invocation(for_command(whole, name), whole, profile, flags)
            sys.exit(importlib.import_module(f"kalep.commands.{name}").main(invocation))
        except (ValueError, OSError) as error:
            logging.getLogger(__name__).error("%s", explain(error))
            sys.exit(1)

    profile_flag = click.Option(["--profile"], metavar="FILE", help="A TOML file of settings; flags override it.")
    flags: list[click.Parameter] = [_flag(name, key, option) for key, option in options_of(name).items()]
    if name == "inspect":
        flags.append(click.Argument(["file"], required=False))
    return _Command(name, callback=run, params=[profile_flag, *flags], help=summary, short_help=summary.split(".")[0])


@click.group(commands=[_command(name, texts[0]) for name, texts in _COMMANDS.items()])
@click.version_option(package_name="kalep")
def _group() -> None:
    """A streaming Kalman-EP receiver for software-defined radio."""


@_group.command("install-blocks", short_help="Add kalep's blocks to GNU Radio Companion's palette")
@click.option("--folder", type=click.Path(path_type=Path), help="Default: where Companion keeps a user's own blocks.")
def _install_blocks(folder: Path | None) -> None:
    """Add kalep's equalizer and receiver to GNU Radio Companion's palette. Repeat it after moving or upgrading kalep.

    Example: kalep install-blocks
    """
    from kalep.gnuradio.installation import default_folders, install

    for each in [folder] if folder else default_folders():
        try:
            install(each)
        except OSError as error:
            raise click.ClickException(explain(error)) from None
        click.echo(f"installed in {each}; restart Companion, and look under kalep")


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _group(prog_name="kalep", help_option_names=["-h", "--help"], max_content_width=120)
