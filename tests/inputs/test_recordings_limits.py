"""Deep nesting and huge declared lengths, for every parser of files and messages, in one process short of memory."""

import io
import json
import os
import struct
import subprocess
import sys
import tarfile

import numpy as np
import pytest

SCRIPT = """
import json, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from kalep_io import gnuradio, recordings, taps

parsers = {
    "message": lambda path: gnuradio.unpack_tagged(path.read_bytes()),
    "recording": lambda path: f"read {len(recordings.open_reader(str(path)).read(2**40)[1])} samples",
    "taps": lambda path: taps.parse_taps(str(path)),
}
outcomes = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        outcomes[path.name] = str(parsers[path.name.split("-")[0]](path))
    except ValueError as error:
        outcomes[path.name] = str(error)
print(json.dumps(outcomes))
"""


def tagged(value, tag_count=1):
    return struct.pack("<HBQQQ", 0x5FF0, 1, 0, tag_count, 0) + b"\x06" + value + b"\x01"


def npy_declaring(count):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (count,)})
    return file.getvalue() + bytes(16)


def tar_declaring(size, kind):
    member = tarfile.TarInfo("a.sigmf-meta")
    member.size, member.type = size, kind
    return member.tobuf(tarfile.GNU_FORMAT) + bytes(1024)


CASES = {
    "message-pairs": (tagged(b"\x07" * 10**6), "too deep"),
    "message-vectors": (tagged(b"\x08\xff\xff\xff\xff" * 10**5), "too deep"),
    "message-uniform": (tagged(b"\x0a\x0b\xff\xff\xff\xff\x00"), "truncated"),
    "message-tags": (tagged(b"\x06", tag_count=2**64 - 1), "truncated"),
    "recording-shape.npy": (npy_declaring(2**60), "read 2 samples"),
    "recording-header.npy": (b"\x93NUMPY\2\0\xff\xff\xff\xff", "too many"),
    "recording-deep.npy": (b"\x93NUMPY\1\0" + struct.pack("<H", 4000) + b"(" * 4000, "damaged"),
    "recording-chunk.wav": (b"RIFF\0\0\0\0WAVEfmt \xff\xff\xff\xff" + bytes(99), "truncated"),
    "recording-zeros.wav": (b"RIFF\0\0\0\0WAVE" + bytes(10**6), "no data"),
    "recording-deep.sigmf-meta": (b"[" * 10**6, "not valid JSON"),
    "recording-member.sigmf": (tar_declaring(2**36, tarfile.REGTYPE), "not valid JSON"),
    "recording-name.sigmf": (tar_declaring(2**36, tarfile.GNUTYPE_LONGNAME), "damaged"),
    "taps-shape.npy": (npy_declaring(2**60), "limit"),
    "taps-huge.txt": (b"1\n" * 10**6, "limit"),
    "taps-lines.txt": (b"1\n" * 400_000, "limit"),
    "taps-digits.txt": (b"1" * 10**6, "not finite"),
    "taps-deep.txt": (b"[" * 20_000 + b"]" * 20_000, "no taps"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
def test_no_input_exhausts_memory_or_the_stack(tmp_path):
    for name, (content, _) in CASES.items():
        (tmp_path / name).write_bytes(content)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # Each thread reserves address space.
    outcomes = json.loads(
        subprocess.check_output([sys.executable, "-c", SCRIPT, tmp_path], env=environment, timeout=60)
    )
    for name, (_, expected) in CASES.items():
        assert expected in outcomes[name].removeprefix(str(tmp_path / name)), name
