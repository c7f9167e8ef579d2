"""The formats, and how to tell which one a file has."""

import os

from kalep_io.recordings.raw import CODINGS

RAW_FORMATS = tuple(CODINGS)
FORMATS = (*RAW_FORMATS, "wav", "npy", "sigmf")

SIGMF_META = ".sigmf-meta"
SIGMF_DATA = ".sigmf-data"
SIGMF_ARCHIVE = ".sigmf"
SIGMF_COMPRESSED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
SIGMF_COLLECTION = ".sigmf-collection"

_SUFFIXES = {
    "cf32": (".cf32", ".fc32", ".cfile"),
    "f32": (".f32",),
    "s16": (".s16",),
    "cs16": (".cs16", ".sc16", ".ci16"),
    "cs8": (".cs8", ".sc8", ".ci8"),
    "cu8": (".cu8",),
    "wav": (".wav", ".wave"),
    "npy": (".npy",),
    "sigmf": (SIGMF_META, SIGMF_DATA, SIGMF_ARCHIVE, *SIGMF_COMPRESSED, SIGMF_COLLECTION),
}
_MAGIC = {"wav": (8, b"WAVE"), "npy": (0, b"\x93NUMPY"), "sigmf": (257, b"ustar")}  # position and bytes


def format_of(path: str, format: str | None = None) -> str:
    """Return `format` if it is given, or else what the file's suffix or first bytes say.

    >>> format_of("CAPTURE.CFILE")
    'cf32'
    """
    if format is not None:
        if format.lower() not in FORMATS:
            raise ValueError(f"--format must be one of {', '.join(FORMATS)}, not {format!r}")
        return format.lower()
    if found := _by_suffix(path) or _by_content(path):
        return found
    name = "standard input or output" if path == "-" else path
    raise ValueError(f"cannot tell the format of {name}; give --format, one of {', '.join(FORMATS)}")


def _by_suffix(path: str) -> str | None:
    return next((format for format, suffixes in _SUFFIXES.items() if path.lower().endswith(suffixes)), None)


def _by_content(path: str) -> str | None:
    # A look into a pipe would use up its first samples.
    if path == "-" or not os.path.isfile(path):
        return "sigmf" if os.path.isfile(path + SIGMF_META) else None
    with open(path, "rb") as file:
        start = file.read(512)
    return next((format for format, (position, magic) in _MAGIC.items() if start.startswith(magic, position)), None)
