"""`kalep demo`: runs the link as three processes on free loopback ports, with a monitor beside them."""

import contextlib
import json
import os
import socket
from typing import Any

from kalep import link, running
from kalep.commands import FAILED_MAX_BER, INCOMPLETE_PAYLOAD, Invocation
from kalep.display import Display, waiting
from kalep.path import channel_of
from kalep.pattern import own_pattern_of
from kalep.profile import flag_for, load, options_of
from kalep.profile.presets import IMPAIRED_LINK, unless_given
from kalep.profile.profile import given
from kalep.report import Reporter
from kalep.supervisor import Supervisor
from kalep_io.streams.faults import Faults
from kalep_io.streams.sink import protect_input

_COMPARED = "lmmse,ep,beam"
_TAIL_SYMBOLS = 1024  # sent beyond those counted, whose echoes would otherwise be cut off
_INPUT_FOR = {"push": "pull", "pub": "sub", "rep": "req"}


def main(invocation: Invocation) -> int:
    demo = _Demo(invocation)
    running.run(demo.run, demo.conclude, demo.stop, grace_s=1.6)


class _Demo:
    def __init__(self, invocation: Invocation) -> None:
        self._path, self._flags = invocation.profile_path, _with_defaults(invocation)
        self._profile = load("demo", self._path, self._flags)
        channel_of(self._profile)  # a mistake is named once here, rather than by each process
        own_pattern_of(self._profile)
        self._waveform = link.waveform_of(link.as_received(self._profile))
        self.stop, self._display = running.Stop(), Display(self._profile)
        self._status = Reporter(self._profile.name, Faults()).status()
        self._exit_status = 0 if self._profile.max_ber is None and self._profile.max_evm is None else FAILED_MAX_BER

    def run(self) -> None:
        commands = self._commands()
        with Supervisor() as supervisor, contextlib.ExitStack() as wait:
            # The others wait until the receiver is ready, which its first line shows.
            supervisor.start("rx", commands.pop("rx"))
            wait.enter_context(waiting("starting the receiver"))
            for line in supervisor.lines_of("rx", self.stop.is_due):
                wait.close()
                self._status = json.loads(line)
                if not self._status["final"]:
                    self._display.show(self._status)
                    while commands and not self.stop.is_due():
                        supervisor.start(*commands.popitem())
            if supervisor.status_of("rx") in (0, FAILED_MAX_BER, INCOMPLETE_PAYLOAD):
                self._exit_status = supervisor.status_of("rx")
            elif not self.stop.signalled:
                raise ValueError(supervisor.describe_end("rx"))

    def conclude(self, failed: bool) -> int:
        if self._status["bits"] or not failed:
            self._display.show(self._status | {"final": True})
        self._display.close()
        return self._exit_status

    def _commands(self) -> dict[str, list[str]]:
        profile, frame = self._profile, self._waveform.frame
        sent, heard, telemetry, page = (f"127.0.0.1:{port}" for port in _free_ports(4))
        sockets = {"input_socket": _INPUT_FOR[profile.output_socket], "output_socket": profile.output_socket}
        wiring = sockets | {
            "input_format": "kalep",
            "output_format": "kalep",
            "bind_input": False,
            "connect_output": False,
        }
        # Only the receiver keeps time. The demo ends the others when it is done.
        endless = wiring | {"seconds": 1e9}
        symbols = profile.symbols and profile.symbols + _TAIL_SYMBOLS + (frame.data_symbols if frame else 0)
        told = {
            "channel": "blind" if profile.blind else "estimate",
            "taps": None,
            "denominator": None,
            "snr_db": None,
            "ebn0_db": None,
        }
        own: dict[str, dict[str, Any]] = {
            "tx": endless | {"output": f"tcp://{sent}", "symbols": symbols, "gain_db": 0},
            "channel": endless | {"input": f"tcp://{sent}", "output": f"tcp://{heard}"},
            "rx": wiring | {"input": f"tcp://{heard}", "json": True} | (told if frame or profile.blind else {}),
        }
        if profile.monitor:
            own["rx"]["telemetry"] = f"tcp://{telemetry}"
            own["monitor"] = {"input": f"tcp://{telemetry}", "listen": profile.listen or page, "seconds": 1e9}
        return {command: self._arguments(command, self._flags | flags) for command, flags in own.items()}

    def _arguments(self, command: str, flags: dict[str, Any]) -> list[str]:
        arguments = [f"--profile={self._path}"] if self._path else []
        for key, value in flags.items():
            if key in options_of(command) and value is not None:
                switch = flag_for(key if value else f"no_{key}")
                arguments.append(switch if isinstance(value, bool) else f"{flag_for(key)}={value}")
        return arguments


def _with_defaults(invocation: Invocation) -> dict[str, Any]:
    """The flags, and the demo's own choices wherever the user made none."""
    profile, stated = invocation.profile, given(invocation.whole, "tx", "channel", "rx")
    for key in "llr_out", "frames_out", "payload_out", "payload":
        if getattr(profile, key) == "-":
            raise ValueError(f"the demo keeps its standard input and output to itself; give {flag_for(key)} a file")
    if profile.payload and profile.payload_out:
        protect_input(profile.payload, profile.payload_out)
    elif profile.payload_out:
        raise ValueError("--payload-out needs a --payload to send")
    defaults: dict[str, Any] = {} if "algorithm" in stated else {"compare": _COMPARED}
    if profile.payload:
        defaults = {"payload_out": os.devnull}
    flags = dict(invocation.flags)
    if flags.get("channel") == "blind":  # which the emulator would not know
        del flags["channel"]
        flags["blind"] = True
    return unless_given(defaults | (IMPAIRED_LINK if profile.estimate else {}), stated) | flags


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]
