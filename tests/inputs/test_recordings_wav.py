"""WAV files whose samples are not the one data chunk that the header declares."""

import os
import struct
import sys
import threading

import numpy as np
import pytest

from kalep_io.recordings import open_reader
from tests.inputs.test_recordings import read_all

NUMBERS = np.random.default_rng(0).integers(-30000, 30000, 40_000).astype("<i2")
DATA, SAMPLES = NUMBERS.tobytes(), NUMBERS / 32768


def chunk(name, content=b"", size=None):
    return name + struct.pack("<I", len(content) if size is None else size) + content


def wav(*chunks, width=2):
    fields = struct.pack("<HHIIHH", 1, 1, 12000, 12000 * width, width, 8 * width)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", fields) + b"".join(chunks))


KIWI = wav(*(chunk(b"kiwi", bytes(10)) + chunk(b"data", DATA[at : at + 2000]) for at in range(0, len(DATA), 2000)))


@pytest.fixture(params=["file", "pipe"])
def read(request, tmp_path, monkeypatch):
    def from_file(content):
        (tmp_path / "a.wav").write_bytes(content)
        return read_all(tmp_path / "a.wav", max_samples=1777)

    def from_pipe(content):
        read_end, write_end = os.pipe()

        def feed():
            with open(write_end, "wb") as pipe:
                pipe.write(content)

        threading.Thread(target=feed, daemon=True).start()
        with open(read_end, "rb") as stdin:
            monkeypatch.setattr(sys, "stdin", stdin)
            return read_all("-", max_samples=1777)

    return from_file if request.param == "file" else from_pipe


CASES = {
    "KiwiSDR": (KIWI, 40_000, None),
    "KiwiSDR, cut in the samples": (KIWI[:-100], 39_950, "truncated"),
    "KiwiSDR, cut in a time stamp": (KIWI[:-2012], 39_000, "truncated"),
    "an empty first chunk": (wav(chunk(b"data"), chunk(b"data", DATA)), 40_000, None),
    "sox's placeholder": (wav(chunk(b"data", DATA, 0x7FFF_F000)), 40_000, None),
    "arecord's placeholder": (wav(chunk(b"data", DATA, 0x8000_0000)), 40_000, None),
    "tags": (wav(chunk(b"data", DATA), chunk(b"LIST", b"odd") + b"\0", chunk(b"id3 ", bytes(70_001))), 40_000, None),
    "a stale size": (wav(chunk(b"data", DATA, 1000)), 40_000, "read as samples too"),
    "stray bytes": (wav(chunk(b"data", DATA)) + bytes(100), 40_000, "left unread"),
    "two files": (wav(chunk(b"data", DATA[:100])) + wav(chunk(b"data", DATA[:100])), 50, "left unread"),
}


@pytest.mark.parametrize("case", CASES)
def test_every_byte_is_read_or_warned_of(read, caplog, case):
    content, count, warning = CASES[case]
    np.testing.assert_array_equal(read(content), SAMPLES[:count])
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


@pytest.mark.parametrize("padding", [b"", b"\0"])
def test_padding_is_no_sample(read, caplog, padding):
    odd = chunk(b"data", bytes([192, 64, 0])) + padding
    assert read(wav(odd, odd, width=1)).tolist() == 2 * [0.5, -0.5, -1]
    assert not caplog.records


@pytest.mark.parametrize(
    ("declared", "size", "tail"),
    [
        (1000, 2**32 + 1000, b""),
        (1000, 2**33 + 1000, chunk(b"LIST", b"tail")),
        (0, 2**32, b""),
        (0x7FFF_F000, 3 * 2**30, b""),
        (2**31, 2**31, chunk(b"LIST", b"tail")),
    ],
    ids=["wrapped", "wrapped twice", "wrapped to zero", "past its placeholder", "truly 2 GiB"],
)
def test_the_length_of_a_large_file(tmp_path, declared, size, tail):
    path = tmp_path / "a.wav"
    with path.open("wb") as file:
        file.write(wav(chunk(b"data", DATA, declared)))
        file.truncate(44 + size)
        file.seek(44 + size)
        file.write(tail)
    with open_reader(str(path)) as reader:
        assert reader.total_samples == size // 2
        np.testing.assert_array_equal(reader.read(40_000)[1], SAMPLES)
    path.unlink()
