"""From a path to its reader or writer."""

import math
import os

from kalep_io.recordings import npy, raw, wav
from kalep_io.recordings.errors import naming
from kalep_io.recordings.formats import SIGMF_META, format_of
from kalep_io.recordings.layout import Layout
from kalep_io.recordings.reader import Reader
from kalep_io.recordings.source import Source, open_source
from kalep_io.recordings.writer import Writer


def open_reader(path: str, format: str | None = None) -> Reader:
    """Open a recording, or standard input for "-". Bad content raises ValueError, naming the file and the cause."""
    if path != "-" and not os.path.exists(path + SIGMF_META):
        os.stat(path)  # A mistyped name is reported as that, not as an unknown format.
    format = format_of(path, format)
    name = "standard input" if path == "-" else path
    with naming(name):
        if format == "sigmf":
            return _open_sigmf(path)
        source = open_source(path)
        try:
            return Reader(name, source, _read_layout(source, format))
        except BaseException:
            source.close()
            raise


def open_writer(path: str, format: str | None = None, sample_rate_hz: float | None = None) -> Writer:
    """Create a recording, or write to standard output for "-". WAV needs the sample rate, and SigMF keeps it."""
    format = format_of(path, format)
    with naming("standard output" if path == "-" else path):
        if sample_rate_hz is not None and not 0 < sample_rate_hz < math.inf:
            raise ValueError(f"the sample rate must be a positive number, not {sample_rate_hz}")
        if format == "wav":
            return wav.WavWriter(path, sample_rate_hz)
        if format == "npy":
            return npy.NpyWriter(path)
        if format == "sigmf":
            from kalep_io.recordings.sigmf_files import create_recording  # `sigmf` is slow to import.

            return create_recording(path, sample_rate_hz)
        return Writer(path, raw.CODINGS[format])


def _read_layout(source: Source, format: str) -> Layout:
    if format == "wav":
        return wav.read_layout(source)
    if format == "npy":
        return npy.read_layout(source)
    return Layout(raw.CODINGS[format])


def _open_sigmf(path: str) -> Reader:
    from kalep_io.recordings.sigmf_files import open_recording  # `sigmf` is slow to import.
    from kalep_io.recordings.sigmf_metadata import layout_of

    metadata, source = open_recording(path)
    try:
        return Reader(path, source, layout_of(metadata, source.remaining))
    except BaseException:
        source.close()
        raise
