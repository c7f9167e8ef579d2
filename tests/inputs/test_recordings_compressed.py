"""FLAC, Ogg and MP3."""

import sys

import numpy as np
import pytest
import soundfile

from kalep_io.recordings import open_reader, open_writer

TONE = 0.5 * np.exp(2j * np.pi * 1000 / 16000 * np.arange(64_000))
COLUMNS = np.column_stack([TONE.real, TONE.imag])
SUFFIXES = ["flac", "ogg", "mp3"]


def saved(path, numbers=COLUMNS):
    soundfile.write(path, numbers, 16_000)
    return path


def read_all(path):
    with open_reader(str(path)) as reader:
        assert reader.sample_rate_hz == 16_000
        return np.concatenate([samples for _, samples in iter(lambda: reader.read(3001), None)])


@pytest.mark.parametrize(("suffix", "tolerance"), [("flac", 1e-4), ("ogg", 0.1), ("mp3", 0.05)])
@pytest.mark.parametrize(("numbers", "samples"), [(TONE.real, TONE.real), (COLUMNS, TONE)], ids=["mono", "stereo"])
def test_the_signal_comes_back(tmp_path, caplog, suffix, tolerance, numbers, samples):
    decoded = read_all(saved(tmp_path / f"a.{suffix}", numbers))
    assert len(decoded) == len(samples) and not caplog.records
    np.testing.assert_allclose(decoded[1000:-1000], samples[1000:-1000], atol=tolerance)


@pytest.mark.parametrize("suffix", ["flac", "ogg"])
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


@pytest.mark.parametrize("suffix", SUFFIXES)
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
