"""From a TOML file and flags to a checked profile."""

import dataclasses
import difflib
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from kalep.profile.options import ALTERNATIVES, Option, Profile
from kalep_io.text import read_text

VERSION = 1
TABLES = {"transmitter": "tx", "emulator": "channel", "receiver": "rx", "sweep": "sweep"}

_OPTIONS: dict[str, Option] = {field.name: field.metadata["option"] for field in dataclasses.fields(Profile)}
_MAY_BE_FILES = ("taps", "denominator", "preamble", "probe")
# tomllib needs memory that grows with the square of a dotted key's depth.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")


def options_of(command: str) -> dict[str, Option]:
    return {key: option for key, option in _OPTIONS.items() if command in option.commands}


def flag_for(key: str) -> str:
    return "--" + key.replace("_", "-")


def load(command: str, path: str | None = None, flags: Mapping[str, Any] | None = None) -> Profile:
    """The settings of one command: its flags, over its own table in the file, over the file's top level."""
    return Profile(**settings(command, path, flags))


def settings(command: str, path: str | None = None, flags: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Like `load`, but only what the user gave."""
    layers = _layers_of_file(command, Path(path)) if path else []
    merged: dict[str, Any] = {}
    for layer in [*layers, _parse(flags or {}, flag_for)]:
        outdated = {key for pair in ALTERNATIVES if layer.keys() & pair for key in pair}
        merged = {key: value for key, value in merged.items() if key not in outdated} | layer
    return {key: value for key, value in merged.items() if command in _OPTIONS[key].commands}


def _parse(given: Mapping[str, Any], describe: Callable[[str], str]) -> dict[str, Any]:
    parsed = {}
    for key, value in given.items():
        try:
            parsed[key] = _OPTIONS[key].parse(value)
        except ValueError as error:
            raise ValueError(f"{describe(key)}{' ' if str(error).startswith('must') else ': '}{error}") from None
    for first, second in ALTERNATIVES:
        if first in parsed and second in parsed:
            raise ValueError(f"{describe(first)} and {describe(second)} say the same thing; give only one")
    return parsed


def _layers_of_file(command: str, path: Path) -> list[dict[str, Any]]:
    document = _read_toml(path)
    # First, because a later version has keys that this one does not know.
    if any(key.lower() == "version" and value not in (VERSION, str(VERSION)) for key, value in document.items()):
        raise ValueError(f"{path}: the profile's version is unknown; this kalep reads version {VERSION}")
    top = _known_keys(document, [*_OPTIONS, *TABLES, "version"], path)
    top.pop("version", None)
    tables = {owner: top.pop(name, {}) for name, owner in TABLES.items()}

    def parse(table: Any, keys: Iterable[str]) -> dict[str, Any]:
        if not isinstance(table, dict):
            raise ValueError(f"{path}: {', '.join(TABLES)} are tables, written as in [receiver]")
        given = {key: _beside(path, key, value) for key, value in _known_keys(table, keys, path).items()}
        return _parse(given, lambda key: f"{path}: {key}")

    own = {owner: parse(table, options_of(owner)) for owner, table in tables.items()}
    return [parse(top, _OPTIONS), own.get(command, {})]


def _read_toml(path: Path) -> dict[str, Any]:
    content = read_text(str(path))
    try:
        if _DEEP_KEY.search(content):
            raise RecursionError
        return tomllib.loads(content)
    except RecursionError:
        raise ValueError(f"{path}: nested too deeply for a profile") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f": {content.split(chr(10))[int(place[1]) - 1].strip()!r:.80}" if place else ""
        hint = 'write key = value, text in "quotes", and comments after #'
        raise ValueError(f"{path} is not TOML: {error}{line}; {hint}") from None


def _known_keys(table: dict[str, Any], known: Iterable[str], path: Path) -> dict[str, Any]:
    """The table with its keys as they are declared: in lower case, with underscores."""
    known, result = list(known), {}
    for written, value in table.items():
        key = written.lower().replace("-", "_")
        if key in result:
            raise ValueError(f"{path}: {key} is given twice")
        if key not in known:
            if key in _OPTIONS:
                raise ValueError(f"{path}: {key} does not belong in this table; move it above the first one")
            nearest = difflib.get_close_matches(key[:40], known, n=1, cutoff=0)[0]
            raise ValueError(f"{path}: unknown key {written!r:.60}; did you mean {nearest}?")
        result[key] = value
    return result


def _beside(profile: Path, key: str, value: Any) -> Any:
    """A profile names a tap file relative to itself."""
    names_file = key in _MAY_BE_FILES and isinstance(value, str) and os.path.isfile(profile.parent / value)
    return str(profile.parent / value) if names_file else value
