"""Text files as editors and spreadsheets save them."""

import codecs
import os
import re

MAX_BYTES = 2**20
# Minus signs and dashes from word processors; invisible marks from web pages.
TYPOGRAPHY = str.maketrans("\u2212\u2010\u2011\u2013", "----", "\u200b\u200e\u200f\ufeff")

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: str | os.PathLike[str]) -> str:
    """Read a UTF-8, UTF-16 or UTF-32 file. The result has no byte-order mark, and its lines end in a line feed."""
    try:
        return decode_text(read_small_file(path))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_small_file(path: str | os.PathLike[str]) -> bytes:
    """Read a whole file, or stop early if it is larger than anything that a person would write."""
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_BYTES // 2**20} MiB")
    return data


def decode_text(data: bytes) -> str:
    """Do for bytes what `read_text` does for a file."""
    check_is_text(data)
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _tidy(data[: error.start].decode(encoding)).count("\n") + 1
        raise ValueError(
            f"line {line}: byte {data[error.start]:#04x} is not valid {encoding.upper()}; save the file as UTF-8"
        ) from None
    return _tidy(text)


def check_is_text(data: bytes) -> None:
    if _CONTROL_CHARACTER.search(data.decode(encoding_of(data), "replace").rstrip(_DOS_END_OF_FILE)):
        raise ValueError("the file is binary, not text; save it as plain text in UTF-8")


def encoding_of(data: bytes) -> str:
    for encoding in _WIDE_ENCODINGS:
        if data.startswith(codecs.encode(_BYTE_ORDER_MARK, encoding)):
            return encoding
    if b"\0" in data:
        # Without a mark, only the right wide encoding turns the start of the file mostly into ASCII.
        for encoding in _WIDE_ENCODINGS:
            start = data[:1024].decode(encoding, "replace")
            if 2 * sum("\t" <= character <= "~" for character in start) > len(start):
                return encoding
    return "utf-8"


def _tidy(text: str) -> str:
    text = text.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")
