"""FLAC, Ogg, MP3, Wave64, AU and AIFF, decoded by libsndfile. As in WAV, stereo is I and Q, and mono is real."""

import io
import os
import re
import shlex

import numpy as np

from kalep_io.recordings.coding import Coding
from kalep_io.recordings.errors import one_line
from kalep_io.recordings.layout import Layout
from kalep_io.recordings.mp3 import with_endless_length
from kalep_io.recordings.source import Source

_UNKNOWN_LENGTH = 2**62  # libsndfile reports a count above this
_OGG_PAGE_HEADER_BYTES = 27
_MOST_METADATA_BYTES = 2**16  # behind the samples of a file in chunks
_OGG_LAST_PAGE = 0x04
_TRUNCATED = "is truncated or damaged: it cannot be decoded to its end"
_STRAY_BYTES = "has bytes after its last sample, which were left unread"


def open_decoded(source: Source, format: str, path: str) -> tuple[Source, Layout]:
    """Return the samples as float32 bytes, and their layout."""
    if not source.file:
        raise ValueError(
            f"{format} needs a file, not a pipe; convert it on the way, as with sox -t {format} - -t wav -"
        )
    decoded = _Decoded(source, source.file, format, path)
    return decoded, Layout(Coding("f", 4, decoded.channels == 2, "="), sample_rate_hz=decoded.rate_hz)


class _Decoded(Source):
    def __init__(self, source: Source, file: io.FileIO, format: str, path: str) -> None:
        try:
            import soundfile
        except (ImportError, OSError) as error:
            raise ValueError(
                f"{format} needs soundfile and libsndfile ({one_line(error)}); install them, or convert the file to WAV"
            ) from None

        class Stream(soundfile.SoundFile):
            def seekable(self) -> bool:
                """Else soundfile seeks after each read, which garbles MP3 and fails on FLAC of unknown length."""
                return False

        self._file, self._error_type = file, soundfile.LibsndfileError
        self._ogg_flaw = _ogg_flaw(source) if source.peek(4) == b"OggS" else None
        states_length = re.search(rb"(Xing|Info)\0\0\0", source.peek(2**20))
        endless = with_endless_length(source, file) if format == "mp3" else None
        # Some programs, such as VLC, write Opus with time stamps that libsndfile refuses.
        is_opus = source.peek(36)[28:] == b"OpusHead"
        conversion = f"; convert it with: ffmpeg -i {shlex.quote(path)} -c:a pcm_f32le converted.wav" * is_opus
        self._undecodable = _TRUNCATED + conversion
        try:
            # By descriptor, since a damaged file's wild seek would raise inside a callback, and print a traceback.
            self._stream = Stream(endless or os.dup(file.fileno()))
        except soundfile.LibsndfileError as error:
            problem = "libsndfile refuses this Ogg Opus file" if is_opus else f"not {format} audio, or damaged"
            remedy = conversion or "; if it holds raw samples, give their --format"
            raise ValueError(f"{problem} ({one_line(error.error_string)}){remedy}") from None
        self.channels, self.rate_hz = self._stream.channels, float(self._stream.samplerate)
        if self.channels > 2:
            self._stream.close()
            raise ValueError(f"the file has {self.channels} channels; it must be mono (real) or stereo (I and Q)")
        is_known = self._stream.frames < _UNKNOWN_LENGTH and (self._stream.format != "MP3" or states_length)
        is_known = is_known and not endless
        size = self._stream.frames * self.channels * 4 if is_known else None
        super().__init__(self._decode, self._close, size)
        self._has_failed = False

    def _decode(self, limit: int) -> bytes:
        if self._has_failed:
            return b""
        block = np.full((max(1, limit // (4 * self.channels)), self.channels), np.nan, np.float32)
        try:
            block = self._stream.read(out=block)
        except self._error_type:  # The samples before the damage are in the block.
            data = block[~np.isnan(block[:, 0])].tobytes()
            self._has_failed, self.flaw = True, _STRAY_BYTES if len(data) == self.remaining else self._undecodable
            return data
        if not len(block):
            self.flaw = self._ogg_flaw or (self._undecodable if self.remaining else self._describe_undecoded())
        return block.tobytes()

    def _describe_undecoded(self) -> str | None:
        if self._stream.format == "OGG":
            return None
        position = self._file.tell()
        unread = os.fstat(self._file.fileno()).st_size - position
        if self._stream.format in ("W64", "AU", "AIFF"):
            return _TRUNCATED if self._declares_more() else _STRAY_BYTES if unread > _MOST_METADATA_BYTES else None
        is_tag = unread == 128 and self._file.read(3) == b"TAG"
        return None if unread <= 0 or is_tag else _STRAY_BYTES

    def _declares_more(self) -> bool:
        """libsndfile corrects a size that is too large, and tells only its log."""
        sizes = re.findall(r"(?:riff|FORM|Data Size) *: (\d+) \(should be (\d+)\)", self._stream.extra_info)
        return any(int(declared) > int(real) for declared, real in sizes)

    def _close(self) -> None:
        self._stream.close()
        self._file.close()


def _ogg_flaw(source: Source) -> str | None:
    """libsndfile says nothing of a lost page, a lost end or a second stream, so walk the pages."""
    with source.looking_ahead():
        page_number = 0
        while len(header := source.read(_OGG_PAGE_HEADER_BYTES)) == _OGG_PAGE_HEADER_BYTES:
            size = sum(source.read(header[26]))
            if header[:4] != b"OggS" or source.skip(size) < size:
                break
            if int.from_bytes(header[18:22], "little") != page_number:
                return "lacks a page, or holds several streams, so not all of it was read"
            if header[5] & _OGG_LAST_PAGE:
                return source.describe_unread()
            page_number += 1
    return _TRUNCATED
