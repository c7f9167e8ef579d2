"""From SigMF metadata to the place of every sample.

The `sigmf` library checks the metadata and interprets the datatype. Its sample readers are not used: they return
header bytes as samples, misplace captures after `core:offset` and hide gaps, all with no error.
"""

import json
import math
import re
from dataclasses import replace
from typing import Any

from sigmf import SigMFFile
from sigmf.sigmffile import dtype_info

from kalep_io.recordings.coding import Coding
from kalep_io.recordings.errors import one_line
from kalep_io.recordings.layout import Layout, Segment

MAX_METADATA_BYTES = 2**25

_GLOBAL_FIELDS = (
    "datatype",
    "sample_rate",
    "num_channels",
    "offset",
    "dataset",
    "metadata_only",
    "trailing_bytes",
    "sha512",
)
_CAPTURE_FIELDS = ("sample_start", "global_index", "header_bytes")
# Stricter than the library, which takes a missing byte order for the machine's own.
_DATATYPE = re.compile(r"[rc]((f32|f64|i32|i16|u32|u16)_[lb]e|[iu]8(_[lb]e)?)")


def parse_metadata(data: bytes) -> SigMFFile:
    """Parse and check the fields that bear on the samples. A flaw in any other field does no harm."""
    if len(data) > MAX_METADATA_BYTES:
        raise ValueError(f"the SigMF metadata is larger than the limit of {MAX_METADATA_BYTES // 2**20} MiB")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the SigMF metadata is not valid JSON: {one_line(error)}") from None
    if not isinstance(document, dict) or not isinstance(captures := document.get("captures", []), list):
        raise ValueError("the SigMF metadata must be an object with 'global' and a list of 'captures'")
    fields = _pick(document.get("global"), _GLOBAL_FIELDS, "'global'")
    captures = [_pick(capture, _CAPTURE_FIELDS, "each capture") for capture in captures]
    metadata = SigMFFile({"global": fields, "captures": captures, "annotations": []})
    try:
        metadata.validate()
    except Exception as error:  # It comes from whichever schema validator the library uses.
        place = "".join(f"{step}: " for step in getattr(error, "path", ()))
        raise ValueError(f"invalid SigMF metadata: {place}{one_line(getattr(error, 'message', error))}") from None
    if (channels := fields.get("core:num_channels", 1)) != 1:
        raise ValueError(f"core:num_channels is {channels}; save the channel to receive as a recording of its own")
    return metadata


def dataset_name(metadata: SigMFFile) -> str | None:
    """The name of the samples' file, where it is not the usual .sigmf-data."""
    name = metadata.get_global_field("core:dataset")
    if name is not None and (re.search(r"[/\\]", name) or not name.isprintable()):
        raise ValueError(f"core:dataset must name a file beside the metadata, not {one_line(repr(name))}")
    return name


def check_has_samples(metadata: SigMFFile, dataset_exists: bool) -> None:
    """SigMF has a reader ignore core:metadata_only where core:dataset names a file that is there."""
    if metadata.get_global_field("core:metadata_only") and not (dataset_name(metadata) and dataset_exists):
        raise ValueError("the SigMF recording has no samples: core:metadata_only is set")


def layout_of(metadata: SigMFFile, dataset_bytes: int | None) -> Layout:
    """Lay out a dataset of the given size, which is None for a pipe."""
    coding = _coding(metadata.get_global_field("core:datatype"))
    segments = _segments(metadata, coding.item_size)
    trailing_bytes = int(metadata.get_global_field("core:trailing_bytes", 0))
    if dataset_bytes is not None:
        last = segments.pop()
        before = sum(segment.header_bytes + (segment.size_bytes or 0) for segment in segments) + last.header_bytes
        segments.append(replace(last, size_bytes=max(0, dataset_bytes - before - trailing_bytes)))
        segments.append(Segment(size_bytes=0, header_bytes=trailing_bytes))
    elif trailing_bytes:
        raise ValueError("core:trailing_bytes cannot be found in a pipe")
    rate_hz = metadata.get_global_field("core:sample_rate")
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise ValueError(f"core:sample_rate must be a positive number, not {rate_hz}")
    return Layout(coding, tuple(segments), rate_hz and float(rate_hz), metadata.get_global_field("core:sha512"))


def _pick(section: object, names: tuple[str, ...], description: str) -> dict[str, Any]:
    if not isinstance(section, dict):
        raise ValueError(f"in SigMF metadata, {description} must be an object")
    fields = {key: section[key] for name in names if section.get(key := f"core:{name}") is not None}
    for key, value in fields.items():
        if isinstance(value, list | dict):
            raise ValueError(f"in SigMF metadata, {key} must be a single value")
    return fields


def _coding(datatype: str) -> Coding:
    if not _DATATYPE.fullmatch(datatype):
        raise ValueError(f"core:datatype {one_line(repr(datatype))} is not a SigMF type, such as cf32_le or cu8")
    info = dtype_info(datatype)
    return Coding.of_numbers(info["component_dtype"], info["is_complex"])


def _segments(metadata: SigMFFile, item_size: int) -> list[Segment]:
    """One segment for the samples before the first capture (mostly none), and one for each capture."""
    captures = metadata.get_captures()
    origin = _origin(metadata)
    segments = []
    start = index = header_bytes = 0  # of the segment under way
    first_global_index = None
    for capture in captures:
        sample_start = int(capture["core:sample_start"])
        count = sample_start - origin - start
        segments.append(Segment(count * item_size, index, header_bytes))
        start = start + count
        index = index + count
        header_bytes = int(capture.get("core:header_bytes", 0))
        if first_global_index is None:
            first_global_index = int(capture.get("core:global_index", sample_start)) - index
        elif "core:global_index" in capture:
            gap = int(capture["core:global_index"]) - first_global_index - index
            if gap < 0:
                raise ValueError(f"core:global_index goes back by {-gap} samples at core:sample_start {sample_start}")
            index += gap
    return [*segments, Segment(None, index, header_bytes)]


def _origin(metadata: SigMFFile) -> int:
    """The core:sample_start of the file's first sample. Recorders disagree on whether it counts core:offset."""
    offset = int(metadata.get_global_field("core:offset"))
    first_start = next((capture["core:sample_start"] for capture in metadata.get_captures()), 0)
    if offset == 0 or first_start < offset:
        return 0
    if first_start == offset:
        return offset
    raise ValueError(
        f"with core:offset {offset}, the first core:sample_start {first_start} may or may not count the offset; "
        f"start the captures at 0 or at {offset}"
    )
