"""From a TOML file, flags or keyword arguments to layers of checked settings."""

import difflib
import logging
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from kalep.profile.options import ALTERNATIVES, OPTIONS, options_of
from kalep_io.text import read_text
from kalep_signal.keying import MODULATION_NAMES

log = logging.getLogger(__name__)

VERSIONS = (1, 2)
TABLES = {"receiver": "rx", "transmitter": "tx", "emulator": "channel", "sweep": "sweep"}

_MAY_BE_FILES = ("taps", "denominator", "preamble", "probe", "layout", "modulation", "rotation_deg")
# tomllib needs memory that grows with the square of a dotted key's depth.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")


class Layer(NamedTuple):
    table: str | None  # the command that it is for, or None for all
    keys: dict[str, Any]


def parse(given: Mapping[str, Any], describe: Callable[[str], str]) -> dict[str, Any]:
    parsed = {}
    for key, value in given.items():
        try:
            parsed[key] = None if value is None else OPTIONS[key].parse(value)
        except ValueError as error:
            raise ValueError(f"{describe(key)}{' ' if str(error).startswith('must') else ': '}{error}") from None
    for first, second in ALTERNATIVES:
        if parsed.get(first) is not None and parsed.get(second) is not None:
            raise ValueError(f"{describe(first)} and {describe(second)} say the same thing; give only one")
    return parsed


def layers_of_keys(document: Mapping[str, Any], folder: Path = Path()) -> list[Layer]:
    """The top level, then the tables. Files that they name are looked for in `folder` first."""
    _version_of(document)  # first, because a later version has keys that this one does not know
    top = _known_keys(document, [*OPTIONS, *TABLES, "version"])
    top.pop("version", None)
    tables = {command: top.pop(name, {}) for name, command in TABLES.items()}

    def layer(command: str | None, table: Any) -> Layer:
        if not isinstance(table, Mapping):
            raise ValueError(f"{', '.join(TABLES)} are tables, written as in [receiver]")
        keys = _known_keys(table, options_of(command) if command else OPTIONS)
        return Layer(command, parse({key: _inside(folder, key, value) for key, value in keys.items()}, str))

    return [layer(None, top), *(layer(command, table) for command, table in tables.items() if table != {})]


def layers_of_file(path: Path) -> list[Layer]:
    document = _read_toml(path)
    try:
        top, *tables = layers_of_keys(document, path.parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if _version_of(document) == 1 and "carrier_hz" in top.keys and "waveform" not in top.keys:
        log.info("%s: in a version 1 profile only the receiver takes carrier_hz; with version = 2 all do", path)
        tables.insert(0, Layer("rx", {"carrier_hz": top.keys.pop("carrier_hz")}))
    return [top, *tables]


def _version_of(document: Mapping[str, Any]) -> int:
    stated = next((value for key, value in document.items() if key.lower() == "version"), 1)
    for version in VERSIONS:
        if stated in (version, str(version)):
            return version
    raise ValueError(f"the profile's version is unknown; this kalep reads versions 1 to {VERSIONS[-1]}")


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


def _known_keys(table: Mapping[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """The table with its keys as they are declared: in lower case, with underscores."""
    known, result = list(known), {}
    for written, value in table.items():
        key = str(written).lower().replace("-", "_")
        if key in result:
            raise ValueError(f"{key} is given twice")
        if key not in known:
            if key in OPTIONS:
                raise ValueError(f"{key} does not belong in this table; move it above the first one")
            nearest = difflib.get_close_matches(key[:40], known, n=1, cutoff=0)[0]
            raise ValueError(f"unknown key {written!r:.60}; did you mean {nearest}?")
        result[key] = value
    return result


def _inside(folder: Path, key: str, value: Any) -> Any:
    """A profile names a tap file relative to itself."""
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    names_file = (
        key in _MAY_BE_FILES
        and isinstance(value, str)
        and value not in MODULATION_NAMES
        and os.path.isfile(folder / value)
    )
    return str(folder / value) if names_file and folder != Path() else value
