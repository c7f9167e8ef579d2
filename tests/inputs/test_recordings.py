"""Raw, WAV and .npy recordings, and what all formats share."""

import errno
import io
import os
import struct
import subprocess
import sys
import wave
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from kalep_io.recordings import RAW_FORMATS, decode, encode, format_of, item_size, open_reader, open_writer

REAL = np.arange(-50, 50, dtype=np.float32) / 64  # exact in 8 bits
COMPLEX = (REAL + 0.5j * np.sign(REAL[::-1])).astype(np.complex64)
COLUMNS = COMPLEX.view(np.float32).reshape(-1, 2)
SUFFIXES = ["cf32", "cs16", "cs8", "wav", "npy", "sigmf-meta", "sigmf"]


def read_all(path, format=None, max_samples=37):
    with open_reader(str(path), format) as reader:
        chunks = [np.zeros(0, np.complex64 if reader.is_complex else np.float32)]
        while chunk := reader.read(max_samples):
            index, samples = chunk
            assert index == sum(map(len, chunks))
            assert 0 < len(samples) <= max_samples and samples.dtype == chunks[0].dtype
            chunks.append(samples)
        assert reader.read(1) is None
        assert reader.total_samples in (None, sum(map(len, chunks)))
    return np.concatenate(chunks)


def write_all(path, *chunks, format=None):
    with open_writer(str(path), format, 48_000) as writer:
        for chunk in chunks:
            writer.write(chunk)
    return path


def wav_bytes(data, tag=1, bits=16, channels=1, size=None, extension=b""):
    block = channels * bits // 8
    fields = struct.pack("<HHIIHH", tag, channels, 8000, 8000 * block, block, bits) + extension
    body = b"WAVELIST\3\0\0\0odd\0fmt " + struct.pack("<I", len(fields)) + fields
    body += b"data" + struct.pack("<I", len(data) if size is None else size)
    return b"RIFF" + struct.pack("<I", len(body) + (len(data) if size is None else 0)) + body + data


def npy_bytes(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.fixture
def pipe_to_stdin(monkeypatch):
    read_end, write_end = os.pipe()
    with open(read_end, "rb") as stdin, open(write_end, "wb", buffering=0) as pipe:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield pipe


@pytest.mark.parametrize(
    ("format", "data", "sample"),
    [
        ("cf32", struct.pack("<ff", 0.5, -1), 0.5 - 1j),
        ("f32", struct.pack("<f", 0.5), 0.5),
        ("s16", struct.pack("<h", -16384), -0.5),
        ("cs16", struct.pack("<hh", 16384, -32768), 0.5 - 1j),
        ("cs8", struct.pack("bb", 64, -128), 0.5 - 1j),
    ],
)
def test_raw_samples_by_hand(format, data, sample):
    decoded = decode(memoryview(b"x" + data)[1:], format)
    assert decoded.tolist() == [sample] and decoded.flags.aligned and decoded.flags.writeable
    assert encode(np.array([sample]), format) == data
    with pytest.raises(ValueError, match=f"{len(data) + 1} bytes .* {item_size(format)} bytes each"):
        decode(data + b"x", format)


def test_cu8_has_the_zero_of_an_rtl_sdr():
    assert decode(bytes([127, 128, 0, 255]), "cu8") * 128 == pytest.approx([-0.4 + 0.6j, -127.4 + 127.6j], abs=1e-4)
    assert list(encode(np.array([0.2j / 128, 2 - 2j]), "cu8")) == [127, 128, 255, 0]


def test_mono_s16_by_its_suffix(tmp_path):
    path = write_all(tmp_path / "a.s16", REAL)
    np.testing.assert_array_equal(np.fromfile(path, "<i2"), REAL * 32768)
    np.testing.assert_array_equal(read_all(path), REAL)


@pytest.mark.parametrize(("ending", "format"), [(".raw", None), (" (1).RAW", None), (".raw", "cf32")])
def test_a_gqrx_name_gives_the_format_and_the_rate(tmp_path, ending, format):
    COMPLEX.tofile(path := tmp_path / f"gqrx_20250301_081500_7040000_96000_fc{ending}")
    with open_reader(str(path), format) as reader:
        assert reader.sample_rate_hz == 96_000
    np.testing.assert_array_equal(read_all(path, format), COMPLEX)


def test_a_second_array_in_a_npy_file_is_warned_of(tmp_path, caplog):
    (tmp_path / "a.npy").write_bytes(2 * npy_bytes(COMPLEX))
    np.testing.assert_array_equal(read_all(tmp_path / "a.npy"), COMPLEX)
    assert "928 bytes after the end" in caplog.text


@given(st.sampled_from(RAW_FORMATS), st.binary())
def test_raw_bytes_survive_a_round_trip(format, data):
    data = data[: len(data) - len(data) % item_size(format)]
    assert encode(decode(data, format), format) == data


def test_format_by_flag_suffix_and_content(tmp_path):
    assert format_of("a.wav", "cu8") == "cu8"
    assert [format_of(name) for name in ("A.CFILE", "a.Sigmf-Data", "a.sigmf.gz")] == ["cf32", "sigmf", "sigmf"]
    for suffix in ("wav", "npy", "sigmf"):
        path = write_all(tmp_path / f"a.{suffix}", COMPLEX).rename(tmp_path / "a.bin")
        assert format_of(str(path)) == suffix
        np.testing.assert_array_equal(read_all(path), COMPLEX)
    for path, format in [("-", None), ("a.iq", None), ("a.wav", "aac")]:
        with pytest.raises(ValueError, match="--format"):
            format_of(path, format)
    with pytest.raises(FileNotFoundError, match=r"absent\.iq"):
        open_reader(str(tmp_path / "absent.iq"))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("samples", [REAL, COMPLEX, COMPLEX[:0]], ids=["real", "complex", "empty"])
def test_every_format_keeps_the_signal(tmp_path, caplog, suffix, samples):
    path = write_all(tmp_path / f"a.{suffix}", samples[:1], samples[1:1], samples[1:])
    np.testing.assert_array_equal(read_all(path), samples)
    assert not caplog.records


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_with_no_writes_is_valid(tmp_path, suffix):
    assert len(read_all(write_all(tmp_path / f"a.{suffix}"))) == 0


@pytest.mark.parametrize(("suffix", "cut"), [("cf32", 3), ("cs8", 1), ("wav", 3), ("wav", 8), ("npy", 3), ("npy", 8)])
def test_a_truncated_file_is_read_up_to_the_cut(tmp_path, caplog, suffix, cut):
    path = write_all(tmp_path / f"a.{suffix}", COMPLEX)
    path.write_bytes(path.read_bytes()[:-cut])
    np.testing.assert_array_equal(read_all(path), COMPLEX[:-1])
    (warning,) = caplog.messages
    assert f"a.{suffix} is truncated" in warning


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
@pytest.mark.parametrize(("numbers", "samples"), [(REAL, REAL), (COLUMNS, COMPLEX)], ids=["mono", "stereo"])
def test_files_from_scipy_and_numpy(tmp_path, dtype, scale, zero, numbers, samples):
    stored = (numbers * scale + zero).astype(dtype)
    wavfile.write(tmp_path / "a.wav", 12_600, stored)
    np.save(tmp_path / "a.npy", stored)
    np.testing.assert_array_equal(read_all(tmp_path / "a.wav"), samples)
    np.testing.assert_array_equal(read_all(tmp_path / "a.npy"), samples)


@pytest.mark.parametrize("array", [COMPLEX.astype(">c16"), COMPLEX[None], COMPLEX[:, None]])
def test_complex_npy_files(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    np.testing.assert_array_equal(read_all(tmp_path / "a.npy"), COMPLEX)


def test_24_bit_wav_plain_and_extensible(tmp_path):
    path = tmp_path / "a.wav"
    data = b"".join(int(number * 2**23).to_bytes(3, "little", signed=True) for number in COLUMNS.ravel())
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 3, 8000, 0, "NONE", ""))
        file.writeframes(data)
    np.testing.assert_array_equal(read_all(path), COMPLEX)
    extension = struct.pack("<HHI", 22, 24, 3) + bytes.fromhex("0100000000001000800000aa00389b71")
    path.write_bytes(wav_bytes(data, 0xFFFE, 24, 2, extension=extension) + b"LIST\4\0\0\0tail")
    np.testing.assert_array_equal(wavfile.read(path)[1] / 2**31, COLUMNS)
    np.testing.assert_array_equal(read_all(path), COMPLEX)


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF])
def test_a_wav_whose_size_was_never_filled_in_is_read_to_its_end(tmp_path, size):
    (tmp_path / "a.wav").write_bytes(wav_bytes(REAL.tobytes(), 3, 32, size=size))
    np.testing.assert_array_equal(read_all(tmp_path / "a.wav"), REAL)


@pytest.mark.parametrize(("name", "rate_hz"), [("iq_i16-hfdl.iqw", 24_000), ("rl_i16-hfdl.wav", 12_600)])
def test_real_recordings(shared_data, name, rate_hz):
    path = shared_data / "hfdl" / name
    with open_reader(str(path)) as reader:
        assert reader.sample_rate_hz == rate_hz
    numbers = read_all(path, max_samples=10_000).view(np.float32)
    np.testing.assert_array_equal(numbers, wavfile.read(path)[1].ravel() / 32768)


@pytest.mark.parametrize(("numbers", "samples"), [(REAL, REAL), (COLUMNS, COMPLEX)], ids=["real", "complex"])
def test_scipy_and_numpy_read_what_is_written(tmp_path, numbers, samples):
    rate_hz, stored = wavfile.read(write_all(tmp_path / "a.wav", samples[:7], samples[7:]))
    assert rate_hz == 48_000
    np.testing.assert_array_equal(stored, numbers)
    np.testing.assert_array_equal(np.load(write_all(tmp_path / "a.npy", samples[:7], samples[7:])), samples)


def test_a_wav_past_4_gib_turns_into_rf64(tmp_path):
    path = tmp_path / "a.wav"
    with open_writer(str(path), sample_rate_hz=1e6) as writer:
        writer.write(COMPLEX)
        writer._file.seek(2**32, os.SEEK_CUR)  # a hole, in place of 4 GiB of writing
        writer._data_bytes += 2**32
        writer.write(COMPLEX)
    with open_reader(str(path)) as reader:
        assert reader.total_samples == len(wavfile.read(path, mmap=True)[1]) == 2**29 + 200
    path.unlink()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.wav", b"", "empty or truncated"),
        ("a.wav", bytes(100), "not a WAV file"),
        ("a.wav", wav_bytes(b"", channels=4), "4 channels"),
        ("a.wav", wav_bytes(b"", tag=7, bits=8), "coding 0x0007"),
        ("a.npy", bytes(100), "not a .npy file"),
        ("a.npy", npy_bytes(np.array([None])), "holds object"),
        ("a.npy", npy_bytes(np.zeros((2, 9))), r"shape \(2, 9\)"),
        ("a.npy", npy_bytes(np.zeros((2, 9)).T), r"shape \(9, 2\)"),
        ("a.npy", npy_bytes(np.zeros(3, np.int64)), "full scale"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_are_refused_by_name(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        open_reader(str(tmp_path / name))


@given(st.sampled_from(["wav", "npy", "sigmf"]), st.integers(0, 140), st.binary(max_size=4), st.integers(0, 3000))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, suffix, position, damage, length):
    path = write_all(tmp_path_factory.getbasetemp() / f"damaged.{suffix}", COMPLEX[:4])
    content = path.read_bytes()
    path.write_bytes((content[:position] + damage + content[position + len(damage) :])[:length])
    try:
        samples = read_all(path)
    except ValueError as error:
        assert str(error).startswith(f"{path}: ") and "\n" not in str(error)
    else:
        assert len(samples) <= len(content)


def test_a_pipe_gives_what_has_arrived_and_keeps_a_partial_sample(pipe_to_stdin):
    with open_reader("-", "cs8") as reader:
        assert reader.total_samples is None
        pipe_to_stdin.write(bytes([64, 0, 128]))
        assert reader.read(1000) == (0, 0.5)
        pipe_to_stdin.write(bytes([192]))
        assert reader.read(1000) == (1, -1 - 0.5j)
        pipe_to_stdin.close()
        assert reader.read(1000) is None


@pytest.mark.parametrize("format", ["cs16", "wav"])
def test_standard_output_feeds_standard_input(pipe_to_stdin, monkeypatch, caplog, format):
    with monkeypatch.context() as patch, pipe_to_stdin:
        patch.setattr(sys, "stdout", pipe_to_stdin)
        write_all("-", COMPLEX[:7], COMPLEX[7:], format=format)
    np.testing.assert_array_equal(read_all("-", format), COMPLEX)
    assert not caplog.records


@pytest.mark.parametrize("content", [npy_bytes(REAL), wav_bytes(REAL.tobytes(), 3, 32)], ids=["npy", "wav"])
@pytest.mark.parametrize("by_name", [False, True])
def test_a_pipe_is_known_by_its_header(pipe_to_stdin, content, by_name):
    with pipe_to_stdin:
        pipe_to_stdin.write(content)
    np.testing.assert_array_equal(read_all(f"/dev/fd/{sys.stdin.fileno()}" if by_name else "-"), REAL)


@pytest.mark.parametrize(("start", "cause"), [(b"", "give --format"), (b"fLaC", "needs a file.*sox")])
def test_other_pipes_are_refused(pipe_to_stdin, start, cause):
    pipe_to_stdin.write(start + bytes(12))
    with pytest.raises(ValueError, match=f"standard input.*{cause}"):
        open_reader("-")


def test_clipping_warns_once(tmp_path, caplog):
    write_all(tmp_path / "a.cs8", np.array([1, -1j]))
    assert not caplog.records
    path = write_all(tmp_path / "a.cs8", np.array([3 - 3j]), np.array([np.inf, np.nan]))
    assert np.fromfile(path, np.int8).tolist() == [127, -128, 127, 0, 0, 0]
    (warning,) = caplog.messages
    assert "--gain-db" in warning


@pytest.mark.parametrize("suffix", ["f32", "s16", "wav", "npy", "sigmf"])
def test_complex_samples_do_not_go_into_a_real_file(tmp_path, suffix):
    with pytest.raises(ValueError, match=rf"a\.{suffix}: complex samples"):
        write_all(tmp_path / f"a.{suffix}", REAL, COMPLEX)


@pytest.mark.parametrize(("format", "cause"), [("wav", "--sample-rate"), ("npy", "pipe"), ("sigmf", "pipe")])
def test_impossible_outputs(format, cause):
    with pytest.raises(ValueError, match=f"standard output: .*{cause}"):
        open_writer("-", format)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
@pytest.mark.parametrize("format", ["cf32", "wav", "npy"])
def test_a_full_disk_names_the_file(format):
    with pytest.raises(OSError) as caught:
        write_all("/dev/full", COMPLEX, format=format)
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, "/dev/full")


def test_a_closed_pipe_names_standard_output(pipe_to_stdin, monkeypatch):
    sys.stdin.close()
    with monkeypatch.context() as patch, pytest.raises(BrokenPipeError, match="standard output"):
        patch.setattr(sys, "stdout", pipe_to_stdin)
        write_all("-", COMPLEX, format="cf32")


def test_importing_the_package_leaves_sigmf_out():
    script = "import sys, kalep_io.recordings; print('sigmf' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
