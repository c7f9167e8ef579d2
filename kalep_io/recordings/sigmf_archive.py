"""SigMF archives, streamed in place: tar, compressed tar, or zip."""

import posixpath
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from io import BufferedIOBase, BufferedReader
from typing import cast

from sigmf import SigMFFile

from kalep_io.recordings.errors import one_line
from kalep_io.recordings.formats import SIGMF_DATA, SIGMF_META
from kalep_io.recordings.sigmf_metadata import MAX_METADATA_BYTES, check_has_samples, dataset_name, parse_metadata
from kalep_io.recordings.source import Source


@dataclass(frozen=True)
class _Member:
    size: int
    open: Callable[[], BufferedIOBase]


def open_archive(path: str) -> tuple[SigMFFile, Source]:
    """Return the metadata and the dataset of the archive's only recording."""
    with ExitStack() as resources:
        file = resources.enter_context(open(path, "rb"))
        with _unpacking():
            list_members = _zip_members if file.peek(2).startswith(b"PK") else _tar_members
            members = list_members(file, resources)
        meta_name = _only_recording(members)
        with _unpacking():
            text = members[meta_name].open().read(min(members[meta_name].size, MAX_METADATA_BYTES + 1))
        metadata = parse_metadata(text)
        folder, name = posixpath.split(meta_name)
        data_name = posixpath.join(folder, dataset_name(metadata) or name[: -len(SIGMF_META)] + SIGMF_DATA)
        check_has_samples(metadata, data_name in members)
        if data_name not in members:
            raise ValueError(f"the SigMF archive lacks its samples, {data_name!r}")
        with _unpacking():
            dataset = _Dataset(members[data_name])
        return metadata, Source(dataset.read, resources.pop_all().close, members[data_name].size)


class _Dataset:
    """A member's bytes, which end early if the archive is truncated."""

    def __init__(self, member: _Member) -> None:
        self._stream = member.open()
        self._bytes_left = member.size

    def read(self, limit: int) -> bytes:
        with _unpacking(), suppress(EOFError):
            data = self._stream.read1(min(limit, self._bytes_left))
            self._bytes_left -= len(data)
            return data
        return b""


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Each container and each decompressor has errors of its own.
        raise ValueError(f"not a SigMF archive, or a damaged one: {one_line(error) or type(error).__name__}") from None


def _zip_members(file: BufferedReader, resources: ExitStack) -> dict[str, _Member]:
    archive = resources.enter_context(zipfile.ZipFile(file))

    def open_member(entry: zipfile.ZipInfo) -> BufferedIOBase:
        return cast(BufferedIOBase, resources.enter_context(archive.open(entry)))

    return {entry.filename: _Member(entry.file_size, partial(open_member, entry)) for entry in archive.infolist()}


def _tar_members(file: BufferedReader, resources: ExitStack) -> dict[str, _Member]:
    archive = resources.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115

    # Not `extractfile`, which drops the last bytes before a cut.
    def open_member(entry: tarfile.TarInfo) -> BufferedIOBase:
        stream = cast(BufferedIOBase, archive.fileobj)
        stream.seek(entry.offset_data)
        return stream

    members = {}
    with suppress(tarfile.ReadError, EOFError):  # What stands before a cut can still be read.
        for entry in archive:
            if entry.size < 0:
                raise ValueError("a member has a negative size")
            if entry.isfile() and not entry.issparse():
                members[entry.name] = _Member(entry.size, partial(open_member, entry))
    return members


def _only_recording(members: dict[str, _Member]) -> str:
    # macOS adds a "._" twin of each file to the archives that it makes.
    names = [name for name in members if name.endswith(SIGMF_META) and not posixpath.basename(name).startswith("._")]
    if not names:
        raise ValueError(f"the archive has no {SIGMF_META} file: it is truncated, or not SigMF")
    if len(names) > 1:
        raise ValueError(
            f"the SigMF archive holds {len(names)} recordings, {one_line(names)}; unpack it and give one {SIGMF_META}"
        )
    return names[0]
