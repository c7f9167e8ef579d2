"""Deep nesting and huge declared lengths are refused quickly, in a process that has little memory to spare."""

import sys

import pytest

CAPPED = r"""
import json, resource, struct, sys, time
from pathlib import Path

from kalep.profile import load
from kalep_io.streams.faults import Faults
from kalep_io.streams.wire import unpack
from kalep_io.streams.raw_messages import RawMessages

def profile(content):
    Path("link.toml").write_text(content)
    load("rx", "link.toml")

def tag(value):
    header = struct.pack("<HBQQQ", 0x5FF0, 1, 0, 1, 0)
    RawMessages("cf32", True, Faults()).unpack(memoryview(header + value))

def array(item, count):
    return b"\xdc" + count.to_bytes(2, "big") + item * count

HUGE = b"\xff" * 4
CASES = {
    "frame: nested arrays": (unpack, b"\x91" * 10**6),
    "frame: nested maps": (unpack, b"\x81\xa1a" * 10**6),
    "frame: huge array": (unpack, b"\xdd" + HUGE),
    "frame: huge map": (unpack, b"\xdf" + HUGE),
    "frame: huge data": (unpack, b"\x81\xa4data\xc6" + HUGE),
    "frame: millions of maps": (unpack, array(array(array(array(b"\x80", 64), 64), 64), 30)),
    "tag: nested pairs": (tag, b"\x07" * 10**6),
    "tag: huge vector": (tag, b"\x08" + HUGE + bytes(10**6)),
    "tag: huge uniform vector": (tag, b"\x0a\x0b" + HUGE + b"\x01"),
    "profile: nested arrays": (profile, "taps = " + "[" * 10**5),
    "profile: nested tables": (profile, "taps = " + "{a=" * 10**5),
    "profile: dotted key": (profile, "a" + ".a" * 10**5 + " = 1"),
    "profile: dotted quoted key": (profile, "a" + (".a" * 30 + ".'" + "b" * 201 + "'") * 3000 + " = 1"),
    "profile: dotted table": (profile, "[a" + '."a"' * 10**5 + "]"),
    "profile: huge range": (profile, "snr_db = '0:100:1e-12'"),
    "profile: huge preamble": (profile, "preamble = 1e15"),
    "profile: endless file": (lambda path: load("rx", path), "/dev/zero"),
    "profile: endless tap file": (profile, "taps = '/dev/zero'"),
}

in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 100 * 2**20,) * 2)
outcomes = {}
for name, (parse, content) in CASES.items():
    start, outcome = time.process_time(), "accepted"
    try:
        parse(content)
    except (ValueError, MemoryError) as error:
        outcome = "refused" if isinstance(error, ValueError) else "out of memory"
    outcomes[name] = outcome if time.process_time() - start < 2 else "slow"
print(json.dumps(outcomes))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_hostile_sizes_are_refused(spawn, tmp_path):
    outcomes = spawn(sys.executable, "-c", CAPPED, cwd=tmp_path).total()
    assert outcomes and outcomes == dict.fromkeys(outcomes, "refused")
