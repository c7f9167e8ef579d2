"""The audio that libsndfile decodes."""

import struct
import sys

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from kalep_io.recordings import open_reader, open_writer

TONE = 0.5 * np.exp(2j * np.pi * 1000 / 16000 * np.arange(64_000))
COLUMNS = np.column_stack([TONE.real, TONE.imag])
UNCOMPRESSED = ["w64", "au", "aiff"]
SUFFIXES = ["flac", "ogg", "mp3", *UNCOMPRESSED]


def saved(path, numbers=COLUMNS):
    soundfile.write(path, numbers, 16_000)
    return path


def read_all(path):
    with open_reader(str(path)) as reader:
        assert reader.sample_rate_hz == 16_000
        return np.concatenate([samples for _, samples in iter(lambda: reader.read(3001), None)])


@pytest.mark.parametrize(
    ("suffix", "tolerance"), [("ogg", 0.1), ("mp3", 0.05), *((each, 1e-4) for each in ["flac", *UNCOMPRESSED])]
)
@pytest.mark.parametrize(("numbers", "samples"), [(TONE.real, TONE.real), (COLUMNS, TONE)], ids=["mono", "stereo"])
def test_the_signal_comes_back(tmp_path, caplog, suffix, tolerance, numbers, samples):
    decoded = read_all(saved(tmp_path / f"a.{suffix}", numbers))
    assert len(decoded) == len(samples) and not caplog.records
    np.testing.assert_allclose(decoded[1000:-1000], samples[1000:-1000], atol=tolerance)


@pytest.mark.parametrize("suffix", ["flac", "ogg", *UNCOMPRESSED])
def test_the_content_tells_the_format(tmp_path, suffix):
    assert len(read_all(saved(tmp_path / f"a.{suffix}").rename(tmp_path / "a.bin"))) == len(TONE)


def test_flac_of_unknown_length(tmp_path, caplog):
    content = (path := saved(tmp_path / "a.flac")).read_bytes()
    path.write_bytes(content[:22] + bytes(4) + content[26:])
    np.testing.assert_allclose(read_all(path), TONE, atol=1e-4)
    assert not caplog.records


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_truncated_file_is_read_up_to_the_cut(tmp_path, caplog, suffix):
    whole = read_all(path := saved(tmp_path / f"a.{suffix}"))
    path.write_bytes(path.read_bytes()[:-200])
    part = read_all(path)
    assert len(whole) / 2 < len(part) < len(whole)
    np.testing.assert_allclose(part, whole[: len(part)], atol=1e-6)
    (warning,) = caplog.messages
    assert "is truncated" in warning


@pytest.mark.parametrize("suffix", ["flac", "ogg", "mp3", "au"])
def test_a_second_file_behind_the_first_is_warned_of(tmp_path, caplog, suffix):
    path = saved(tmp_path / f"a.{suffix}")
    path.write_bytes(2 * path.read_bytes())
    assert len(read_all(path)) == len(TONE)
    assert "left unread" in caplog.text


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_other_content_is_refused_and_never_overwritten(tmp_path, suffix):
    (path := tmp_path / f"a.{suffix}").write_bytes(b"some notes")
    with pytest.raises(ValueError, match=f"a.{suffix}: not {suffix} audio"):
        open_reader(str(path))
    with pytest.raises(ValueError, match="read but not written"):
        open_writer(str(path), sample_rate_hz=8000)
    assert path.read_bytes() == b"some notes"


def test_three_channels_and_a_missing_library_are_named(tmp_path, monkeypatch):
    path = saved(tmp_path / "a.flac", np.zeros((10, 3)))
    with pytest.raises(ValueError, match="3 channels"):
        open_reader(str(path))
    monkeypatch.setitem(sys.modules, "soundfile", None)
    with pytest.raises(ValueError, match="needs soundfile"):
        open_reader(str(path))


@pytest.mark.parametrize("rate_hz", [8000, 22_050, 48_000], ids=["MPEG-2.5", "MPEG-2", "MPEG-1"])
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("lead", [b"", b"ID3\3\0\0\0\0\1\0" + bytes(128), b"\xff\xfbcut"], ids=["bare", "tag", "cut"])
def test_an_mp3_of_variable_rate_with_no_length_is_read_whole(tmp_path, caplog, rate_hz, channels, lead):
    """A loud start makes long frames, from which libsndfile guesses too short a file."""
    audio = np.random.default_rng(0).normal(size=(40_000, channels)) * np.repeat([[0.2], [0]], [10_000, 30_000], 0)
    audio[-3000:] = COLUMNS[:3000, :channels]
    soundfile.write(path := tmp_path / "a.mp3", audio, rate_hz, bitrate_mode="VARIABLE", compression_level=0.2)
    content, stated = path.read_bytes(), soundfile.read(path, always_2d=True)[0]
    path.write_bytes(lead + content[content.index(content[:2], content.index(b"Xing") + 140) :])
    with open_reader(str(path)) as reader:
        samples = np.concatenate([samples for _, samples in iter(lambda: reader.read(3001), None)])
    encoder_delay = 576
    np.testing.assert_allclose(samples.real[encoder_delay:][:40_000], stated[:, 0], atol=1e-4)
    assert not caplog.records


def ogg_crc(page):
    crc = 0
    for byte in page:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ 0x104C11DB7 * (crc >> 31)
    return crc


def test_opus_that_libsndfile_refuses_gets_the_command_that_converts_it(tmp_path):
    """Its first audio page claims fewer samples than it holds."""
    soundfile.write(path := tmp_path / "my call.opus", TONE.real, 16_000, "OPUS", format="OGG")
    pages = [bytearray(b"OggS" + page) for page in path.read_bytes().split(b"OggS")[1:]]
    pages[2][6:14], pages[2][22:26] = struct.pack("<Q", 960), bytes(4)
    pages[2][22:26] = struct.pack("<I", ogg_crc(pages[2]))
    path.write_bytes(b"".join(pages))
    with pytest.raises(ValueError, match=r"refuses this Ogg Opus file .* ffmpeg -i '.*my call\.opus' "):
        open_reader(str(path))


@pytest.mark.parametrize("suffix", [*UNCOMPRESSED, "mp3"])
@given(place=st.integers(0, 120), junk=st.binary(min_size=1, max_size=4), kept=st.integers(0, 2000))
def test_any_damage_gives_samples_or_a_clear_error(tmp_path_factory, suffix, place, junk, kept):
    content = (path := saved(tmp_path_factory.getbasetemp() / f"damaged.{suffix}", COLUMNS[:400])).read_bytes()
    path.write_bytes((content[:place] + junk + content[place + len(junk) :])[:kept])
    try:
        with open_reader(str(path)) as reader:
            assert sum(len(samples) for _, samples in iter(lambda: reader.read(3001), None)) < 20_000
    except ValueError as error:
        assert str(error).startswith(str(path))
