"""NumPy's .npy files. Only the header goes through NumPy, so nothing is unpickled or loaded whole."""

import io
import math
import warnings
from collections.abc import Callable

import numpy as np

from kalep_io.recordings.coding import Coding
from kalep_io.recordings.errors import one_line
from kalep_io.recordings.layout import Layout, Segment
from kalep_io.recordings.source import Source
from kalep_io.recordings.writer import Writer

MAGIC = b"\x93NUMPY"
_MAX_HEADER_BYTES = 4096


def read_header(read: Callable[[int], bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return the shape of an array of numbers, whether it is in Fortran order, and its type."""
    start = read(len(MAGIC) + 2)
    if start[:-1] not in (MAGIC + b"\1", MAGIC + b"\2", MAGIC + b"\3"):
        raise ValueError("not a .npy file of version 1 to 3; write it with numpy.save")
    length = int.from_bytes(read(2 if start[-2] == 1 else 4), "little")
    if length > _MAX_HEADER_BYTES:
        raise ValueError(f"the .npy header declares {length} bytes, too many for an array of numbers")
    header = io.BytesIO(length.to_bytes(4, "little") + read(length))
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(header)
    except Exception as error:  # NumPy lets out whatever Python's own parser raises.
        raise ValueError(f"the .npy header is damaged: {one_line(error)}") from None
    if not all(0 <= size < 2**63 for size in shape):
        raise ValueError("the .npy header is damaged: its shape is impossible")
    if dtype.kind not in "iufc":
        raise ValueError(f"the array holds {one_line(dtype)}, not plain numbers; save it as float or complex")
    return shape, fortran_order, dtype


def read_layout(source: Source) -> Layout:
    """Read the header, and leave `source` at the first sample."""
    shape, fortran_order, dtype = read_header(source.read_header)
    if dtype.kind in "iu" and dtype.itemsize > 4:
        raise ValueError(f"{dtype} samples have no usual full scale; save the array as float or complex")
    has_iq_columns = len(shape) == 2 and shape[0] != 1 and shape[1] == 2 and dtype.kind != "c" and not fortran_order
    if not has_iq_columns and sum(size != 1 for size in shape) > 1:
        raise ValueError(f"an array of shape {one_line(shape)} is not one signal; save a real or complex vector")
    numbers = np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}") if dtype.kind == "c" else dtype
    coding = Coding.of_numbers(numbers, is_complex=dtype.kind == "c" or has_iq_columns)
    return Layout(coding, (Segment(math.prod(shape) * dtype.itemsize),))


class NpyWriter(Writer):
    """Writes a float32 or complex64 vector."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        if not self._can_rewind:
            self._file.close()
            raise ValueError("a .npy file starts with its length, so it cannot go to a pipe; use --format cf32 or f32")

    def _header(self) -> bytes:
        # NumPy pads the header so that the length can grow in place.
        header = io.BytesIO()
        fields = {
            "descr": "<c8" if self._coding.is_complex else "<f4",
            "fortran_order": False,
            "shape": (self._data_bytes // self._coding.item_size,),
        }
        np.lib.format.write_array_header_1_0(header, fields)
        return header.getvalue()
