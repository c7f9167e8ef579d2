"""From a path to its reader or writer."""

import math
import os
import sys
from contextlib import ExitStack

from kalep_io.recordings import csv_samples, decoded, mat, npy, raw, wav
from kalep_io.recordings.errors import naming
from kalep_io.recordings.formats import (
    AUDIO_FORMATS,
    DECODED_FORMATS,
    SIGMF_META,
    format_by_name,
    format_of,
    rate_in_name,
)
from kalep_io.recordings.layout import Layout
from kalep_io.recordings.reader import Reader
from kalep_io.recordings.source import Source, open_source
from kalep_io.recordings.writer import Writer


def open_reader(path: str, format: str | None = None) -> Reader:
    """Open a recording, or standard input for "-". Bad content raises ValueError, naming the file and the cause."""
    if path != "-" and not os.path.exists(path + SIGMF_META):
        os.stat(path)  # A mistyped name is reported as that, not as an unknown format.
    name = "standard input" if path == "-" else path
    with ExitStack() as on_failure:
        source = None
        if format is None and format_by_name(path) is None and _is_pipe(path):
            source = open_source(path)  # once only, or its first bytes would be lost
            on_failure.callback(source.close)
        format = format_of(path, format, source)
        with naming(name):
            if format == "sigmf":
                return _open_sigmf(path)
            source = source or open_source(path)
            on_failure.callback(source.close)
            reader = Reader(name, *_open_samples(source, format, path), format in AUDIO_FORMATS, not source.file)
        on_failure.pop_all()
        return reader


def open_writer(path: str, format: str | None = None, sample_rate_hz: float | None = None) -> Writer:
    """Create a recording, or write to standard output for "-". WAV needs the sample rate, and SigMF keeps it."""
    format = format_of(path, format)
    with naming("standard output" if path == "-" else path):
        if sample_rate_hz is not None and not 0 < sample_rate_hz < math.inf:
            raise ValueError(f"the sample rate must be a positive number, not {sample_rate_hz}")
        if format in (*DECODED_FORMATS, "mat", "csv"):
            other = ".wav" if format in DECODED_FORMATS else ".npy"
            raise ValueError(f"{format} is read but not written; write a {other} file, and convert that")
        if format == "wav":
            return wav.WavWriter(path, sample_rate_hz)
        if format == "npy":
            return npy.NpyWriter(path)
        if format == "sigmf":
            from kalep_io.recordings.sigmf_files import create_recording  # `sigmf` is slow to import.

            return create_recording(path, sample_rate_hz)
        return Writer(path, raw.CODINGS[format])


def _is_pipe(path: str) -> bool:
    if path == "-":
        return not sys.stdin.isatty()
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _open_samples(source: Source, format: str, path: str) -> tuple[Source, Layout]:
    if format == "wav":
        return wav.open_samples(source)
    if format in DECODED_FORMATS:
        return decoded.open_decoded(source, format, path)
    if format == "mat":
        return mat.open_samples(source)
    if format == "csv":
        return csv_samples.open_samples(source)
    if format == "npy":
        return source, npy.read_layout(source)
    return source, Layout(raw.CODINGS[format], sample_rate_hz=rate_in_name(path) if format == "cf32" else None)


def _open_sigmf(path: str) -> Reader:
    from kalep_io.recordings.sigmf_files import open_recording  # `sigmf` is slow to import.
    from kalep_io.recordings.sigmf_metadata import layout_of

    metadata, source = open_recording(path)
    try:
        return Reader(path, source, layout_of(metadata, source.remaining))
    except BaseException:
        source.close()
        raise
