"""How an option is declared."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Option:
    parse: Callable[[Any], Any]
    metavar: str
    helps: Mapping[str, str]  # for each command that has the option


def option(default: Any, parse: Callable[[Any], Any], metavar: str, commands: str, help: str, **own_help: str) -> Any:
    """`help` serves `commands`. A command for which the option means something else is named with its own text."""
    return field(
        default=default, metadata={"option": Option(parse, metavar, dict.fromkeys(commands.split(), help) | own_help)}
    )
