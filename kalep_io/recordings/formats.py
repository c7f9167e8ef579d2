"""The formats, and how to tell which one a file has."""

import os
import re

from kalep_io.recordings.raw import CODINGS
from kalep_io.recordings.source import Source

RAW_FORMATS = tuple(CODINGS)
DECODED_FORMATS = ("flac", "ogg", "mp3", "w64", "au", "aiff")
AUDIO_FORMATS = ("wav", *DECODED_FORMATS)
FORMATS = (*RAW_FORMATS, *AUDIO_FORMATS, "npy", "mat", "csv", "sigmf")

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
    "flac": (".flac",),
    "ogg": (".ogg", ".oga", ".opus"),
    "mp3": (".mp3",),
    "w64": (".w64",),
    "au": (".au", ".snd"),
    "aiff": (".aiff", ".aif", ".aifc"),
    "npy": (".npy",),
    "mat": (".mat",),
    "csv": (".csv", ".tsv"),
    "sigmf": (SIGMF_META, SIGMF_DATA, SIGMF_ARCHIVE, *SIGMF_COMPRESSED, SIGMF_COLLECTION),
}
# An MP3 file with no tag starts with too few fixed bits to be told from raw samples.
_MAGIC = {
    "wav": rb".{8}WAVE",
    "flac": rb"fLaC",
    "ogg": rb"OggS",
    "mp3": rb"ID3[\2-\4]\0",
    "w64": rb"riff\x2e\x91\xcf\x11",
    "au": rb"\.snd|dns\.",
    "aiff": rb"FORM.{4}AIF[FC]",
    "mat": rb"MATLAB \d\.\d",
    "npy": rb"\x93NUMPY",
    "sigmf": rb".{257}ustar",
}
_PIPE_MAGIC_BYTES = 12  # enough for all that a pipe can carry
_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_\d+_(?P<rate_hz>[1-9]\d{0,11})_fc\b.*\.raw$", re.IGNORECASE)


def format_of(path: str, format: str | None = None, pipe: Source | None = None) -> str:
    """Return `format` if it is given, or else what the name says, or the first bytes of the file or of `pipe`.

    >>> format_of("CAPTURE.CFILE")
    'cf32'
    """
    if format is not None:
        if format.lower() not in FORMATS:
            raise ValueError(f"--format must be one of {', '.join(FORMATS)}, not {format!r}")
        return format.lower()
    if found := format_by_name(path) or (_by_magic(pipe.peek(_PIPE_MAGIC_BYTES)) if pipe else _by_content(path)):
        return found
    name = "standard input or output" if path == "-" else path
    raise ValueError(f"cannot tell the format of {name}; give --format, one of {', '.join(FORMATS)}")


def rate_in_name(path: str) -> float | None:
    """The sample rate of a gqrx recording, which is named by its date, time, frequency and rate.

    >>> rate_in_name("gqrx_20250301_081500_7040000_96000_fc.raw")
    96000.0
    """
    match = _GQRX_NAME.search(os.path.basename(path))
    return float(match["rate_hz"]) if match else None


def format_by_name(path: str) -> str | None:
    if rate_in_name(path):
        return "cf32"
    return next((format for format, suffixes in _SUFFIXES.items() if path.lower().endswith(suffixes)), None)


def _by_content(path: str) -> str | None:
    if path == "-" or not os.path.isfile(path):
        return "sigmf" if os.path.isfile(path + SIGMF_META) else None
    with open(path, "rb") as file:
        return _by_magic(file.read(512))


def _by_magic(start: bytes) -> str | None:
    return next((format for format, magic in _MAGIC.items() if re.match(magic, start, re.DOTALL)), None)
