"""Recordings of samples, read and written as streams: raw IQ, WAV and other audio, NumPy, MATLAB, CSV and SigMF."""

from kalep_io.recordings.formats import FORMATS, RAW_FORMATS, format_of
from kalep_io.recordings.opening import open_reader, open_writer
from kalep_io.recordings.raw import decode, encode, item_size
from kalep_io.recordings.reader import Reader
from kalep_io.recordings.writer import Writer

__all__ = [
    "FORMATS",
    "RAW_FORMATS",
    "Reader",
    "Writer",
    "decode",
    "encode",
    "format_of",
    "item_size",
    "open_reader",
    "open_writer",
]
