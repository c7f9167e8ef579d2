"""Parsers for an option's value, which is a flag's text or a TOML value. Each error says what would be valid."""

import logging
import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np

from kalep_io.taps import parse_taps
from kalep_io.text import read_text
from kalep_signal.code import NAMED_CODES, CcsdsEncoder, Encoder
from kalep_signal.framing import MAX_FRAME_SYMBOLS, MAX_KNOWN_SYMBOLS, generated_symbols
from kalep_signal.interleaving import PUNCTURES, Interleaver
from kalep_signal.keying import MODULATION_NAMES
from kalep_signal.modulation import Modulation

log = logging.getLogger(__name__)

Value = TypeVar("Value")

_MAX_POINTS = 1000
_EXPONENTS = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_LISTS = (list, tuple, range, np.ndarray)


def _refuse(valid: str, value: Any) -> ValueError:
    return ValueError(f"must be {valid}, not {value!r:.60}")


def _as_float(value: Any) -> float:
    try:
        return math.nan if isinstance(value, (bool, *_LISTS)) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def number(low: float, high: float) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        if not low <= _as_float(value) <= high:
            raise _refuse(f"a number from {low:g} to {high:g}", value)
        return float(value)

    return parse


def hertz(low: float, high: float) -> Callable[[Any], float]:
    """
    >>> hertz(0, 1e9)("2.048M"), hertz(0, 1e9)("48 kHz")
    (2048000.0, 48000.0)
    """

    def parse(value: Any) -> float:
        scaled = re.fullmatch(r"\s*([-+\d.]+) ?([kKMG]?)(Hz)?\s*", value) if isinstance(value, str) else None
        parsed = _as_float(f"{scaled[1]}e{_EXPONENTS[scaled[2]]}" if scaled else value)
        if not low <= parsed <= high:
            raise _refuse(f"a number from {low:g} to {high:g}, which may end in k, M or G", value)
        return parsed

    return parse


def integer(low: int, high: int = 2**53) -> Callable[[Any], int]:
    """Also takes 1e6."""

    def parse(value: Any) -> int:
        if not (low <= (parsed := _as_float(value)) <= high and parsed.is_integer()):
            raise _refuse(f"a whole number from {low} to {high if high < 2**53 else '2^53'}", value)
        return int(parsed)

    return parse


def choice(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if (name := str(value).strip().lower()) not in choices:
            raise _refuse(f"one of {', '.join(choices)}", value)
        return name

    return parse


def one_of(choices: Collection[int]) -> Callable[[Any], int]:
    return lambda value: int(choice(*map(str, choices))(value))


def switch(value: Any) -> bool:
    return choice("true", "false")(value) == "true"


def text(value: Any) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise _refuse("some text", value)
    return value


def several(parse: Callable[[Any], Value]) -> Callable[[Any], tuple[Value, ...]]:
    """One value, a TOML array, or values with commas between them."""

    def parse_all(value: Any) -> tuple[Value, ...]:
        items = value.split(",") if isinstance(value, str) else value if isinstance(value, _LISTS) else [value]
        if not 1 <= len(items) <= _MAX_POINTS:
            raise _refuse(f"1 to {_MAX_POINTS} values", value)
        return tuple(map(parse, items))

    return parse_all


def decibels(value: Any) -> tuple[float, ...]:
    """Levels and ranges, FIRST:LAST or FIRST:LAST:STEP, which include their end.

    >>> decibels("10:11:0.5,14")
    (10.0, 10.5, 11.0, 14.0)
    """

    def expand(item: Any) -> list[float]:
        parts = item.split(":", 2) if isinstance(item, str) else [item]
        first, *rest = map(number(-100, 300), parts)
        last, step = (*rest, 1.0)[:2] if rest else (first, 1.0)
        if step <= 0 or not 0 <= (last - first) / step < _MAX_POINTS:
            raise _refuse(f"a rising range FIRST:LAST:STEP of at most {_MAX_POINTS} points", item)
        return [round(first + step * i, 9) for i in range(int((last - first) / step + 1e-9) + 1)]

    return tuple(dict.fromkeys(level for levels in several(expand)(value) for level in levels))


def coefficients(value: Any) -> tuple[complex, ...]:
    return parse_taps(value if isinstance(value, str) else list(value) if isinstance(value, _LISTS) else [value])


def modulation(value: Any) -> str | tuple[complex, ...]:
    """A name, or points: in the order of their labels, or in a table by label. They get unit mean energy."""
    if isinstance(value, Mapping):
        points: Any = dict(zip(value, coefficients(list(value.values())), strict=True))
    elif isinstance(value, _LISTS) or (
        isinstance(value, str)
        and (re.search(r"[,.\s]", value.strip()) or (value not in MODULATION_NAMES and os.path.isfile(value)))
    ):
        points = coefficients(value)
    else:
        return choice(*MODULATION_NAMES)(value)
    try:
        return tuple(Modulation.listed(points).normalized().points.tolist())
    except ValueError as error:
        raise ValueError(str(error).removeprefix("modulation ")) from None


def angles(value: Any) -> tuple[float, ...]:
    values = coefficients(value)
    if any(each.imag for each in values):
        raise _refuse("angles in degrees", value)
    return tuple(each.real for each in values)


def code(value: Any) -> Encoder | None:
    """A name, or octal polynomials. TOML's own 0o171 arrives as 121, so in a profile they are text."""
    if isinstance(value, Encoder):
        return value if isinstance(value, CcsdsEncoder) else Encoder(value.polynomials)
    name = value.strip().lower() if isinstance(value, str) else ""
    if name == "none":
        return None
    if name in NAMED_CODES:
        return CcsdsEncoder() if name == "ccsds" else Encoder.named(name)
    parts = re.split(r"[,\s]+", name)
    if not all(re.fullmatch(r"-?(0o)?[0-7]{1,3}", part) for part in parts):
        raise _refuse('none, k7, ccsds, or octal polynomials up to 777 as text, like "171,133"', value)
    return Encoder([int(part, 8) for part in parts])


def known_symbols(value: Any) -> tuple[complex, ...]:
    """A count of generated symbols; or signs, bits or a list of numbers, or a file of those. Bit 0 is +1.

    >>> known_symbols("+--+") == known_symbols("0,1,1,0") == known_symbols("0b0110") == known_symbols("0x6")
    True
    """
    if _is_count(value):
        return generated_symbols(_symbol_count(value))
    symbols = _spelled_symbols(_text_or_content(value)) or coefficients(value)
    if 0 in symbols and set(symbols) <= {0, 1}:
        symbols = tuple(-1.0 if bit else 1.0 for bit in symbols)
    if not 1 <= len(symbols) <= MAX_KNOWN_SYMBOLS or not 0.1 <= max(map(abs, symbols)) <= 10:
        raise _refuse(f"1 to {MAX_KNOWN_SYMBOLS} symbols of about unit size", value)
    return symbols


def _is_count(value: Any) -> bool:
    """Any single number, but for typed bits that are neither a valid count nor a round one, such as 10000."""
    count = _as_float(value)
    may_be_bits = isinstance(value, str) and re.fullmatch(r"(?!10{0,6}$)[01][01_]+", value.strip())
    return 1 <= count <= MAX_KNOWN_SYMBOLS or not (math.isnan(count) or may_be_bits)


def _symbol_count(value: Any) -> int:
    try:
        count = integer(1, MAX_KNOWN_SYMBOLS)(value)
    except ValueError:
        raise _refuse(
            f'a count from 1 to {MAX_KNOWN_SYMBOLS}, or bits as text, like "0b0110" or "0x1ACF"', value
        ) from None
    if re.fullmatch(r"0[01]+", digits := str(value).strip()):
        log.warning("%s is taken as a count of %d known symbols; for bits, write 0b%s", digits, count, digits)
    return count


def _text_or_content(value: Any) -> str:
    """What was typed, or what the text file of that name holds apart from comments."""
    if not isinstance(value, str):
        return ""
    if _spelled_symbols(value) or not os.path.isfile(path := os.path.expanduser(value)):
        return value
    try:
        return re.sub(r"(?m)^%.*|(?<!\S)#(?!\S{1,20}[!?]).*", "", read_text(path))
    except ValueError:  # It may be a .npy file. If not, the reader of lists says what is wrong.
        return ""


def _spelled_symbols(text: str) -> tuple[complex, ...]:
    """The symbols of a string of signs, of bits, or of hexadecimal digits with the highest bit first. Else none."""
    text = text.strip().lower().replace("\u2212", "-")
    if re.fullmatch(r"[-+\s]+", text):
        bits = text.replace("+", "0").replace("-", "1")
    elif re.fullmatch(r"0x[0-9a-f]++(?:[\s,]++0x[0-9a-f]++|[\s_]++[0-9a-f]++)*+", text):
        # Among bytes, 0xA may have lost the zero of 0x0A.
        words = re.findall(r"[0-9a-f]+", text.replace("0x", ""))
        if len(set(map(len, words))) > 1:
            raise _refuse("hexadecimal groups of one length, like 0x0A,0xCF", text)
        bits = "".join(f"{int(digit, 16):04b}" for digit in "".join(words))
    elif re.fullmatch(r"(?:0b[01]|[01]{2})[01\s_]*", text):
        bits = text.removeprefix("0b")
    else:
        return ()
    return tuple(1.0 if bit == "0" else -1.0 for bit in bits if bit in "01")


def layout(value: Any) -> tuple[complex, ...]:
    """
    >>> layout("+ 2*. -")
    (1.0, 0.0, 0.0, -1.0)
    """
    words = [re.fullmatch(r"(?:([0-9]{1,6})\*)?([-+.]+)", word) for word in str(value).split()]
    runs = [(int(word[1] or 1), word[2]) for word in words if word]
    if not isinstance(value, str) or len(runs) < len(words):
        symbols = coefficients(value)
    elif sum(count * len(marks) for count, marks in runs) <= MAX_FRAME_SYMBOLS:
        symbols = tuple({"+": 1.0, "-": -1.0, ".": 0.0}[mark] for count, marks in runs for mark in count * marks)
    else:
        symbols = ()
    if len(symbols) > MAX_FRAME_SYMBOLS or 0 not in symbols or max(map(abs, symbols)) > 10:
        raise _refuse(f"up to {MAX_FRAME_SYMBOLS} symbols, some of them data and the others of about unit size", value)
    return symbols


def scrambler(value: Any) -> str:
    digits = "".join(value.split()) if isinstance(value, str) else ""
    if not re.fullmatch(r"[0-7]+|[-+]+", digits):
        raise _refuse('digits from 0 to 7 or signs, as text, like "0243" or "+--+"', value)
    return digits.replace("+", "0").replace("-", "4")


def puncture(value: Any) -> str:
    pattern = re.sub(r"[\s,]", "", value) if isinstance(value, str) else ""
    if pattern not in PUNCTURES and not (re.fullmatch(r"[01]{1,256}", pattern) and "1" in pattern):
        raise _refuse(f'{", ".join(PUNCTURES)}, or a pattern as text, like "1110"', value)
    # Tables give a row for each polynomial, as in 101,110, which is not the order of the coded bits.
    groups = re.findall(r"[01]+", value)
    if pattern not in PUNCTURES and (1 < len(groups) < len(pattern) or "\n" in value.strip()):
        raise _refuse('one run of digits in the order of the coded bits, like "110110" for the rows 101 and 110', value)
    return pattern


def interleaver(value: Any) -> str:
    return str(Interleaver.parse(str(value)))
