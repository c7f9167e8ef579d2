"""The profile: settings in layers, of which each command sees its own."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from kalep.profile.layers import TABLES, Layer, layers_of_file, layers_of_keys, parse
from kalep.profile.options import ALTERNATIVES, OPTIONS, Options, flag_for
from kalep_signal.waveforms import STANDARDS


class Profile(Options):
    """A link, in the keys and values of a profile file. Each key is also an attribute.

    The tables `transmitter`, `emulator` and `receiver` are dicts, and None takes a key back to its default.

    >>> profile = Profile(modulation="qpsk", symbol_rate="9.6k", receiver={"algorithm": "beam"})
    >>> profile.symbol_rate, profile.replace(modulation="qam16").modulation
    (9600.0, 'qam16')
    """

    _layers: tuple[Layer, ...]

    def __init__(self, **keys: Any) -> None:
        self._set(layers_of_keys(keys))

    @classmethod
    def load(cls, path: str | os.PathLike[str], **keys: Any) -> Self:
        """The profile in a TOML file. `keys` override it, as flags do."""
        return cls._of(layers_of_file(Path(path))).replace(**keys)

    def replace(self, **keys: Any) -> Self:
        """A copy in which these keys override all others."""
        return self._of([*self._layers, *layers_of_keys(keys)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self._by_command() == other._by_command()

    def __hash__(self) -> int:
        return hash(self._by_command())

    def _by_command(self) -> tuple[Options, ...]:
        return tuple(Options(**given(self, command)) for command in TABLES.values())

    def __repr__(self) -> str:
        return f"Profile({', '.join(f'{key}={value!r:.60}' for key, value in given(self).items())})"

    @classmethod
    def _of(cls, layers: Iterable[Layer]) -> Self:
        profile = cls.__new__(cls)
        profile._set(layers)
        return profile

    def _set(self, layers: Iterable[Layer]) -> None:
        object.__setattr__(self, "_layers", tuple(layers))
        keys = given(self)
        implied = STANDARDS[keys["waveform"]].settings if "waveform" in keys else {}
        Options.__init__(self, **{**implied, **keys})


def given(profile: Profile, *tables: str) -> dict[str, Any]:
    """The keys that the user set, at the top level or in the tables of these commands."""
    merged: dict[str, Any] = {}
    for table, keys in profile._layers:
        if table is None or table in tables:
            stated = {key for key, value in keys.items() if value is not None}
            outdated = {key for pair in ALTERNATIVES if stated & set(pair) for key in pair}
            merged = {key: value for key, value in merged.items() if key not in outdated} | keys
    return {key: value for key, value in merged.items() if value is not None}


def for_command(profile: Profile, command: str) -> Profile:
    """The settings of one command: its own table over the top level, without the keys that are not its own."""
    if not isinstance(profile, Profile):
        raise ValueError(f"profile must be a kalep.Profile, not {type(profile).__name__}")
    own = {key: value for key, value in given(profile, command).items() if command in OPTIONS[key].helps}
    return Profile._of([Layer(None, own)])


def with_blind_as_switch(profile: Profile) -> Profile:
    """For a whole link, whose `channel` is the emulator's: wherever that says blind, the key `blind` does instead."""

    def switched(layer: Layer) -> list[Layer]:
        if layer.keys.get("channel") != "blind":
            return [layer]
        rest = {key: value for key, value in layer.keys.items() if key != "channel"}
        return [Layer(None, {"blind": True}), Layer(layer.table, rest)]

    return Profile._of(each for layer in profile._layers for each in switched(layer))


def of_flags(path: str | None, flags: Mapping[str, Any]) -> Profile:
    """Flags over a file. Errors name the flag."""
    return Profile._of([*(layers_of_file(Path(path)) if path else ()), Layer(None, parse(flags, flag_for))])


def load(command: str, path: str | None = None, flags: Mapping[str, Any] | None = None) -> Profile:
    return for_command(of_flags(path, flags or {}), command)
