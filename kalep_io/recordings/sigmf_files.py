"""SigMF recordings on disk: a metadata file beside a dataset, or an archive of the two."""

import hashlib
import os
import tarfile
import time
from pathlib import Path

from sigmf import SigMFFile

from kalep_io.recordings.errors import naming
from kalep_io.recordings.formats import SIGMF_ARCHIVE, SIGMF_COLLECTION, SIGMF_COMPRESSED, SIGMF_DATA, SIGMF_META
from kalep_io.recordings.sigmf_archive import open_archive
from kalep_io.recordings.sigmf_metadata import MAX_METADATA_BYTES, check_has_samples, dataset_name, parse_metadata
from kalep_io.recordings.source import Source, open_source
from kalep_io.recordings.writer import Writer

_NO_PIPES = "SigMF needs a file, not a pipe; give a file name, or a raw --format such as cf32"


def open_recording(path: str) -> tuple[SigMFFile, Source]:
    """Return the metadata and the dataset, given the name of either, their common stem, or an archive."""
    if path == "-":
        raise ValueError(_NO_PIPES)
    if path.lower().endswith(SIGMF_COLLECTION):
        raise ValueError(f"a SigMF collection lists several recordings; give the {SIGMF_META} of one")
    meta_path, data_path = _pair_paths(path)
    has_archive_suffix = path.lower().endswith((SIGMF_ARCHIVE, *SIGMF_COMPRESSED))
    if has_archive_suffix or (path not in (meta_path, data_path) and os.path.isfile(path)):
        return open_archive(path)
    metadata, data_path = read_pair(path)
    check_has_samples(metadata, os.path.exists(data_path))
    return metadata, open_source(data_path)


def read_pair(path: str) -> tuple[SigMFFile, str]:
    """The metadata, and the path of the dataset, which it may name."""
    meta_path, data_path = _pair_paths(path)
    with open(meta_path, "rb") as file:
        metadata = parse_metadata(file.read(MAX_METADATA_BYTES + 1))
    name = dataset_name(metadata)
    return metadata, os.path.join(os.path.dirname(meta_path) or os.curdir, name) if name else data_path


def create_recording(path: str, sample_rate_hz: float | None) -> Writer:
    if path == "-":
        raise ValueError(_NO_PIPES)
    if path.lower().endswith((*SIGMF_COMPRESSED, SIGMF_COLLECTION)):
        raise ValueError(f"SigMF is written uncompressed, as one recording; end the name in {SIGMF_META} or .sigmf")
    writer_class = _ArchiveWriter if path.lower().endswith(SIGMF_ARCHIVE) else _PairWriter
    return writer_class(path, sample_rate_hz)


def _pair_paths(path: str) -> tuple[str, str]:
    stem, suffix = os.path.splitext(path)
    meta, data = (SIGMF_META.upper(), SIGMF_DATA.upper()) if suffix.isupper() else (SIGMF_META, SIGMF_DATA)
    if suffix.lower() == SIGMF_META:
        return path, stem + data
    if suffix.lower() == SIGMF_DATA:
        return stem + meta, path
    return path + SIGMF_META, path + SIGMF_DATA


class _DatasetWriter(Writer):
    """Writes the samples, and keeps what the metadata says about them."""

    def __init__(self, path: str, sample_rate_hz: float | None) -> None:
        super().__init__(path)
        self._sample_rate_hz = sample_rate_hz
        self._checksum = hashlib.sha512()

    def _write_data(self, data: bytes) -> None:
        super()._write_data(data)
        self._checksum.update(data)

    def _metadata(self) -> bytes:
        metadata = SigMFFile(
            global_info={
                "core:datatype": "cf32_le" if self._coding.is_complex else "rf32_le",
                "core:recorder": "kalep",
                "core:sha512": self._checksum.hexdigest(),
            }
        )
        if self._sample_rate_hz is not None:
            metadata.set_global_field("core:sample_rate", float(self._sample_rate_hz))
        metadata.add_capture(0)
        return f"{metadata.dumps()}\n".encode()


class _PairWriter(_DatasetWriter):
    def __init__(self, path: str, sample_rate_hz: float | None) -> None:
        self._meta_path, data_path = _pair_paths(path)
        super().__init__(data_path, sample_rate_hz)

    def _finish(self) -> None:
        with naming(self._meta_path):
            Path(self._meta_path).write_bytes(self._metadata())


class _ArchiveWriter(_DatasetWriter):
    """Streams the samples straight into the tar file, where the library would copy them from a finished dataset."""

    def __init__(self, path: str, sample_rate_hz: float | None) -> None:
        super().__init__(path, sample_rate_hz)
        self._stem = Path(path).stem
        if not self._can_rewind:
            self._file.close()
            raise ValueError(_NO_PIPES)

    def _header(self) -> bytes:
        return self._member_header(SIGMF_DATA, self._data_bytes)

    def _finish(self) -> None:
        metadata = self._metadata()
        self._put(_padding(self._data_bytes) + self._member_header(SIGMF_META, len(metadata)))
        self._put(metadata + _padding(len(metadata)) + bytes(2 * tarfile.BLOCKSIZE))

    def _member_header(self, suffix: str, size: int) -> bytes:
        member = tarfile.TarInfo(f"{self._stem}/{self._stem}{suffix}")
        member.size, member.mtime = size, int(time.time())
        # Always there and of one width, so that the header keeps its length past 8 GiB.
        member.pax_headers = {"size": f"{size:019d}"}
        return member.tobuf(tarfile.PAX_FORMAT)


def _padding(size: int) -> bytes:
    return bytes(-size % tarfile.BLOCKSIZE)
